"""The ways people write numbers and dates. Each function reads the distinct texts of one column."""

from __future__ import annotations

import datetime as dt
import re

import pandas as pd

_CLOCK = r"(?:[T ,]+(?P<clock>\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AaPp][Mm])?) ?(?:Z|UTC|[-+]\d\d:?\d\d)?)?"
_DATES = [
    r"(?P<y>\d{4})(?P<sep>[-/.])(?P<m>\d\d?)(?P=sep)(?P<d>\d\d?)",
    r"(?P<a>\d\d?)(?P<sep>[-/.]) ?(?P<b>\d\d?)(?P=sep) ?(?P<y>\d{4}|\d\d)",
    r"(?P<d>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<m>[A-Za-z]{3,9})[-/., ]*(?P<y>\d{4}|\d\d)",
    r"(?P<m>[A-Za-z]{3,9})\.? (?P<d>\d\d?)(?:st|nd|rd|th)?,? (?P<y>\d{4})",
]
_PATTERNS = [re.compile(pattern + _CLOCK) for pattern in _DATES]
_WIDE = {0x2212: "-"} | {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)}  # full-width digits and signs
_MONTHS = "january february march april may june july august september october november december"


def numbers(texts: pd.Series, decimal: str) -> pd.Series:
    """The values under this decimal mark, with or without thousands separators; NaN for other text."""
    point, group = re.escape(decimal), "[,' \u2019\u202f]" if decimal == "." else "[.' \u2019\u202f]"
    if texts.str.contains("[\u2212\uff0b-\uff19]").any():
        texts = texts.str.translate(_WIDE)
    whole = f"([0-9]+|[1-9][0-9]{{0,2}}({group}[0-9]{{3}})+)"
    fits = texts.str.fullmatch(f"[-+]?({whole}({point}[0-9]*)?|{point}[0-9]+)([eE][-+]?[0-9]+)?")
    bare = texts[fits].str.replace(group, "", regex=True).str.replace(decimal, ".", regex=False)
    return bare.astype(object).astype(float).reindex(texts.index)


def is_padded(texts: pd.Series) -> bool:
    """Whether some digits have leading zeros, as "0000" and "007"."""
    return bool(texts.str.fullmatch("0[0-9]+").any())


def is_too_long(texts: pd.Series) -> bool:
    """Whether some have more digits than a float can hold."""
    return bool(texts.str.fullmatch("[0-9]{16,}").any())


def date_parts(text: str) -> dict[str, str] | None:
    """The pieces of a date: y, with m and d, or with a and b where their order is open."""
    for pattern in _PATTERNS:
        if match := pattern.fullmatch(text):
            parts = match.groupdict()
            if parts.get("m", "0").isalpha():
                months = [
                    str(j) for j, n in enumerate(_MONTHS.split(), 1) if n.startswith(parts["m"].lower())
                ]
                if not months:
                    return None
                parts["m"] = months[0]
            return parts
    return None


def date_of(parts: dict[str, str], dayfirst: bool) -> dt.datetime | None:
    """The date, or None if there is no such day. A two-digit year is the latest that is not in the future."""
    year = int(parts["y"])
    if len(parts["y"]) == 2:
        now = dt.date.today().year
        year = now - (now - year) % 100
    day, month = (
        (parts["d"], parts["m"]) if "d" in parts else (parts["a"], parts["b"])[:: 1 if dayfirst else -1]
    )
    try:
        date = dt.datetime(year, int(month), int(day))
        return dt.datetime.combine(date, pd.Timestamp(parts["clock"]).time()) if parts["clock"] else date
    except ValueError:
        return None
