"""Read follow-up from a table, and report everything that is wrong with it at once."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from miscr.data.ages import age_from_dates, age_from_years
from miscr.data.dates import DAYS_PER_YEAR, UNITS_PER_YEAR, duration_in_days
from miscr.data.partial_dates import LAST_YEAR
from miscr.data.roles import Roles
from miscr.data.timeline import Moments, is_calendar, read_timeline
from miscr.data.variables import among, factorise, get_column
from miscr.data.vocabulary import SEER_UNKNOWN_CAUSES, may_be_alive, means_unknown, means_unknown_cause
from miscr.errors import (
    DataWarning,
    MiscrError,
    listing,
    name_rows,
    warn,
)
from miscr.numerics.arrays import Array, all_whole
from miscr.numerics.risksets import as_recorded, merge_ties

UNKNOWN = -1
"""The event code of a death of unknown cause. 0 is censored, and causes count from 1."""

OLDEST = 130


@dataclass(frozen=True)
class FollowUp:
    time: Array
    entry: Array | None
    event: Array
    causes: tuple[Any, ...]
    weights: Array
    year: Array | None
    day: Array | None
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

    def timeline(self) -> dict[str, Moments]:
        """The columns that hold dates or calendar years, by their roles."""
        roles = self.roles
        if roles.start is None:
            return {}
        names = {
            role: name for role in ("start", "stop", "birth") if (name := getattr(roles, role)) is not None
        }
        if roles.entry is not None and is_calendar(get_column(self.frame, roles.entry)):
            names["entry"] = roles.entry
        for role in names.keys() - {"birth"}:
            self.flag_missing(names[role])
        return read_timeline(self.frame, names, self.flag)

    def since(self, role: str, timeline: dict[str, Moments]) -> Array:
        elapsed = timeline[role].days - timeline["start"].days
        problem = f"is before diagnosis ({self.roles.start!r})"
        self.flag(getattr(self.roles, role), elapsed < 0, problem, "Correct the dates.")
        return elapsed / (DAYS_PER_YEAR / UNITS_PER_YEAR[self.roles.time_unit])

    def times(self, timeline: dict[str, Moments], stored: bool) -> tuple[Array, Array | None]:
        """Time from diagnosis to exit, and to entry."""
        roles = self.roles
        time = self.since("stop", timeline) if roles.time is None else self.durations(roles.time)
        if not stored:
            self.check_sentinels(time, timeline)
        if roles.is_completed("time"):
            time = time + self.step(time) / 2
        if roles.entry is None:
            return time, None
        entry = self.since("entry", timeline) if "entry" in timeline else self.durations(roles.entry)
        if self.is_single(roles.entry) != self.is_single(roles.time):
            entry = as_recorded(entry, time)
        remedy = "Entry is time since diagnosis, and must come before exit: correct or drop these rows."
        self.flag(roles.entry, (entry >= time) & (entry > 0), "is not before the exit", remedy)
        return time, entry

    def durations(self, name: str) -> Array:
        column = get_column(self.frame, name)
        if column.dtype.kind != "m":
            return self.numbers(name)
        self.flag_missing(name)
        elapsed = duration_in_days(column)
        self.flag(name, elapsed < 0, "is negative", "Correct these values.")
        return elapsed / (DAYS_PER_YEAR / UNITS_PER_YEAR[self.roles.time_unit])

    def check_sentinels(self, time: Array, timeline: dict[str, Moments]) -> None:
        """Catch a code for unknown, such as 9999, that would pass for long follow-up.

        Days are often analysed under the default unit, so there a number of years alone proves nothing.
        """
        roles, name = self.roles, self.roles.time or self.roles.stop
        remedy = "If it is a code for unknown, find the true value or drop these rows."
        if "start" in timeline and timeline["start"].dates is not None:
            self.flag(roles.start, timeline["start"].years > LAST_YEAR, "is no real date", remedy)
        years = time / UNITS_PER_YEAR[roles.time_unit]
        longest = np.nanmax(time, initial=0)
        stands_out = longest >= 2 * np.max(time, where=time < longest, initial=0) > 0
        is_code = (
            stands_out and bool(re.fullmatch(r"9{2,}[89]?|8{4}|7{4}", f"{longest:.0f}")) and longest % 1 == 0
        )
        impossible = years > OLDEST
        if roles.time is not None and roles.time_unit == "years":
            impossible &= is_code & (time == longest)
        if impossible.any():
            self.flag(name, impossible, f"gives over {OLDEST} years of follow-up", remedy)
        elif is_code or (stands_out and roles.time is None and np.nanmax(years) > 60):
            rows = name_rows(self.frame.index, time == longest)
            value = listing(self.frame[name][time == longest].unique())
            warn(
                DataWarning(f"Column {name!r} is {value} in {rows}, far beyond all other follow-up. {remedy}")
            )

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

    def exact_age(self, timeline: dict[str, Moments]) -> Array:
        """Age at diagnosis from the dates of birth. It is missing where they are."""
        name, start = self.roles.birth, self.roles.start
        birth, diagnosis = timeline["birth"], timeline["start"]
        if birth.dates is None or diagnosis.dates is None:
            age = age_from_years(birth.years, diagnosis.years)
        else:
            age = age_from_dates(birth.dates, diagnosis.dates)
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
            if re.fullmatch(r"vitalStatus|.*\b1760\b.*", str(roles.status)) and column.dtype.kind != "b":
                message = f"Column {roles.status!r} was read as 1 for dead, but NAACCR codes it 0 for dead."
                warn(DataWarning(f"{message} Give dead=[0], or dead=[1] if it was recoded."))
            remedy = "Code it 0 (alive) and 1 (dead), or list the labels of death in dead=[...]."
        else:
            dead = self.labelled(roles.status, roles.dead, "dead")
            vague = [v for v in column.unique() if means_unknown(v)]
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
        texts = [label for label in column.unique() if isinstance(label, str)]
        implied = [text for text in texts if not text.strip() or text in SEER_UNKNOWN_CAUSES]
        known = column.notna().to_numpy() & ~among(column, [*roles.unknown, *implied])
        codes, causes = factorise(column[counted & known])
        self.check_unknown(column, causes)
        event = np.where(counted, UNKNOWN, 0).astype(np.int32)
        event[counted & known] = codes + 1
        if vague := [c for c in causes if means_unknown_cause(c)]:
            message = f"Column {roles.cause!r}: {listing(vague)} counts as a cause of death of its own."
            warn(DataWarning(f"{message} To impute it, list it in unknown=[...]."))
        if roles.status not in (None, roles.cause):
            # A label that most of the living have and none of the dead, such as "alive", is no cause.
            stray = known & ~dead & ~among(column, [text for text in texts if may_be_alive(text)])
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


def recorded_step(time: Array, time_unit: str) -> float | None:
    """The year, month or day of which all the times are whole numbers, if there is one."""
    for per_year in UNITS_PER_YEAR.values():
        step = UNITS_PER_YEAR[time_unit] / per_year
        if step <= 1 and all_whole(time / step, tolerance=0.002):
            return step
    return None


def read_follow_up(frame: pd.DataFrame, roles: Roles, stored: bool) -> FollowUp:
    """The arrays that estimators need, or one error that lists every problem.

    A `stored` cohort was accepted once, so it is spared the checks that came later.
    """
    reader = _Reader(frame, roles)
    timeline = reader.timeline()
    time, entry = reader.times(timeline, stored)
    dead = reader.deaths()
    weights = np.ones(len(frame))
    if roles.weights is not None:
        weights = reader.numbers(roles.weights)
        if np.all(weights == 0):
            reader.problems.append(f"Column {roles.weights!r} is 0 throughout. Give positive weights.")
    exact_age = None if roles.birth is None else reader.exact_age(timeline)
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
    start = timeline.get("start")
    return FollowUp(
        time=time,
        entry=entry,
        event=event,
        causes=causes,
        weights=weights,
        year=None if start is None else start.years,
        day=None if start is None or start.dates is None else start.days,
        exact_age=exact_age,
    )
