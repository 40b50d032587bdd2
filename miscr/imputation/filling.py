"""One filling of a cohort's holes, with the matrix of predictors that follows from it."""

from __future__ import annotations

import numpy as np

from miscr.imputation.visits import Schedule, Visit
from miscr.numerics.arrays import Array


class Filling:
    """A table and its matrix, kept in step."""

    def __init__(self, schedule: Schedule, values: dict[str, Array]) -> None:
        self.plan, self.layout = schedule.plan, schedule.layout
        self.table = self.plan.table(values)
        self.matrix = self.layout.matrix(self.table)

    def store(self, name: str, values: Array) -> None:
        """Put new draws into a variable's holes.

        A recorded value proves that its condition holds, so a draw that denies the condition is refused.
        Keeping the old draw is a Metropolis rejection.
        """
        table, dependents = self.table, self.plan.dependents(name)
        previous = table.latent[name][table.holes[name]] if dependents else values
        changed = table.set(name, values)
        if dependents and (refused := self.contradicted(name)).any():
            table.set(name, np.where(refused, previous, values))
        self.layout.rewrite_holes(self.matrix, table, name)
        if len(changed) > 1:
            self.layout.rewrite(self.matrix, table, changed[1:])

    def contradicted(self, name: str) -> Array:
        """The holes of a variable in which a conditional variable is recorded, but does not apply."""
        rows = self.table.holes[name]
        contradicted = np.zeros(len(rows), dtype=bool)
        for other in self.plan.dependents(name):
            recorded = ~np.isnan(self.plan.variables[other].values[rows])
            contradicted |= recorded & ~self.table.applies[other][rows]
        return contradicted

    def imputed(self, name: str) -> Array:
        """The values in a variable's holes, and NaN where it does not apply."""
        return self.table.at(self.table.holes[name])[name]

    def statistics(self, visit: Visit) -> Array:
        """The mean and SD of the imputed values, or the share of each class."""
        values = self.imputed(visit.name)
        if visit.name in self.table.applies:
            values = values[~np.isnan(values)]
        if visit.classes is None or visit.numeric:
            if not len(values):
                return np.full(2, np.nan)
            mean = values.sum() / len(values)
            centred = values - mean
            return np.array([mean, np.sqrt(centred @ centred / len(values))])
        if not len(values):
            return np.full(len(visit.classes), np.nan)
        labelled = self.plan.variables[visit.name].levels is not None
        codes = values.astype(np.intp) if labelled else visit.responses(values)
        return np.bincount(codes, minlength=len(visit.classes)) / len(values)
