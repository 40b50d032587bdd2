"""Each patient's expected mortality, integrated exactly through the cells of a life table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from miscr import limits
from miscr.data.dataset import Dataset
from miscr.data.lifetable import LifeTable
from miscr.data.variables import Variable
from miscr.errors import LifeTableWarning, MiscrError, warn
from miscr.numerics.arrays import Array


@dataclass(frozen=True)
class Year:
    """One year of follow-up. A birthday and a New Year cut it into three pieces of constant rate.

    `cuts` (2 by rows) are in years from its beginning; `rates` (3 by rows) are per year; `hazard` is the
    cumulative hazard at its beginning.
    """

    number: int
    rows: Array
    cuts: Array
    rates: Array
    hazard: Array

    def at(self, u: Array, pick: Array | slice = slice(None)) -> tuple[Array, Array]:
        """Cumulative hazard and rate at `u` years in. `u` is by row, or a column of common times."""
        (a, b), (r0, r1, r2) = self.cuts[:, pick], self.rates[:, pick]
        hazard = (
            self.hazard[pick] + r0 * u + (r1 - r0) * np.maximum(u - a, 0) + (r2 - r1) * np.maximum(u - b, 0)
        )
        return hazard, np.where(u <= a, r0, np.where(u <= b, r1, r2))


@dataclass(frozen=True)
class Population:
    """Where each patient starts in the life table. Times in and out are in the cohort's unit."""

    table: LifeTable
    age: Array
    year: Array
    stratum: Array
    units_per_year: float

    @classmethod
    def build(
        cls, table: LifeTable, age: Array, year: Array | None, strata: Sequence[Variable], units: float
    ) -> Population:
        if year is None:
            if table.rates.shape[1] > 1:
                raise MiscrError("The life table needs dates of diagnosis. Name them in Cohort(start=...).")
            year = np.full(len(age), np.nan)
        return cls(table, age, year, table.locate(strata, len(age)), units)

    @classmethod
    def of(cls, dataset: Dataset, table: LifeTable) -> Population:
        """Match a data set's patients to the table."""
        cohort = dataset.cohort
        age, *strata = (dataset.complete(name) for name in life_table_columns(dataset, table))
        if age.levels is not None:
            raise MiscrError(f"Column {age.name!r} holds labels. Convert it to numbers of years.")
        return cls.build(table, cohort.table_age(age.values), cohort.year, strata, cohort.units_per_year)

    @classmethod
    def of_rows(
        cls, dataset: Dataset, table: LifeTable, rows: Array, values: Mapping[str, Array]
    ) -> Population:
        """Match some of a data set's patients, as if the table's columns had these values in their rows."""
        cohort = dataset.cohort
        age, *strata = life_table_columns(dataset, table)
        labelled = [dataset.variable(name).with_values(values[name]) for name in strata]
        year = None if cohort.year is None else cohort.year[rows]
        return cls.build(table, cohort.table_age(values[age], rows), year, labelled, cohort.units_per_year)

    def take(self, rows: Array | slice) -> Population:
        return replace(self, age=self.age[rows], year=self.year[rows], stratum=self.stratum[rows])

    def older(self, years: float) -> Population:
        return replace(self, age=self.age + years)

    def years(self, until: Array) -> Iterator[Year]:
        """Walk through follow-up a year at a time, with the rows that are followed into each."""
        table, end = self.table, until / self.units_per_year
        remedy = "Check time_unit= and the times asked for."
        limits.check_size("Years of follow-up", end.max(initial=0), limits.FOLLOW_UP_YEARS, remedy)
        calendar = np.where(np.isnan(self.year), table.first_year, self.year)
        age, year = np.floor(self.age), np.floor(calendar)
        birthday, new_year = 1 - (self.age - age), 1 - (calendar - year)
        cuts = np.stack([np.minimum(birthday, new_year), np.maximum(birthday, new_year)])
        state = np.stack(
            [
                np.arange(len(end)),
                self.stratum,
                year - table.first_year,
                age - table.first_age,
                birthday <= new_year,
            ]
        ).astype(np.intp)
        _, n_years, n_ages = table.rates.shape
        flat, hazard, number = table.rates.ravel(), np.zeros(len(end)), 0
        while state.shape[1]:
            rows, stratum, y, a, ages_first = state
            now, then = (
                (stratum * n_years + np.clip(y + number + k, 0, n_years - 1)) * n_ages for k in (0, 1)
            )
            young, old = (np.clip(a + number + k, 0, n_ages - 1) for k in (0, 1))
            rates = flat[np.stack([now + young, np.where(ages_first, now + old, then + young), then + old])]
            yield Year(number, rows, cuts, rates, hazard)
            hazard = hazard + rates[0] * cuts[0] + rates[1] * (cuts[1] - cuts[0]) + rates[2] * (1 - cuts[1])
            number += 1
            stay = np.flatnonzero(end[rows] > number)
            state, cuts, hazard = state.take(stay, axis=1), cuts.take(stay, axis=1), hazard[stay]

    def at_own(self, times: Array) -> tuple[Array, Array]:
        """Each patient's cumulative hazard and hazard at their own time."""
        hazard, rate = np.zeros(len(times)), np.zeros(len(times))
        for year in self.years(times):
            u = times[year.rows] / self.units_per_year - year.number
            ends = np.flatnonzero(u <= 1)
            hazard[year.rows[ends]], rate[year.rows[ends]] = year.at(u[ends], ends)
        return hazard, rate / self.units_per_year

    def at_common(self, times: Array) -> tuple[Array, Array]:
        """Cumulative hazards and hazards, patients by times."""
        hazard, rate = np.zeros((2, len(times), len(self.age)))
        t = times / self.units_per_year
        number = np.maximum(np.ceil(t) - 1, 0)
        for year in self.years(np.full(len(self.age), times.max())):
            inside = number == year.number
            hazard[inside], rate[inside] = year.at(t[inside, None] - year.number)
        return hazard.T, rate.T / self.units_per_year

    def check_coverage(self, until: Array, heads: Array) -> None:
        """Warn of person-time outside the table, for which the nearest cell stands in.

        `heads` is the number of patients that each row stands for.
        """
        table, end = self.table, until / self.units_per_year
        _, n_years, n_ages = table.rates.shape
        low = table.first_age - self.age
        high = low + (np.inf if table.open_age else n_ages)
        if table.dated:
            low, high = (
                np.fmax(low, table.first_year - self.year),
                np.fmin(high, table.first_year + n_years - self.year),
            )
        outside = end - np.maximum(np.minimum(high, end) - np.maximum(low, 0), 0)
        if patients := heads @ (outside > 1e-9):
            message = (
                f"{heads @ outside:,.2f} person-years ({(heads @ outside) / (heads @ end):.2%} of the "
                f"person-time, in {patients:,.0f} patients) lie outside the life table ({table.extent}). "
                "The nearest cell was used; a wider table avoids this."
            )
            warn(LifeTableWarning(message, topic="life table coverage"))


def life_table_columns(dataset: Dataset, table: LifeTable) -> list[str]:
    """The cohort's age column, then the columns that match the table's strata."""
    if not isinstance(table, LifeTable):
        raise MiscrError(f"Give a miscr.LifeTable, not a {type(table).__name__}. See LifeTable.read.")
    if dataset.cohort.roles.age is None:
        raise MiscrError("A life table needs age at diagnosis. Name its column in Cohort(age=...).")
    return [dataset.cohort.roles.age, *table.columns_among(dataset.names)]
