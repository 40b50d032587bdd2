"""From a long table of mortality to a full grid of yearly rates, catching the classic mistakes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from miscr import limits
from miscr.data.followup import OLDEST
from miscr.data.plausibility import check_plausible
from miscr.data.ratenames import MEASURES, NAMES, OTHER_MEASURES, find_column, is_sex_column
from miscr.data.variables import get_column, plain
from miscr.data.vocabulary import key_of
from miscr.errors import LifeTableWarning, MiscrError, listing, name_rows, warn
from miscr.numerics.arrays import Array

_RANGE = re.compile(
    r"(\d+)(?:\.0+)?\s*(?:years?\s*)?"
    r"(?:(?:[-\u2013]|to)\s*(\d+)|(\+|(?:and|or|&) (?:over|older|above|more)))?(?:\s*years?)?",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class RateGrid:
    """Rates per person-year by stratum, calendar year and year of age. `keys` names the strata."""

    rates: Array
    strata: tuple[str, ...]
    keys: tuple[tuple[Any, ...], ...]
    first_year: int
    first_age: int
    dated: bool
    open_age: bool


def _find_year(frame: pd.DataFrame) -> str | None:
    """A column called "time" is the year only if it holds years."""
    name = find_column(frame.columns, "year")
    if key_of(name) == "time" and not frame[name].astype(str).str.match(r"[12]\d{3}").all():
        return None
    return name


def _ranges(column: pd.Series) -> tuple[Array, Array]:
    """The first and last whole number of entries such as 70, "70-74" and "110+" (infinite)."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    matches = [
        _RANGE.fullmatch(re.sub(r"(?i)^(<\s*1|under 1)\b", "0", str(value).strip())) for value in distinct
    ]
    if (bad := np.array([match is None for match in matches])).any():
        raise MiscrError(
            f"Life table column {column.name!r} has {listing(distinct[bad], 4)} in "
            f"{name_rows(column.index, bad[codes])}. Use whole years, or ranges such as 70-74 and 85+."
        )
    ends = np.array([(int(m[1]), np.inf if m[3] else int(m[2] or m[1])) for m in matches if m], dtype=float)
    return ends[codes, 0].astype(np.int64), ends[codes, 1]


def _rates(frame: pd.DataFrame, given: dict[str, str | None], age: Array, grouped: bool) -> tuple[str, Array]:
    """The column used, and its values as rates per person-year."""
    named = {kind: name for kind, name in given.items() if name is not None}
    found = named or {kind: name for kind in given if (name := find_column(frame.columns, kind)) is not None}
    if len(named) > 1 or not found:
        raise MiscrError(
            f"Name one of the life table's columns ({listing(frame.columns)}) as rate=, as survival= "
            "(the probability of surviving the year) or as death= (that of dying in it)."
        )
    kind, name = next(iter(found.items()))
    column = get_column(frame, name)
    values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)

    def refuse(mask: Any, problem: str) -> None:
        if np.any(mask):
            raise MiscrError(
                f"Life table column {name!r}, "
                f"{name_rows(frame.index, mask)} ({listing(column[np.asarray(mask)], 3)}): {problem}"
            )

    refuse((~np.isfinite(values) & column.notna()) | (values < 0), "negative or not a number. Correct it.")
    if kind != "rate":
        refuse(values > 1, "a probability above 1. Divide percentages by 100, or name a rate in rate=.")
        if grouped:
            raise MiscrError(f"With grouped ages, {name!r} may span a year or the group. Give rates instead.")
        with np.errstate(divide="ignore"):
            values = -np.log(values) if kind == "survival" else -np.log1p(-values)
        values[np.isinf(values)] = np.nan
    young, old = values[(age < 90) & ~np.isnan(values)], values[(age >= 80) & ~np.isnan(values)]
    if kind != "rate" and len(young) and np.median(young) > 1:
        refuse(values > 1, "most would die each year. Say which probability it is with survival= or death=.")
    refuse(
        (values > 50) | ((values > 1.5) & (age < 90)),
        "too high. Divide rates per 1,000 or 100,000 down to 1. If these are counts, name the column of "
        "rates.",
    )
    if len(young) > 5 and 0.9 < np.median(young) < 1 and np.ptp(young) > 0:
        refuse(values > 0.9, "these look like probabilities of survival. Name the column in survival=.")
    if len(old) and 0 < old.max() < 0.003:
        refuse(age >= 80, "far too low for a year at these ages. Multiply daily rates by 365.25.")
    return name, values


