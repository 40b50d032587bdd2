"""Expected mortality as a predictor.

A death at time t adds log(h*(t) + excess(t | x)) to the log odds of a covariate's value x, where h* is the
life table's rate. So it says little about x where h* is large beside the excess hazard. That is a function of
log(h* / h), with h the cohort's own hazard at t.
"""

from __future__ import annotations

import numpy as np

from miscr.data.dataset import Dataset
from miscr.data.lifetable import LifeTable
from miscr.data.population import Population, life_table_columns
from miscr.imputation.predictors.bases import Rows, Spline, Values, even_centiles
from miscr.numerics.arrays import Array

_LEAST_RATE = 1e-6
_DEATHS_PER_BAND = 30
_MOST_BANDS = 12


def _log_hazard(dataset: Dataset) -> Array:
    """The cohort's log hazard of any death at each exit, interpolated between bands of time."""
    cohort, dead = dataset.cohort, dataset.cohort.event != 0
    bands = int(np.clip(dead.sum() // _DEATHS_PER_BAND, 1, _MOST_BANDS))
    edges = np.unique(np.quantile(cohort.time[dead], np.arange(1, bands + 1) / bands))
    entry = 0.0 if cohort.entry is None else cohort.entry
    middles, log_rates = [], []
    for low, high in zip([0.0, *edges[:-1]], edges, strict=True):
        person_time = cohort.weights @ (np.clip(cohort.time, low, high) - np.clip(entry, low, high))
        deaths = cohort.weights @ (dead & (low < cohort.time) & (cohort.time <= high))
        if deaths > 0 and person_time > 0:
            middles.append((low + high) / 2)
            log_rates.append(np.log(deaths / person_time))
    if not middles:
        return np.zeros(len(cohort))
    return np.interp(cohort.time, middles, log_rates)


class ExpectedShare:
    """The basis log(h* / h) at each exit. It follows the age and strata where they are imputed."""

    def __init__(self, trial: Dataset, table: LifeTable) -> None:
        self.labels = ["expected mortality"]
        self.dataset, self.cohort, self.table = trial, trial.cohort, table
        self.reads = frozenset(life_table_columns(trial, table))
        self._log_hazard = _log_hazard(trial)
        self._trial = trial.columns(self.reads)
        self._at_trial = self._log_share(Population.of(trial, table), np.arange(len(self.cohort)))
        self._splines: dict[int, Spline] = {}

    def _log_share(self, population: Population, rows: Array) -> Array:
        rate = population.at_own(self.cohort.time[rows])[1]
        return np.log(np.maximum(rate, _LEAST_RATE / self.cohort.units_per_year)) - self._log_hazard[rows]

    def columns(self, values: Values, rows: Rows) -> Array:
        """Only the patients whose age or stratum differs from the trial filling are looked up again."""
        share = self._at_trial[rows].copy()
        moved = np.any([values[name] != self._trial[name][rows] for name in self.reads], axis=0)
        if moved.any():
            positions = np.arange(len(self.cohort))[rows][moved]
            changed = {name: values[name][moved] for name in self.reads}
            population = Population.of_rows(self.dataset, self.table, positions, changed)
            share[moved] = self._log_share(population, positions)
        return share[None]

    def spline(self, df: int) -> Spline:
        if df not in self._splines:
            self._splines[df] = Spline.fit(self, self._at_trial[self.cohort.event != 0], even_centiles(df))
        return self._splines[df]
