"""Dates in Stata, SAS and SPSS files: numbers whose display format says what they count."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from miscr.data.dates import from_seconds
from miscr.errors import DataWarning, warn
from miscr.numerics.arrays import Array

_DAY = 86_400
_SAS_TIMES = r"(TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|[EB]8601(TM|TZ|LZ)|IS8601(TM|TZ|LZ)|NLTIM\w*)"
_SAS_MOMENTS = r"(DATETIME|DATEAMPM|MDYAMPM|DT\w+|([EB]|IS)8601D[NTZX]|NLDATM\w*|EURDFDT)"
_SAS_DATES = (
    r"(DATE|DAY|DOWNAME|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|MONNAME|MONTH|YEAR|QTRR?"
    r"|JULIAN|JULDAY|WEEK(DAT[EX]|DAY|[UVW])|WORDDAT[EX]|([EB]|IS)8601DA|NLDATE\w*|EURDF\w+)"
)
_SPSS_DATES = r"([AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR)"
_STATA_PERIODS = {"m": ("month", 1), "q": ("quarter", 3), "h": ("half-year", 6), "w": ("week", 0)}
_LONGEST = 10_000 * 366 * _DAY


def as_stored_dates(column: pd.Series, display: str | None, kind: str) -> pd.Series:
    """The column as dates or times of day, if its format says so. A fraction of a day is kept."""
    if not display or column.dtype.kind not in "fiu":
        return column
    values = column.to_numpy(dtype=float, na_value=np.nan)
    name = re.sub(r"[\d.]*$", "", display.upper())
    if kind == ".dta":
        return _from_stata(column, values, display)
    if kind in (".xpt", ".sas7bdat"):
        if re.fullmatch(_SAS_TIMES, name):
            return _times_of_day(column, values)
        if re.fullmatch(_SAS_MOMENTS, name):
            return _dates(column, values, "1960-01-01")
        return _dates(column, values * _DAY, "1960-01-01") if re.fullmatch(_SAS_DATES, name) else column
    if name in ("TIME", "DTIME"):
        return _times_of_day(column, values)
    return _dates(column, values, "1582-10-14") if re.fullmatch(_SPSS_DATES, name) else column


def _from_stata(column: pd.Series, values: Array, display: str) -> pd.Series:
    match = re.match(r"%-?(?:t([cCdmqhw])|(d))(.*)", display)
    if match is None:
        return column
    unit = match[1] or match[2]
    if unit == "d":
        return _dates(column, values * _DAY, "1960-01-01")
    if unit in "cC":
        if re.fullmatch(r"HH:MM(:SS)?", match[3]):
            return _times_of_day(column, values / 1000)
        return _dates(column, values / 1000, "1960-01-01")
    period, months = _STATA_PERIODS[unit]
    if np.any(np.abs(values) > 500_000):
        return _dates(column, values * np.inf, "1960-01-01")
    first, following = (_start_of_period(np.floor(values) + step, months) for step in (0, 1))
    warn(DataWarning(f"Column {column.name!r} records only the {period}. Each date is the middle of it."))
    return _dates(column, (first + following - 1) // 2 * _DAY, "1960-01-01")


def _start_of_period(number: Array, months: int) -> Array:
    """Days since 1960. A period of 0 months is Stata's week, of which every year has 52."""
    known = np.nan_to_num(number).astype(np.int64)
    elapsed_months, days = (known * months, 0) if months else (known // 52 * 12, known % 52 * 7)
    start = (np.datetime64("1960-01") + elapsed_months.astype("timedelta64[M]")).astype("datetime64[D]")
    since = (start - np.datetime64("1960-01-01")) / np.timedelta64(1, "D")
    return np.where(np.isnan(number), np.nan, since + days)


def _dates(column: pd.Series, seconds: Array, origin: str) -> pd.Series:
    if np.any(np.abs(seconds) > _LONGEST):
        warn(
            DataWarning(
                f"Column {column.name!r} has a date format, but values that no date has. It stays numeric."
            )
        )
        return column
    return from_seconds(seconds, origin).set_axis(column.index).rename(column.name)


def _times_of_day(column: pd.Series, seconds: Array) -> pd.Series:
    """Times on the clock, or durations if some do not fit in a day."""
    if np.any((seconds < 0) | (seconds >= _DAY)):
        return pd.to_timedelta(pd.Series(seconds, index=column.index, name=column.name), unit="s")
    return _dates(column, seconds, "1970-01-01").dt.time