def _strata(frame: pd.DataFrame, cell: Sequence[Array], used: Sequence[Any]) -> list[str]:
    """Sex, and the other columns without which two rows would share a `cell` of age and year.

    A column of counts tells rows apart too, but has nearly as many values as rows, and is tried first.
    """
    measures = OTHER_MEASURES + [name for kind in MEASURES for name in NAMES[kind]]
    sizes = {name: column.nunique() for name, column in frame.items()}
    most = max(len(frame) / len(np.unique(cell[0])) * 1.5, 2)
    strata = [
        name
        for name, column in frame.items()
        if name not in used
        and key_of(name) not in measures
        and (1 < sizes[name] <= most or is_sex_column(name))
        and not (column.dtype.kind == "f" and (column.dropna() % 1).any())
    ]

    def repeats(names: Sequence[str]) -> int:
        return int(pd.MultiIndex.from_arrays([*cell, *(frame[name] for name in names)]).duplicated().sum())

    least = repeats(strata)
    # Of two columns that tell the same rows apart, labels stay before codes, and small codes before counts.
    largest = {name: frame[name].max() if frame[name].dtype.kind in "fiu" else -1 for name in strata}
    for name in sorted(strata, key=lambda name: (sizes[name], largest[name]), reverse=True):
        rest = [other for other in strata if other != name]
        if is_sex_column(name) or repeats(rest) > least:
            continue
        strata = rest
        restates = any(frame.groupby(other, observed=True)[name].nunique().max() == 1 for other in rest)
        if frame[name].dtype.kind == "O" and not restates:
            message = (
                f"Life table column {name!r} is not needed to tell the cells apart, so it is no stratum."
            )
            warn(LifeTableWarning(f"{message} If it should be one, name it in strata=."))
    return strata


def _check_age_gaps(low: Array, high: Array) -> None:
    """Ages that no row covers. In a table such as 0-1, 1-2, each range ends where the next begins."""
    ages = np.unique(low)
    ends = pd.Series(high).groupby(low).max().to_numpy()
    gaps = np.flatnonzero(ages[1:] > ends[:-1] + 1)
    if not len(gaps):
        return
    if np.all((high == low) | np.isinf(high)):
        message = f"The life table lists only ages {listing(ages)}. Each rate holds until the next."
    else:
        lacking = ", ".join(f"{ends[j] + 1:.0f} to {ages[j + 1] - 1}" for j in gaps[:5])
        message = (
            f"The life table lacks ages {lacking}. They take the rate before, which is too low: add them."
        )
    warn(LifeTableWarning(message))


def _year_sources(first: Array, last: Array) -> tuple[Array, int]:
    """For each calendar year, the period that supplies it, and how many years lie in no period.

    Among overlapping periods the one centred nearest wins. A gap keeps the period before it.
    """
    years = np.arange(first.min(), last.max() + 1)[:, None]
    inside = (first <= years) & (years <= last)
    nearest = np.where(inside, np.abs(years - (first + last) / 2), np.inf).argmin(axis=1)
    covered = inside.any(axis=1)
    return np.where(covered, nearest, np.searchsorted(first, years[:, 0], "right") - 1), int((~covered).sum())


