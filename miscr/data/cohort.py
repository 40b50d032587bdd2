"""A table of patients with the meaning of its columns."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from miscr import limits
from miscr.data.copies import detached, same_values
from miscr.data.dates import UNITS_PER_YEAR
from miscr.data.followup import UNKNOWN, read_follow_up
from miscr.data.roles import Roles
from miscr.data.variables import Variable, as_list, get_column
from miscr.errors import MiscrError, check_type, listing, logged, suggestion
from miscr.numerics.arrays import Array, all_whole


class Cohort:
    """Patients, their follow-up and their causes of death. The table is copied and never changed.

    Args:
        data: One row per patient.
        time: Column of time from diagnosis to exit. Or give `start` and `stop`.
        status: Column of vital status: 0/1, boolean, or labels with `dead`.
        cause: Column of causes of death. It is read among the dead only, where missing means unknown.
        start: Column of dates (or decimal calendar years) of diagnosis. A date without its day or month
            becomes the midpoint of the dates still possible.
        stop: Column of dates of exit.
        time_unit: `"years"`, `"months"` or `"days"`. All times in and out use it. A year is 365.25 days.
        dead: The labels of `status` that mean death.
        alive: The labels that mean alive or lost. If given, any other label is an error.
        censored: With `cause` and no `status`, the labels that mean no death. A missing value is then
            a death of unknown cause.
        unknown: Labels of `cause` that mean an unknown cause.
        age: Column of age at diagnosis in years, for life tables and age standardisation.
        entry: Column of delayed entry: time since diagnosis, or a date.
        weights: Column of weights.
        weight_type: `"frequency"` (a weight of 2 is a repeated row) or `"sampling"` (robust variances).
            As in R, the default is frequency if all weights are whole numbers, else sampling.
        max_time: Censor everyone after this time.
        birth: Column of dates (or years) of birth, which give life tables the exact age. Without `age`,
            `data` gains that age as a column: `age`, or `exact_age` if that name is taken.
        completed: Which of `"age"` and `"time"` are rounded down, as to completed years or months. Life
            tables then add half a year to the age, and half a unit is added to the time. By default both
            are taken as exact, as in Stata, with a warning where it matters. `[]` says that they are exact.

    Attributes:
        data: The table. Its covariates may be edited; after an edit of the follow-up, make a new cohort.
        causes: The labels of the known causes of death.
        notes: The warnings given while the cohort was read.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        *,
        time: str | None = None,
        status: str | None = None,
        cause: str | None = None,
        start: str | None = None,
        stop: str | None = None,
        time_unit: str = "years",
        dead: Any = None,
        alive: Any = None,
        censored: Any = None,
        unknown: Any = None,
        age: str | None = None,
        entry: str | None = None,
        weights: str | None = None,
        weight_type: str | None = None,
        max_time: float | None = None,
        birth: str | None = None,
        completed: str | Sequence[str] | None = None,
    ) -> None:
        if not isinstance(data, pd.DataFrame):
            raise MiscrError(f"Cohort needs a DataFrame, not a {type(data).__name__}. See miscr.read_table.")
        if data.empty:
            raise MiscrError("The table has no rows. Check the file and any filter applied to it.")
        if data.columns.has_duplicates:
            twice = listing(data.columns[data.columns.duplicated()].unique())
            raise MiscrError(f"More than one column is named {twice}. Rename or drop the copies.")
        self.roles = Roles(
            time=time,
            start=start,
            stop=stop,
            status=status,
            cause=cause,
            age=age,
            entry=entry,
            weights=weights,
            dead=tuple(as_list(dead)),
            alive=tuple(as_list(alive)),
            censored=tuple(as_list(censored)),
            unknown=tuple(as_list(unknown)),
            time_unit=time_unit,
            weight_type=weight_type,
            max_time=max_time,
            birth=birth,
            completed=None if completed is None else tuple(as_list(completed)),
        )
        self._read_table(data, stored=False)

    @classmethod
    def restored(cls, data: pd.DataFrame, roles: Roles) -> Cohort:
        """The cohort of a stored file."""
        cohort = cls.__new__(cls)
        cohort.roles = roles
        cohort._read_table(data, stored=True)
        return cohort

    def _read_table(self, data: pd.DataFrame, stored: bool) -> None:
        weight_type = self.roles.weight_type
        self.data = data.copy()
        for name, dtype in data.dtypes.items():
            if isinstance(dtype, pd.SparseDtype):  # as from get_dummies; they can't be filled or stored
                self.data[name] = data[name].sparse.to_dense()
        with logged() as notes:
            follow_up = read_follow_up(self.data, self.roles, stored)
        self.notes = tuple(notes)
        self.time, self.entry, self.event = follow_up.time, follow_up.entry, follow_up.event
        self.causes, self.weights, self.year = follow_up.causes, follow_up.weights, follow_up.year
        self.sampled = weight_type == "sampling" or (weight_type is None and bool(np.any(self.weights % 1)))
        self.day, self.exact_age = follow_up.day, follow_up.exact_age
        if self.exact_age is not None and self.roles.age is None:
            self._add_age()
        self._remember()

    def _add_age(self) -> None:
        name = "age"
        while name in self.data.columns:
            name = f"exact_{name}"
        self.data[name] = self.exact_age
        self.roles = replace(self.roles, age=name)

    def _remember(self) -> None:
        """Start afresh from the table as it is. `_read` keeps each column as it was when it was read."""
        self._variables: dict[str, Variable] = {}
        self._read = {name: detached(self.data[name]) for name in self.roles.follow_up if name in self.data}

    def refresh(self) -> None:
        """Take up any edits of `data`. Every verb calls this first."""
        edited = [
            n for n, seen in self._read.items() if n in self.data and not same_values(self.data[n], seen)
        ]
        if fixed := [name for name in edited if name in self.roles.follow_up]:
            raise MiscrError(
                f"Column {listing(fixed)} of the cohort's table has changed since its follow-up was read. "
                "Make a new miscr.Cohort from the edited table."
            )
        for name in list(self._variables):
            if name == self.roles.cause or name not in self.data:
                continue
            if name in edited or self.data[name].dtype != self._read[name].dtype or self._reordered(name):
                del self._variables[name]

    def _reordered(self, name: str) -> bool:
        """pandas counts two unordered categoricals as one type, whatever the order of their categories."""
        column = self.data[name]
        if not isinstance(column.dtype, pd.CategoricalDtype):
            return False
        return not column.cat.categories.equals(self._read[name].cat.categories)

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        counts = [f"{cause}: {np.sum(self.event == k):,}" for k, cause in enumerate(self.causes[:12], 1)]
        if unknown := np.sum(self.event == UNKNOWN):
            counts.append(f"unknown cause: {unknown:,}")
        return (
            f"Cohort of {len(self):,} patients, followed for up to {self.time.max():.4g} "
            f"{self.roles.time_unit}; {np.count_nonzero(self.event):,} deaths"
            + (f" ({', '.join(counts)})" if counts else "")
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_variables", "_read")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"exact_age": None, "day": None, **state})
        self._remember()

    @property
    def units_per_year(self) -> float:
        return UNITS_PER_YEAR[self.roles.time_unit]

    @property
    def variance_weights(self) -> Array:
        """What multiplies each row's squared influence in a variance."""
        return self.weights**2 if self.sampled else self.weights

    @property
    def heads(self) -> Array:
        """The patients in the data that each row stands for: its frequency, and not its sampling weight."""
        return (self.weights > 0).astype(float) if self.sampled else self.weights

    @property
    def age_offset(self) -> float:
        """What a life table adds to a recorded age: half a year, if that counts completed years."""
        if self.exact_age is None:
            return 0.5 if self.roles.is_completed("age") else 0.0
        return 0.5 if all_whole(self.variable(str(self.roles.age)).values) else 0.0

    def table_age(self, recorded: Array, rows: Array | slice = slice(None)) -> Array:
        """The ages at which these rows enter a life table: by their dates of birth, where those are known."""
        age = recorded + self.age_offset
        if self.exact_age is None:
            return age
        return np.where(np.isnan(self.exact_age[rows]), age, self.exact_age[rows])

    def variable(self, name: str) -> Variable:
        """A column as numbers. The cause column holds the known causes of the dead."""
        check_type("A column's name", name, Hashable, "text")
        if name not in self._variables:
            if name == self.roles.cause:
                codes = np.where(self.event > 0, self.event - 1.0, np.nan)
                self._variables[name] = Variable(name, codes, self.causes)
            else:
                column = detached(get_column(self.data, name))
                self._variables[name] = Variable.encode(name, column)
                self._read[name] = column
        return self._variables[name]

    def cause_codes(self) -> range:
        """The event codes of all causes, for an analysis that treats each one."""
        if self.roles.cause is None:
            raise MiscrError("This needs known causes of death. Name their column in Cohort(cause=...).")
        if not self.causes:
            problem = "no death has a known cause" if self.event.any() else "the cohort has no deaths"
            raise MiscrError(
                f"Column {self.roles.cause!r} gives no causes, since {problem}. "
                "Check the vital status, the causes and any max_time=."
            )
        remedy = "Group them first, for example with miscr.group_icd10."
        limits.check_size(f"Causes in {self.roles.cause!r}", len(self.causes), limits.IMPUTED_LEVELS, remedy)
        return range(1, len(self.causes) + 1)

    def cause_code(self, cause: Any) -> int:
        """The event code of one cause."""
        if self.roles.cause is None:
            raise MiscrError(f"Cause {cause!r} needs a cause column. Name it in Cohort(cause=...).")
        check_type("A cause", cause, Hashable, "one label")
        if not self.causes:
            self.cause_codes()
        if cause not in self.causes:
            raise MiscrError(
                f"Cause {cause!r} has no events in column {self.roles.cause!r}. "
                + suggestion(cause, self.causes)
            )
        return self.causes.index(cause) + 1

    def recoded(self, event: Array, data: pd.DataFrame | None = None) -> Cohort:
        """The same patients and list of causes, with other event codes and perhaps a completed table."""
        other = copy.copy(self)
        other.event = event
        if data is not None:
            other.data = data
            other._remember()
        return other

    def subset(self, rows: Array) -> Cohort:
        """The patients at these positions, with the same list of causes."""
        other = self.recoded(self.event[rows], self.data.iloc[rows])
        other.time, other.weights = self.time[rows], self.weights[rows]
        other.entry = None if self.entry is None else self.entry[rows]
        other.year = None if self.year is None else self.year[rows]
        other.day = None if self.day is None else self.day[rows]
        other.exact_age = None if self.exact_age is None else self.exact_age[rows]
        return other
