"""Dates that lack a day or a month. Each becomes the midpoint, rounded down, of the dates still possible.

That is the rule of SEER and NAACCR. With last contact on 2011-11-20, a diagnosis in 2011-11 is on 2011-11-10.
"""

from __future__ import annotations

import calendar
import datetime as dt
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from miscr.data.dates import as_dates, days
from miscr.numerics.arrays import Array

_UNKNOWN = r"(?:99|00|UN|UNK|UK|NK|XX|\?\?|--|)"
_SPELLINGS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(?P<y>\d{4})(?:[-/.]?(?:99|00|UN|UNK|UK|NK|XX|\?\?|--)){0,2}",
        rf"(?P<y>\d{{4}})(?P<m>0[1-9]|1[0-2]){_UNKNOWN}",
        rf"(?P<y>\d{{4}})[-/](?P<m>0[1-9]|1[0-2])(?:[-/]{_UNKNOWN})?",
        rf"(?:{_UNKNOWN}[-/.])?(?P<m>0?[1-9]|1[0-2])[-/.](?P<y>\d{{4}})",
        rf"(?:{_UNKNOWN}[-/. ]?)?(?P<m>[A-Za-z]{{3,9}})[-/. ]*(?P<y>\d{{4}})",
        rf"{_UNKNOWN}[-/.]{_UNKNOWN}[-/.](?P<y>\d{{4}})",
    )
]
_MONTHS = "january february march april may june july august september october november december"
FIRST_YEAR, LAST_YEAR = 1700, 2300


def year_and_month(text: str) -> tuple[int, int | None] | None:
    """The parts of a date that lacks its day, and perhaps its month. None for any other text."""
    for pattern in _SPELLINGS:
        match = pattern.fullmatch(text.strip())
        if match is None or not FIRST_YEAR <= int(match["y"]) <= LAST_YEAR:
            continue
        month = match.groupdict().get("m")
        if month is None or month.isdecimal():
            return int(match["y"]), None if month is None else int(month)
        for number, name in enumerate(_MONTHS.split(), start=1):
            if name.startswith(month.lower()):
                return int(match["y"]), number
    return None


def _first_and_last(year: int, month: int | None) -> tuple[int, int]:
    origin, last_month = dt.date(1970, 1, 1), month or 12
    last = dt.date(year, last_month, calendar.monthrange(year, last_month)[1])
    return (dt.date(year, month or 1, 1) - origin).days, (last - origin).days


@dataclass(frozen=True)
class Possible:
    """The first and last day that each date may be, as days since 1970. NaN where there is no date."""

    first: Array
    last: Array

    @classmethod
    def of(cls, column: pd.Series) -> Possible:
        """From dates, from text, or from digits such as 20100315, 201003 and 2010."""
        if column.dtype.kind == "M":
            exact = days(as_dates(column))
            return cls(exact, exact)
        codes, distinct = pd.factorize(column.astype(object))
        values = pd.Series([_spelt(value) for value in distinct], dtype=object)
        first = np.append(days(as_dates(values)), np.nan)
        last = first.copy()
        for j, value in enumerate(values):
            if isinstance(value, str) and (parts := year_and_month(value)):
                first[j], last[j] = _first_and_last(*parts)
        return cls(first[codes], last[codes])

    @property
    def partial(self) -> Array:
        return self.last > self.first

    def midpoint(self, not_before: Any = -np.inf, not_after: Any = np.inf) -> Array:
        """A limit that rules out every possible day is ignored, and the clash is for the caller to report."""
        first = np.where(
            (not_before > self.first) & (not_before < self.last + 1), np.ceil(not_before), self.first
        )
        last = np.where((not_after < self.last) & (not_after >= first), np.floor(not_after), self.last)
        return np.where(self.partial, np.floor((first + last) / 2), self.first)


def _spelt(value: Any) -> Any:
    if isinstance(value, int | float | np.number) and float(value).is_integer():
        return str(int(value))
    return value
