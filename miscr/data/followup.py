"""Read follow-up from a table, and report everything that is wrong with it at once."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from miscr.data.ages import age_from_dates, age_from_years
from miscr.data.dates import DAYS_PER_YEAR, UNITS_PER_YEAR, as_dates, days, decimal_years
from miscr.data.variables import among, factorise, get_column
from miscr.errors import (
    DataWarning,
    MiscrError,
    check_choice,
    check_type,
    is_number,
    listing,
    name_rows,
    warn,
)
from miscr.numerics.arrays import Array, all_whole
from miscr.numerics.risksets import as_recorded, merge_ties

UNKNOWN = -1
"""The event code of a death of unknown cause. 0 is censored, and causes count from 1."""

OLDEST = 130
_UNKNOWN_WORDS = {"", "?", "unknown", "unk", "missing", "na", "n/a", "not known", "blank(s)"}


@dataclass(frozen=True)
class Roles:
    """Which column plays which part. `Cohort` documents them."""

    time: str | None
    start: str | None
    stop: str | None
    status: str | None
    cause: str | None
    age: str | None
    entry: str | None
    weights: str | None
    dead: tuple[Any, ...]
    alive: tuple[Any, ...]
    censored: tuple[Any, ...]
    unknown: tuple[Any, ...]
    time_unit: str
    weight_type: str | None
    max_time: float | None
    birth: str | None = None
    completed: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        check_choice("time_unit", self.time_unit, UNITS_PER_YEAR)
        check_choice("weight_type", self.weight_type, [None, "frequency", "sampling"])
        for role in ("time", "start", "stop", "status", "cause", "age", "entry", "weights", "birth"):
            check_type(f"{role}=", getattr(self, role), Hashable, "the name of a column")
        for name in self.completed or ():
            choices = dict.fromkeys(["age", "time", self.age or "age", self.time or "time"])
            check_choice("item of completed=", name, choices)
        bad_limit = self.max_time is not None and not (is_number(self.max_time) and self.max_time > 0)
        for wrong, message in [
            (self.time is None and None in (self.start, self.stop), "Give time=, or start= and stop=."),
            (self.time is not None and self.stop is not None, "Give time= or stop=, not both."),
            (self.status is None and not self.censored, "Give status=, or cause= with censored=."),
            (self.censored and self.cause is None, "censored= needs cause=. With status=, use dead=."),
            (self.censored and self.status is not None, "Give status= or censored=, not both."),
            ((self.dead or self.alive) and self.status is None, "dead= and alive= need status=."),
            (self.alive and not self.dead, "alive= needs dead=."),
            (self.unknown and self.cause is None, "unknown= needs cause=."),
            (self.weight_type and self.weights is None, "weight_type= needs weights=."),
            (bad_limit, f"max_time must be a positive number of {self.time_unit}, not {self.max_time!r}."),
            (self.birth is not None and self.start is None, "birth= needs dates of diagnosis in start=."),
            (self.is_completed("age") and (self.age, self.birth) == (None, None), "completed= needs age=."),
            (self.is_completed("time") and self.time is None, "completed= needs time=: dates are exact."),
        ]:
            if wrong:
                raise MiscrError(message)

    def is_completed(self, role: str) -> bool:
        """Whether `completed` lists "age" or "time", or the column that plays that part."""
        listed = self.completed or ()
        return role in listed or getattr(self, role) in listed

    @property
    def follow_up(self) -> list[str]:
        """The columns that are read once, when the cohort is made."""
        names = (
            self.time,
            self.start,
            self.stop,
            self.status,
            self.cause,
            self.entry,
            self.weights,
            self.birth,
        )
        return [name for name in dict.fromkeys(names) if name is not None]


@dataclass(frozen=True)
class FollowUp:
    time: Array
    entry: Array | None
    event: Array
    causes: tuple[Any, ...]
    weights: Array
    year: Array | None
    exact_age: Array | None


class _Reader:
    """Reads columns and notes their problems."""

    def __init__(self, frame: pd.DataFrame, roles: Roles) -> None:
        self.frame, self.roles = frame, roles
        self.problems: list[str] = []

    def flag(self, name: Any, mask: Any, problem: str, remedy: str, show: bool = True) -> None:
        if np.any(mask):
            values = f" ({listing(self.frame[name][np.asarray(mask)].unique(), 4)})" if show else ""
            rows = name_rows(self.frame.index, mask)
            self.problems.append(f"Column {name!r} {problem} in {rows}{values}. {remedy}")

    def flag_missing(self, name: Any) -> None:
        absent = get_column(self.frame, name).isna()
        self.flag(name, absent, "is missing", "Fill it in, or drop these rows.", show=False)

    def numbers(self, name: str, required: bool = True) -> Array:
        column = get_column(self.frame, name)
        if column.dtype.kind in "mM":
            self.problems.append(f"Column {name!r} must hold numbers. Give dates as start= and stop=.")
            return np.full(len(column), np.nan)
        if required:
            self.flag_missing(name)
        values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        unread = ~np.isfinite(values) & column.notna().to_numpy()
        self.flag(name, unread, "is not a finite number", "Correct these values.")
        self.flag(name, values < 0, "is negative", "Correct these values.")
        return values

    def calendar(self, name: str, required: bool = True) -> tuple[Array, Array]:
        """Days on a common clock, and decimal years, from dates or calendar years."""
        column = get_column(self.frame, name)
        if required:
            self.flag_missing(name)
        if holds_numbers(column):
            years = column.to_numpy(dtype=float, na_value=np.nan)
            remedy = "Convert day counts with pandas.to_datetime(column, unit='D', origin=...)."
            self.flag(name, (years < 1700) | (years > 2300), "is not a date or a calendar year", remedy)
            return (years - 1970) * DAYS_PER_YEAR, years
        dates = as_dates(column)
        remedy = "Use year-month-day, or read the file with miscr.read_table."
        self.flag(name, dates.isna() & column.notna(), "is not a date", remedy)
        return days(dates), decimal_years(dates)

    def since(self, name: str, start: Array) -> Array:
        elapsed = self.calendar(name)[0] - start
        self.flag(name, elapsed < 0, f"is before diagnosis ({self.roles.start!r})", "Correct the dates.")
        return elapsed / (DAYS_PER_YEAR / UNITS_PER_YEAR[self.roles.time_unit])

    def times(self) -> tuple[Array, Array | None, Array | None]:
        roles = self.roles
        start, year = (np.empty(0), None) if roles.start is None else self.calendar(roles.start)
        time = self.numbers(roles.time) if roles.time is not None else self.since(str(roles.stop), start)
        if roles.is_completed("time"):
            time = time + self.step(time) / 2
        if roles.entry is None:
            return time, None, year
        dated = year is not None and not holds_numbers(get_column(self.frame, roles.entry))
        entry = self.since(roles.entry, start) if dated else self.numbers(roles.entry)
        if self.is_single(roles.entry) != self.is_single(roles.time):
            entry = as_recorded(entry, time)
        remedy = "Entry is time since diagnosis, and must come before exit: correct or drop these rows."
        self.flag(roles.entry, (entry >= time) & (entry > 0), "is not before the exit", remedy)
        return time, entry, year

    def is_single(self, name: str | None) -> bool:
        """Whether a column is stored in single precision."""
        return name is not None and str(self.frame[name].dtype).lower().startswith(("float32", "float["))

    def step(self, time: Array) -> float:
        """The unit that the times count, when they are completed ones."""
        step = recorded_step(time, self.roles.time_unit)
        if step is None:
            remedy = 'Give whole years, months or days, or take "time" out of completed=.'
            self.flag(self.roles.time, time % 1 > 0, "is not a completed unit", remedy)
        return step or 0.0

    def exact_age(self) -> Array:
        """Age at diagnosis from the dates of birth. It is missing where they are."""
        name, start = str(self.roles.birth), str(self.roles.start)
        born = self.calendar(name, required=False)[1]
        birth, diagnosis = self.frame[name], self.frame[start]
        if holds_numbers(birth) or holds_numbers(diagnosis):
            age = age_from_years(born, self.calendar(start)[1])
        else:
            age = age_from_dates(as_dates(birth), as_dates(diagnosis))
        self.flag(name, age < 0, f"is after diagnosis ({start!r})", "Correct the dates.")
        self.flag(name, age > OLDEST, f"gives an age above {OLDEST}", "Correct it, or set it to missing.")
        return age

    def age(self, exact: Array | None) -> None:
        name = str(self.roles.age)
        age = self.numbers(name, required=False)
        remedy = "Give age in years (divide days by 365.25), and set codes such as 999 to missing."
        self.flag(name, age > OLDEST, f"is above {OLDEST}", remedy)
        if exact is None and self.roles.is_completed("age"):
            remedy = 'Round it down, or take "age" out of completed=.'
            self.flag(name, age % 1 > 0, "is not in completed years", remedy)
        if exact is not None and (apart := np.abs(exact - age) > 1.5).any():
            message = (
                f"Column {name!r} is over a year from the age that {self.roles.birth!r} gives, in "
                f"{name_rows(self.frame.index, apart)}. Life tables use the dates: check both columns."
            )
            warn(DataWarning(message))

    def deaths(self) -> Array:
        roles = self.roles
        if roles.status is None:
            return ~self.labelled(roles.cause, roles.censored, "censored")
        column = get_column(self.frame, roles.status)
        self.flag_missing(roles.status)
        if not roles.dead:
            dead, alive = among(column, [1, True]), among(column, [0, False])
            remedy = "Code it 0 (alive) and 1 (dead), or list the labels of death in dead=[...]."
        else:
            dead = self.labelled(roles.status, roles.dead, "dead")
            vague = [v for v in column.unique() if str(v).strip().casefold() in _UNKNOWN_WORDS]
            alive = among(column, roles.alive) if roles.alive else ~among(column, vague)
            remedy = "List each label in dead=[...] or alive=[...], or drop these rows."
        self.flag(roles.status, ~(dead | alive) & column.notna(), "has an unknown status", remedy)
        return dead

    def labelled(self, name: Any, labels: tuple[Any, ...], option: str) -> Array:
        """The rows with one of the labels. A near miss would silently change sides, so it is a problem."""
        column = get_column(self.frame, name)
        seen = list(column.dropna().unique())
        folded = {str(label).strip().casefold() for label in labels}
        near = [v for v in seen if v not in labels and str(v).strip().casefold() in folded]
        self.flag(name, among(column, near), f"nearly matches {option}=", "Spell each label one way.")
        if absent := [label for label in labels if label not in seen and not near]:
            message = f"{option}= lists {listing(absent)}, but column {name!r} holds only {listing(seen)}."
            warn(DataWarning(f"{message} Check the spelling."))
        return among(column, labels)

    def events(self, dead: Array, counted: Array) -> tuple[Array, tuple[Any, ...]]:
        """Event codes of the `counted` deaths, and the labels of the causes."""
        roles = self.roles
        if roles.cause is None:
            return counted.astype(np.int16), ()
        column = get_column(self.frame, roles.cause)
        blank = [v for v in column.unique() if isinstance(v, str) and not v.strip()]
        known = column.notna().to_numpy() & ~among(column, [*roles.unknown, *blank])
        codes, causes = factorise(column[counted & known])
        self.check_unknown(column, causes)
        event = np.where(counted, UNKNOWN, 0).astype(np.int32)
        event[counted & known] = codes + 1
        if vague := [c for c in causes if str(c).strip().casefold() in _UNKNOWN_WORDS]:
            message = f"Column {roles.cause!r}: {listing(vague)} counts as a cause of death of its own."
            warn(DataWarning(f"{message} To impute it, list it in unknown=[...]."))
        if roles.status not in (None, roles.cause):
            # A label that most of the living have and none of the dead, such as "alive", is no cause.
            stray = known & ~dead
            if stray.sum() > (~dead).sum() / 2:
                stray &= among(column, causes)
            if stray.any():
                message = f"Column {roles.cause!r} gives a cause of death for the living in "
                rows = name_rows(self.frame.index, stray)
                warn(DataWarning(f"{message}{rows}. They count as alive: check column {roles.status!r}."))
        return event, causes

    def check_unknown(self, column: pd.Series, causes: tuple[Any, ...]) -> None:
        """A list of the usual spellings may hold some that these data lack, but not only such."""
        distinct = column.drop_duplicates()
        absent = [label for label in self.roles.unknown if not among(distinct, [label]).any()]
        folded = {str(cause).strip().casefold() for cause in causes}
        if len(absent) < len(self.roles.unknown):
            absent = [label for label in absent if str(label).strip().casefold() in folded]
        if absent:
            message = f"unknown= lists {listing(absent)}, but column {column.name!r} holds {listing(causes)}."
            warn(DataWarning(f"{message} Check the spelling."))


def holds_numbers(column: pd.Series) -> bool:
    """Whether a column is numeric, also as a categorical or as Python objects."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return pd.api.types.is_numeric_dtype(column.cat.categories)
    if column.dtype == object:
        return pd.api.types.infer_dtype(column) in ("integer", "floating", "mixed-integer-float")
    return pd.api.types.is_numeric_dtype(column)


