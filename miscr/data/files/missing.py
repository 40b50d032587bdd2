"""Apply a user's `missing=` to a column of any type, however the marks are written."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from miscr.data.dates import days
from miscr.data.files import spellings
from miscr.data.files.excel import as_text
from miscr.data.files.layout import tidy
from miscr.data.variables import among, plain
from miscr.numerics.arrays import Array


def as_numbers(marks: Sequence[Any]) -> list[float]:
    """The marks that are numbers, or text that spells one."""
    texts = pd.Series([str(plain(mark)).replace(",", ".") for mark in marks], dtype=object)
    return [float(number) for number in pd.to_numeric(texts, errors="coerce").dropna()]


def marked_texts(texts: pd.Series, marks: Sequence[Any], exact: bool) -> Array:
    """Which texts are one of the marks. Unless `exact`, 99 is also "099", and "Unknown" is also "UNKNOWN"."""
    spelt = [tidy(as_text(plain(mark))) for mark in marks]
    found = texts.isin([*spelt, *map(str, marks)]).to_numpy(dtype=bool)
    if exact or not marks:
        return found
    words = [text.lower() for text in spelt if len(text) > 2]
    found = found | texts.str.lower().isin(words).to_numpy(dtype=bool)
    if numbers := as_numbers([mark for mark in marks if not isinstance(mark, str)]):
        found = found | spellings.numbers(texts, ".").isin(numbers).to_numpy(dtype=bool)
    return found


def without_marks(column: pd.Series, marks: Sequence[Any]) -> pd.Series:
    """A typed column, missing wherever it holds one of the marks."""
    if not marks:
        return column
    if isinstance(column.dtype, pd.CategoricalDtype):
        categories = pd.Series(column.cat.categories)
        return column.cat.remove_categories(categories[_marked(categories, marks)])
    found = _marked(column, marks)
    if found.any() and column.dtype == bool:
        column = column.astype("boolean")
    return column.mask(found) if found.any() else column


def _marked(column: pd.Series, marks: Sequence[Any]) -> Array:
    if column.dtype.kind in "fiu":
        return among(column, as_numbers(marks))
    if column.dtype.kind == "M":
        local = column.dt.tz_localize(None) if column.dt.tz is not None else column
        return np.isin(np.floor(days(local)), [day for mark in marks for day in _days_meant(mark)])
    if column.dtype.kind == "m":
        durations = [mark for mark in marks if isinstance(plain(mark), dt.timedelta)]
        return among(column, [*durations, *(pd.Timedelta(days=n) for n in as_numbers(marks) if abs(n) < 1e5)])
    texts = column.astype(object).map(as_text, na_action="ignore").fillna("").astype("string[pyarrow]")
    return marked_texts(texts, marks, exact=False) & column.notna().to_numpy()


def _days_meant(mark: Any) -> list[int]:
    """The date that a mark stands for, as days since 1970. With day and month in doubt, it is both."""
    parts = spellings.date_parts(as_text(plain(mark)))
    if parts is None:
        return []
    dates = [spellings.date_of(parts, dayfirst) for dayfirst in (True, False)]
    return [(date.date() - dt.date(1970, 1, 1)).days for date in dates if date is not None]
