"""Restrict time at risk to a calendar period, or to those who have survived for a while."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from miscr.data.cohort import Cohort
from miscr.data.dates import DAYS_PER_YEAR, as_dates, days, decimal_years
from miscr.errors import MiscrError, is_number
from miscr.numerics.arrays import Array
from miscr.numerics.risksets import as_recorded, merge_ties


def _day(end: Any, of_year: str) -> str:
    """One end of a period as a date. A year or a month, as a number or as text, counts in full."""
    text = str(end).strip().removesuffix(".0")
    if re.fullmatch(r"\d{4}", text):
        return f"{text}-{of_year}"
    if re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])", text) and of_year != "01-01":
        return f"{text}-{pd.Period(text).days_in_month}"
    return "" if is_number(end) and not re.fullmatch(r"\d{8}", text) else text


def _period_limits(cohort: Cohort, period: Any) -> tuple[Array, Array]:
    """Time from diagnosis to the period's ends.

    Time at risk is open on the left, so a period of whole days runs from the day before its first to its
    last.
    """
    if cohort.year is None:
        raise MiscrError("period= needs dates of diagnosis. Name them in Cohort(start=...).")
    problem = MiscrError("Give period= as its first and last year, (2015, 2019), or its first and last date.")
    if not isinstance(period, Sequence | np.ndarray | pd.Index | pd.Series) or len(period) != 2:
        raise problem
    first, last = period
    ends = as_dates(pd.Series([_day(first, of_year="01-01"), _day(last, of_year="12-31")]))
    if ends.isna().any() or ends[0] > ends[1]:
        raise problem
    if cohort.day is None:
        years = decimal_years(ends + pd.to_timedelta([0, 1], unit="D"))
        low, high = (years[:, None] - cohort.year) * cohort.units_per_year
        return low, np.where(high > 0, high, -1.0)
    elapsed = (days(ends) - [1, 0])[:, None] - cohort.day
    low, high = elapsed / (DAYS_PER_YEAR / cohort.units_per_year)
    return low, high


def conditioning_time(cohort: Cohort, given: Any) -> float | None:
    """The time to which `given=` conditions on survival, as the cohort records it."""
    if given is None:
        return None
    end = cohort.time.max()
    if not (is_number(given) and 0 <= given < end):
        raise MiscrError(f"given= must be a time from 0 up to the end of follow-up ({end:g}), not {given!r}.")
    recorded = cohort.time if cohort.entry is None else np.concatenate([cohort.time, cohort.entry])
    return float(as_recorded(np.array([float(given)]), recorded)[0])


def window(cohort: Cohort, period: Any, given: float | None) -> tuple[Array, Array | None, Array, Array]:
    """Exit and entry times, who is ever at risk, and whose own exit is seen."""
    time, n = cohort.time, len(cohort)
    entry = np.zeros(n) if cohort.entry is None else cohort.entry
    if period is None and given is None:
        return time, cohort.entry, (time > entry) | (entry == 0), np.ones(n, dtype=bool)
    low, high = (np.zeros(n), np.full(n, np.inf)) if period is None else _period_limits(cohort, period)
    if period is not None:
        low, high = as_recorded(low, time), as_recorded(high, time)
    cap = 1.5 * time.max() + 1
    ends = [time, np.clip(np.maximum(entry, low), given or 0, cap), np.clip(high, 0, cap)]
    own, entry, end = merge_ties(np.concatenate(ends)).reshape(3, n)
    time = np.minimum(own, end)
    present = (time > entry) | ((entry == 0) & (high >= 0) & ((low < 0) | (period is None)))
    if not present.any():
        raise MiscrError("No one is at risk in the period, or after the time given. Widen it.")
    return time, np.minimum(entry, time), present, own <= end
