"""A column as numbers: values, or codes with their labels."""

from __future__ import annotations

import datetime
import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from miscr import limits
from miscr.data.arrow import with_arrow, without_arrow
from miscr.data.dates import as_dates, decimal_years, duration_in_days
from miscr.errors import DataWarning, MiscrError, check_type, listing, name_rows, suggestion, warn
from miscr.numerics.arrays import Array

_MOST_CODES = 12


def plain(value: Any) -> Any:
    """A Python value in place of a NumPy scalar."""
    if isinstance(value, np.datetime64):
        return pd.Timestamp(value)
    if isinstance(value, np.timedelta64):
        return pd.Timedelta(value)
    return value.item() if isinstance(value, np.generic) else value


def as_list(value: Any) -> list[Any]:
    """A list from nothing, one label or several."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def sorted_labels(labels: Iterable[Any]) -> tuple[Any, ...]:
    """Labels in their natural order, or in the order of their text if their types are mixed."""
    values = [plain(label) for label in labels]
    try:
        return tuple(sorted(values))
    except TypeError:
        return tuple(sorted(values, key=str))


def get_column(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    """One column, or an error that offers the nearest name."""
    if not isinstance(name, Hashable):
        raise MiscrError(f"Give the name of a column, not a {type(name).__name__}.")
    if name not in frame.columns:
        raise MiscrError(f"The data have no column {name!r}. {suggestion(name, frame.columns)}")
    return frame[name]


def holds_numbers(column: pd.Series) -> bool:
    """Whether a column is numeric, also as a categorical or as Python objects."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return types.is_numeric_dtype(column.cat.categories)
    if column.dtype == object:
        return types.infer_dtype(column) in ("integer", "floating", "mixed-integer-float")
    return types.is_numeric_dtype(column)


def among(column: pd.Series, labels: Iterable[Any]) -> Array:
    """Where the column holds one of the labels. Arrow's own `isin` fails on a label of another type."""
    labels = list(labels)
    for label in labels:
        check_type("A label", label, Hashable, "text or a number")
    if column.dtype.kind == "f" and column.dtype.itemsize == 4:  # 0.1 stands for the nearest such number
        labels += [float(np.float32(label)) for label in labels if isinstance(label, float)]
    if column.dtype.kind == "M" and not isinstance(column.dtype, pd.ArrowDtype):
        labels += list(as_dates(pd.Series([label for label in labels if isinstance(label, str)])).dropna())
        labels = [label for label in labels if not isinstance(label, str)]
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column.isin(labels).to_numpy(dtype=bool)
    codes, seen = pd.factorize(without_arrow(column), use_na_sentinel=False)
    return pd.Series(list(seen), dtype=object).isin(labels).to_numpy()[codes]


def factorise(column: pd.Series) -> tuple[Array, tuple[Any, ...]]:
    """Codes (-1 if missing) and the labels in use: in a categorical's own order, else sorted."""
    column = without_arrow(column)
    codes, seen = pd.factorize(column)
    position = {plain(label): j for j, label in enumerate(seen)}
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = tuple(plain(c) for c in column.cat.categories if plain(c) in position)
    else:
        levels = sorted_labels(position)
    recode = np.full(len(levels) + 1, -1)
    recode[[position[label] for label in levels]] = np.arange(len(levels))
    return recode[codes], levels