def recorded_step(time: Array, time_unit: str) -> float | None:
    """The year, month or day of which all the times are whole numbers, if there is one."""
    for per_year in UNITS_PER_YEAR.values():
        step = UNITS_PER_YEAR[time_unit] / per_year
        if step <= 1 and all_whole(time / step, tolerance=0.002):
            return step
    return None


def read_follow_up(frame: pd.DataFrame, roles: Roles) -> FollowUp:
    """The arrays that estimators need, or one error that lists every problem."""
    reader = _Reader(frame, roles)
    time, entry, year = reader.times()
    dead = reader.deaths()
    weights = np.ones(len(frame))
    if roles.weights is not None:
        weights = reader.numbers(roles.weights)
        if np.all(weights == 0):
            reader.problems.append(f"Column {roles.weights!r} is 0 throughout. Give positive weights.")
    exact_age = None if roles.birth is None else reader.exact_age()
    if roles.age is not None:
        reader.age(exact_age)
    if reader.problems:
        problems = "\n".join(f"- {problem}" for problem in dict.fromkeys(reader.problems))
        raise MiscrError(f"The cohort can't be used:\n{problems}")

    limit = [] if roles.max_time is None or np.isinf(roles.max_time) else [roles.max_time]
    merged = merge_ties(np.concatenate([time, [] if entry is None else entry, limit]))
    counted = dead
    if limit:
        exits, end = merged[: len(time)], merged[-1]
        counted = dead & (exits <= max(end, as_recorded(merged[-1:], exits)[0]))
        merged = np.minimum(merged, end)
    time = merged[: len(time)]
    entry = merged[len(time) : 2 * len(time)] if entry is not None and entry.any() else None
    event, causes = reader.events(dead, counted)
    return FollowUp(time, entry, event, causes, weights, year, exact_age)
