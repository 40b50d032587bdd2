"""One data set: a cohort with some of its cells filled in."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from miscr.data.cohort import Cohort
from miscr.data.followup import UNKNOWN
from miscr.data.variables import Variable, fill_column
from miscr.errors import MiscrError, name_rows
from miscr.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Cells:
    """Values for some rows of a variable: one vector, or one row of a matrix for each data set.

    A `derived` variable replaces the table's column of that name, or is added to the table.
    """

    base: Variable
    rows: Array
    values: Array
    derived: bool = False

    def of(self, i: int) -> Cells:
        """The cells of one data set."""
        return _Row(self.base, self.rows, self.values[i], self.derived, self, i)

    def variable(self) -> Variable:
        values = self.base.values.copy()
        values[self.rows] = self.values
        return self.base.with_values(values)

    def column(self, table: pd.DataFrame) -> pd.Series:
        if not self.derived:
            return fill_column(table[self.base.name], self.rows, self.base.with_values(self.values))
        column = pd.Series(self.variable().labels(), index=table.index)
        if self.base.levels and all(isinstance(level, bool) for level in self.base.levels):
            return column.astype("boolean" if column.hasnans else bool)
        return column


@dataclass(frozen=True, eq=False)
class _Row(Cells):
    """Travels to workers as its place in the matrix, so that the values are not sent twice."""

    source: Any = None
    number: int = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return Cells.of, (self.source, self.number)


@dataclass(frozen=True, eq=False)
class Dataset:
    """What estimators and models see. Columns are built on demand, so many data sets cost little."""

    cohort: Cohort
    filled: Mapping[str, Cells] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.cohort.data.columns, *self.filled]))

    def event(self) -> Array:
        """0 if censored, else the cause's code. Unknown causes are an error."""
        event, name = self.cohort.event, self.cohort.roles.cause
        if name is not None and name in self.filled:
            cells, event = self.filled[name], event.copy()
            event[cells.rows] = cells.values + 1
        if event.min() == UNKNOWN:
            raise MiscrError(
                f"Column {name!r} has no cause for the deaths in "
                f"{name_rows(self.cohort.data.index, event == UNKNOWN)}. "
                "Fill them with miscr.impute, and pass its result in place of the cohort."
            )
        return event

    def outcome(self, cause: int | None) -> Array:
        """Who died of the cause with this code, or of anything if None."""
        return self.cohort.event != 0 if cause is None else self.event() == cause

    def variable(self, name: str) -> Variable:
        if isinstance(name, Hashable) and name in self.filled:
            return self.filled[name].variable()
        return self.cohort.variable(name)

    def complete(self, name: str) -> Variable:
        """A variable that must have no missing values."""
        variable = self.variable(name)
        if variable.missing.any():
            remedy = (
                "It does not apply to them: analyse a derived variable that has a value for everyone."
                if name in self.filled
                else "List it among the covariates of miscr.impute, or drop these rows."
            )
            rows = name_rows(self.cohort.data.index, variable.missing)
            raise MiscrError(f"Column {name!r} is missing in {rows}. {remedy}")
        return variable

    def columns(self, names: Iterable[str]) -> dict[str, Array]:
        return {name: self.complete(name).values for name in names}

    def frame(self) -> pd.DataFrame:
        """The completed table."""
        frame = self.cohort.data.copy()
        for name, cells in self.filled.items():
            frame[name] = cells.column(self.cohort.data)
        return frame

    def as_cohort(self) -> Cohort:
        """The completed data as a cohort of their own."""
        known = self.cohort.roles.cause in self.filled or not np.any(self.cohort.event == UNKNOWN)
        return self.cohort.recoded(self.event() if known else self.cohort.event, self.frame())
