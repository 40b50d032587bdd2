"""Exact ages, from dates of birth."""

from __future__ import annotations

import numpy as np
import pandas as pd

from miscr.data.dates import DAYS_PER_YEAR, days
from miscr.numerics.arrays import Array, all_whole

_HALF_A_DAY = 0.5 / DAYS_PER_YEAR


def age_from_dates(birth: pd.Series, diagnosis: pd.Series) -> Array:
    """Days over 365.25, kept within the year of age that the calendar gives: 65 on the 65th birthday."""
    before_birthday = _day_of_year(diagnosis) < _day_of_year(birth)
    completed = _numbers(diagnosis.dt.year) - _numbers(birth.dt.year) - before_birthday
    elapsed = (days(diagnosis) - days(birth)) / DAYS_PER_YEAR
    return np.clip(elapsed, completed, completed + 1 - _HALF_A_DAY)


def age_from_years(birth: Array, diagnosis: Array) -> Array:
    """The difference of decimal years. A whole year on one side only stands for the middle of that year."""
    whole_birth, whole_diagnosis = all_whole(birth), all_whole(diagnosis)
    age = diagnosis - birth
    if whole_birth and not whole_diagnosis:
        return np.where(age < 0.5, age / 2, age - 0.5)
    if whole_diagnosis and not whole_birth:
        return np.where((age > -1) & (age < 0), (age + 1) / 2, age + 0.5)
    return age


def _day_of_year(dates: pd.Series) -> Array:
    """A number that orders the days within any year, leap or not."""
    return 100 * _numbers(dates.dt.month) + _numbers(dates.dt.day)


def _numbers(column: pd.Series) -> Array:
    return column.to_numpy(dtype=float, na_value=np.nan)