def build_grid(
    frame: pd.DataFrame,
    age: str | None,
    year: str | None,
    measure: dict[str, str | None],
    strata: list[str] | None,
) -> RateGrid:
    """Check the table and spread its rates over single years of age and calendar time."""
    age, year = age or find_column(frame.columns, "age"), year or _find_year(frame)
    if age is None or frame.empty:
        raise MiscrError(f"The life table needs rows, and one of {listing(frame.columns)} named as age=.")
    low, high = _ranges(get_column(frame, age))
    if low.max() > OLDEST:
        rows = name_rows(frame.index, low > OLDEST)
        raise MiscrError(f"Life table column {age!r} is above {OLDEST} in {rows}. Give years, not days.")
    first, last = (np.zeros(len(frame), np.int64),) * 2 if year is None else _ranges(get_column(frame, year))
    last = np.where(np.isinf(last), first, last).astype(np.int64)
    if year is not None and (bad := (first < 1600) | (last > 2300) | (last < first)).any():
        raise MiscrError(f"Life table column {year!r} is no calendar year in {name_rows(frame.index, bad)}.")
    ages, age_code = np.unique(low, return_inverse=True)
    stepped = bool(np.any(np.diff(ages) > 1))
    used, values = _rates(frame, measure, low, stepped)
    strata = _strata(frame, [low, first, last], [age, year, used]) if strata is None else strata
    for name in strata:
        if (absent := get_column(frame, name).isna()).any():
            raise MiscrError(
                f"Life table column {name!r} is missing in {name_rows(frame.index, absent)}. Fill it in."
            )
    stratum, keys = pd.MultiIndex.from_frame(frame[strata]).factorize() if strata else (low * 0, [()])
    periods, period = np.unique(first * 10_000 + last, return_inverse=True)
    size = len(keys) * (last.max() - first.min() + 1) * (OLDEST + 1)
    limits.check_size("Life table cells", size, limits.LIFE_TABLE_CELLS, "Name the real strata in strata=.")
    if (
        twice := pd.Series((stratum * len(periods) + period) * len(ages) + age_code).duplicated(keep=False)
    ).any():
        raise MiscrError(
            f"The life table has duplicate cells in {name_rows(frame.index, twice)}. Remove the copies, "
            f"or add the column that tells them apart to strata={strata}."
        )
    table = np.full((len(keys), len(periods), len(ages)), np.nan)
    table[stratum, period, age_code] = values
    labels = tuple(tuple(plain(v) for v in key) for key in keys)
    _fill_oldest(table, ages, periods // 10_000, labels)
    sources, gaps = _year_sources(periods // 10_000, periods % 10_000)
    if gaps:
        warn(
            LifeTableWarning(
                f"The life table skips {gaps} calendar years. Each keeps the last rates before it."
            )
        )
    _check_age_gaps(low, high)
    check_plausible(table, ages, used)
    top = int(min(OLDEST, max(ages[-1], high[np.isfinite(high)].max(initial=0))))
    rates = table[:, sources][:, :, np.searchsorted(ages, np.arange(ages[0], top + 1), "right") - 1]
    bounds = int(first.min()), int(ages[0]), year is not None, bool(np.isinf(high).any())
    return RateGrid(np.ascontiguousarray(rates), tuple(strata), labels, *bounds)


def _fill_oldest(table: Array, ages: Array, years: Array, keys: tuple[tuple[Any, ...], ...]) -> None:
    """Carry rates on to the oldest ages, where tables often have none. Any other hole is an error."""
    absent = np.isnan(table)
    holes = absent & ((ages < min(85, ages[-1])) | (ages == ages[0]))
    if holes.any():
        s, y, a = np.argwhere(holes)[0]
        raise MiscrError(
            f"The life table has no rate for {holes.sum():,} cells, first for stratum {keys[s]}, year "
            f"{years[y]}, age {ages[a]}. Add them, or name the real strata in strata=."
        )
    for a in range(1, len(ages)):
        table[..., a] = np.where(absent[..., a], table[..., a - 1], table[..., a])
    if absent.any():
        message = f"The life table has no finite rate in {absent.sum():,} cells, at ages from "
        warn(
            LifeTableWarning(
                f"{message}{ages[absent.any(axis=(0, 1))][0]}. Each keeps that of the age below."
            )
        )