@dataclass(frozen=True, eq=False)
class Variable:
    """Float values, NaN where missing. With `levels`, the values are positions in it.

    The values of a `duration` are days.
    """

    name: str
    values: Array
    levels: tuple[Any, ...] | None = None
    duration: bool = False

    @classmethod
    def encode(cls, name: str, column: pd.Series) -> Variable:
        """Text, truth values and categoricals get levels. Dates become decimal years, and durations days."""
        column = without_arrow(column)
        kind = "categorical" if isinstance(column.dtype, pd.CategoricalDtype) else types.infer_dtype(column)
        if kind in ("datetime64", "datetime", "date"):
            return cls(name, decimal_years(as_dates(column)))
        if kind in ("timedelta64", "timedelta"):
            return cls(name, duration_in_days(column), duration=True)
        if kind in ("integer", "floating", "mixed-integer-float", "decimal", "integer-na"):
            values = column.to_numpy(dtype=float, na_value=np.nan)
            if np.isinf(values).any():
                raise MiscrError(
                    f"Column {name!r} is infinite in {name_rows(column.index, np.isinf(values))}. "
                    "Correct these values or set them to missing."
                )
            return cls(name, values)
        codes, levels = factorise(column)
        return cls(name, np.where(codes < 0, np.nan, codes), levels)

    @property
    def missing(self) -> Array:
        return np.isnan(self.values)

    def same_as(self, other: Variable) -> bool:
        if other is self:
            return True
        return self.levels == other.levels and np.array_equal(self.values, other.values, equal_nan=True)

    def with_values(self, values: Array) -> Variable:
        return replace(self, values=values)

    def check_levels(self, limit: int = limits.LEVELS) -> None:
        """Refuse an identifier that is used as a factor."""
        limits.check_size(
            f"Levels of column {self.name!r}",
            len(self.levels or ()),
            limit,
            "It looks like an identifier, or numbers stored as text: leave it out, group it or convert it.",
        )

    def warn_if_numbers(self) -> None:
        """Say so if a factor looks like a measurement that was padded with zeros."""
        levels = self.levels or ()
        digits = all(isinstance(level, str) and level.isdecimal() for level in levels)
        if len(levels) > _MOST_CODES and digits and any(re.match(r"0\d", level) for level in levels):
            message = (
                f"Column {self.name!r} holds numbers as text, so it is a factor of {len(levels)} levels. If "
                f"it is a measurement, give read_table(numbers=[{self.name!r}]); if not, write "
                f"C({self.name})."
            )
            warn(DataWarning(message))

    def code(self, label: Any) -> float:
        """The number that stands for a user's value."""
        check_type(f"A value of column {self.name!r}", label, Hashable, "one label or number")
        if self.duration and isinstance(label, datetime.timedelta | np.timedelta64):
            return float(duration_in_days(pd.Series([label]))[0])
        if self.levels is not None:
            if isinstance(label, float) and label not in self.levels:
                label = next((v for v in self.levels if v == float(np.float32(label))), label)
            if label not in self.levels:
                raise MiscrError(
                    f"Column {self.name!r} has no level {plain(label)!r} in the data. "
                    f"Use one of {listing(self.levels, 20)}."
                )
            return float(self.levels.index(label))
        if not isinstance(plain(label), int | float) or not np.isfinite(label):
            raise MiscrError(f"Column {self.name!r} is numeric, so {label!r} won't do. Give a finite number.")
        return float(label)

    def labels(self) -> Any:
        """The values as a user knows them: numbers, or a categorical."""
        if self.levels is None:
            return self.values
        codes = np.where(self.missing, -1, self.values).astype(np.intp)
        return pd.Categorical.from_codes(codes, pd.Index(self.levels))


def fill_column(column: pd.Series, rows: Array, filling: Variable) -> pd.Series:
    """The column with `filling` in these rows. Its dtype is kept if it can hold the new values."""
    values = filling.values
    if (ordinary := without_arrow(column)) is not column:
        return with_arrow(fill_column(ordinary, rows, filling), column.dtype.pyarrow_dtype)
    if filling.levels is not None:  # one take from the column and its labels, however the labels are stored
        pool = pd.concat([column, pd.Series(filling.levels, dtype=column.dtype)], ignore_index=True).array
        source = np.arange(len(column))
        source[rows] = np.where(filling.missing, -1, values + len(column))
        taken = pool.take(source, allow_fill=True)
        filled = pd.Series(taken, index=column.index, name=column.name, dtype=column.dtype)
        return filled.copy()  # giving a categorical its type leaves its codes read-only
    if types.is_integer_dtype(column) and np.any(values[~filling.missing] % 1):
        column = column.astype("Float64")
    elif (
        types.is_float_dtype(column)
        and column.dtype.itemsize < 8
        and np.any(values.astype(np.float32) != values)
    ):
        column = column.astype(float if isinstance(column.dtype, np.dtype) else "Float64")
    numbers = column.array.copy()
    numbers[rows] = values if isinstance(column.dtype, np.dtype) else pd.array(values, dtype=column.dtype)
    return pd.Series(numbers, index=column.index, name=column.name, dtype=column.dtype)
