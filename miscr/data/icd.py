"""Group ICD-10 causes of death."""

from __future__ import annotations

import re
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from miscr.data.variables import as_list
from miscr.errors import MiscrError, check_type, listing, name_rows

_CODE = re.compile(r"([A-Z]\d\d)\.?(\d{0,3})[-X*+\u2020]*")
_NO_CAUSE = {"", "0", "0000", "7777", "7797"}


def _digits(text: str) -> str | None:
    match = _CODE.fullmatch(text.strip().upper())
    return match[1] + match[2] if match else None


def _bounds(entries: Any) -> list[tuple[str, str]]:
    bounds = []
    for entry in (part for text in as_list(entries) for part in str(text).split(",")):
        ends = [_digits(end) or "" for end in re.split("[-\u2013]", entry)]
        low, high = ends[0].ljust(6, "0"), ends[-1].ljust(6, "9")
        if len(ends) > 2 or not all(ends) or low > high:
            raise MiscrError(f"{entry!r} is no ICD-10 code or range. Write it as 'C61' or 'C18.0-C20'.")
        bounds.append((low, high))
    return bounds


def group_icd10(
    codes: Any, groups: Mapping[str, Any], *, other: str = "other", unknown: Any = "R00-R99"
) -> pd.Series:
    """Causes of death from ICD-10 codes, written with or without the point.

    Ill-defined codes, blanks and NAACCR's `0000` (alive), `7777` and `7797` become missing,
    which `Cohort` reads as an unknown cause among the dead.

    Args:
        codes: A column of codes.
        groups: Codes or ranges for each label. The first group that matches wins.
        other: The label of all other valid codes.
        unknown: Codes or ranges that count as unknown, unless a group lists them.

    >>> group_icd10(["C61", "C619", "I21.9", "R99"], {"prostate": "C61"}).tolist()
    ['prostate', 'prostate', 'other', nan]
    """
    check_type("groups", groups, Mapping, "a mapping from labels to codes, such as {'prostate': 'C61'}")
    check_type("other=", other, str | Integral, "a label")
    if isinstance(codes, set) or np.ndim(codes) > 1:
        raise MiscrError("Give group_icd10 one column of codes, not a table or a set.")
    column = pd.Series(codes)
    rules = [(label, _bounds(entries)) for label, entries in [*groups.items(), (None, unknown)]]
    position, distinct = pd.factorize(column)
    texts = [
        str(code).strip().removesuffix(".0") if not isinstance(code, str) else code.strip()
        for code in distinct
    ]

    def refuse(flagged: list[bool], problem: str) -> None:
        if any(flagged):
            rows = name_rows(column.index, np.array([*flagged, False])[position])
            raise MiscrError(f"Column {column.name!r} has {listing(distinct[flagged])} in {rows}: {problem}")

    digits = [_digits(text) for text in texts]
    refuse(
        [d is None and text not in _NO_CAUSE for d, text in zip(digits, texts, strict=True)],
        "not ICD-10. Correct or convert these codes, or set them to missing.",
    )

    def label_of(code: str | None, pad: str) -> str | None:
        if code is None:
            return None
        full = code.ljust(6, pad)
        return next((label for label, bounds in rules if any(a <= full <= b for a, b in bounds)), other)

    def is_split(code: str | None) -> bool:
        """Whether the longer codes that begin with this one fall in different groups."""
        inner = [
            end for _, bounds in rules for pair in bounds for end in pair if code and end.startswith(code)
        ]
        return len({label_of(code, "0"), label_of(code, "9"), *(label_of(end, "0") for end in inner)}) > 1

    labels = [label_of(code, "0") for code in digits]
    refuse(
        [is_split(code) for code in digits],
        "too short to place in one group. Add the last digit, or group by three characters.",
    )
    grouped = pd.Categorical(labels, categories=list(dict.fromkeys([*groups, other])))
    return pd.Series(grouped.take(position, allow_fill=True), index=column.index, name=column.name)
