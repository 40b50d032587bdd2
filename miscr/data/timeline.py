"""The dates of birth, diagnosis, entry and exit on one clock, whichever way each is recorded."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from miscr.data.dates import DAYS_PER_YEAR, decimal_years, from_seconds
from miscr.data.partial_dates import FIRST_YEAR, LAST_YEAR, Possible
from miscr.data.variables import get_column, holds_numbers
from miscr.errors import DataWarning, warn
from miscr.numerics.arrays import Array, all_whole

Flag = Callable[[str, Array, str, str], None]
"""Notes a problem: the column, its rows, what is wrong, and the remedy."""


@dataclass(frozen=True)
class Moments:
    """One column as `days` since 1970 and as decimal `years`. `dates` is None if it holds calendar years."""

    days: Array
    years: Array
    dates: pd.Series | None

    @classmethod
    def of_days(cls, days: Array) -> Moments:
        dates = from_seconds(days * 86_400, "1970-01-01")
        return cls(days, decimal_years(dates), dates)

    @classmethod
    def of_years(cls, years: Array) -> Moments:
        return cls((years - 1970) * DAYS_PER_YEAR, years, None)


def is_calendar(column: pd.Series) -> bool:
    """Whether a column of entry holds dates, and not times since diagnosis."""
    return not holds_numbers(column) or _is_compact(_numbers(column))


def read_timeline(frame: pd.DataFrame, names: dict[str, str], flag: Flag) -> dict[str, Moments]:
    """`names` has the column of "start", and any of "stop", "entry" and "birth"."""
    columns = {role: get_column(frame, name) for role, name in names.items()}
    years = {role: _calendar_years(column) for role, column in columns.items()}
    if "stop" in names and (years["start"] is None) != (years["stop"] is None):
        for role in ("start", "stop"):  # beside a date, a whole year is a date without its day and month
            if (own := years[role]) is not None and all_whole(own) and not _outside(own).any():
                years[role] = None

    moments, possible = {}, {}
    for role, name in names.items():
        if (own := years[role]) is not None:
            remedy = (
                "Give dates, or digits such as 20100315. Convert a count of days with "
                "pandas.to_datetime(column, unit='D', origin=...)."
            )
            flag(name, _outside(own), "is not a date or a calendar year", remedy)
            moments[role] = Moments.of_years(own)
            continue
        possible[role] = Possible.of(columns[role])
        unread = np.isnan(possible[role].first) & columns[role].notna().to_numpy()
        remedy = (
            "Use year-month-day, or read the file with miscr.read_table. Set a code for unknown to missing."
        )
        flag(name, unread, "is not a date", remedy)
        if count := np.count_nonzero(possible[role].partial):
            message = (
                f"Column {name!r} lacks the day or the month in {count:,} of {len(frame):,} rows. "
                "Each such date is the midpoint of the dates still possible."
            )
            warn(DataWarning(message))
    return _resolved(moments, possible)


def _resolved(known: dict[str, Moments], possible: dict[str, Possible]) -> dict[str, Moments]:
    """Diagnosis is placed first, before the exit. The other dates are placed around it."""
    moments = dict(known)
    if "start" in possible:
        latest = np.full(len(possible["start"].last), np.inf)
        for role in ("entry", "stop"):
            if role in possible:
                latest = np.fmin(latest, possible[role].last)
            elif role in known:
                latest = np.fmin(latest, known[role].days)
        moments["start"] = Moments.of_days(possible["start"].midpoint(not_after=latest))
    start = moments["start"].days
    if "stop" in possible:
        earliest = np.fmax(start, possible["entry"].first + 1) if "entry" in possible else start
        moments["stop"] = Moments.of_days(possible["stop"].midpoint(not_before=earliest))
    if "entry" in possible:
        last = moments["stop"].days - 1 if "stop" in moments else np.inf
        moments["entry"] = Moments.of_days(possible["entry"].midpoint(not_before=start, not_after=last))
    if "birth" in possible:
        moments["birth"] = Moments.of_days(possible["birth"].midpoint(not_after=start))
    return moments


def _numbers(column: pd.Series) -> Array:
    return column.to_numpy(dtype=float, na_value=np.nan)


def _outside(years: Array) -> Array:
    return (years < FIRST_YEAR) | (years > LAST_YEAR)


def _is_compact(values: Array) -> bool:
    """Whether numbers are the digits of dates, as 20100315 or 201003."""
    with_month = ~_outside(values // 100) | ~_outside(values // 10_000)
    return all_whole(values) and bool(np.any(with_month & ~np.isnan(values)))


def _calendar_years(column: pd.Series) -> Array | None:
    """The column's numbers, unless they are dates. Text counts if it has nothing but years."""
    if holds_numbers(column):
        values = _numbers(column)
        return None if _is_compact(values) else values
    if column.dtype.kind != "M":
        distinct = column.dropna().unique()
        if all(
            isinstance(text, str) and len(text.strip()) == 4 and text.strip().isdecimal() for text in distinct
        ):
            return pd.to_numeric(column.astype(object)).to_numpy(dtype=float, na_value=np.nan)
    return None
