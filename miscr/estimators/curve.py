"""What the nonparametric estimators take and give."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from miscr.data.population import Population
from miscr.numerics.arrays import Array, head_sums, ratio
from miscr.numerics.risksets import RiskSets


@dataclass(frozen=True)
class Curve:
    """An estimate and its variance at each time of the risk sets.

    Net and relative survival also give `cubes`, the sum of the cubed influences of the deaths, as the
    variance is the sum of their squares. It sets the skew of their intervals near 1.
    """

    estimate: Array
    variance: Array
    cubes: Array | None = None


@dataclass(frozen=True)
class Sample:
    """One group of one data set. A row outside the group has weight 0.

    `squares` multiplies each row's squared influence. It is None for frequency weights, whose
    variances need no influence functions. `population` is given if the rows are matched to a life table,
    and their weights may depend on the outcome.
    """

    sets: RiskSets
    event: Array
    weights: Array
    squares: Array | None = None
    population: Population | None = None

    @cached_property
    def at_risk(self) -> Array:
        return self.sets.at_risk(self.weights)

    @cached_property
    def deaths(self) -> Array:
        return self.sets.exits(self.weights * (self.event != 0))

    @cached_property
    def hazard(self) -> Array:
        """The all-cause hazard increments d / Y, exactly 1 where everyone at risk dies."""
        hazard = ratio(self.deaths, self.at_risk)
        return np.where(hazard > 1 - 1e-12, 1.0, hazard)

    @cached_property
    def per_survivor(self) -> Array:
        """1 / (Y - d), and 0 where no one survives."""
        return ratio(np.ones(1), self.at_risk * (1 - self.hazard))


@dataclass(frozen=True)
class Influence:
    """Each row's influence on a running sum: its `jump` if it has left, less the `drift` while at risk.

    This is the infinitesimal jackknife, in a form that needs no rows-by-times matrix.
    """

    sample: Sample
    jump: Array
    drift: Array

    @classmethod
    def of_residuals(cls, sample: Sample, factor: Array) -> Influence:
        """On the running sum of `factor` times the counting-process residuals."""
        return cls(sample, factor[sample.sets.last] * (sample.event != 0), factor * sample.hazard)

    def _parts(self) -> tuple[Array, Array, Array]:
        sets, running = self.sample.sets, head_sums(self.drift)
        at_entry = np.zeros(len(self.jump)) if sets.first is None else running[sets.first]
        return self.jump - running[sets.last + 1] + at_entry, at_entry, running[1:]

    def covariance(self, other: Influence) -> Array:
        """The weighted sum of the products of two influences, at each time."""
        sets, w = self.sample.sets, self.sample.squares
        assert w is not None
        (final_a, entry_a, a), (final_b, entry_b, b) = self._parts(), other._parts()

        def staying(values: Array) -> Array:
            return sets.at_risk(values) - sets.exits(values)

        inside = a * b * staying(w)
        if sets.first is not None:
            inside += staying(w * entry_a * entry_b) - a * staying(w * entry_b) - b * staying(w * entry_a)
        return np.cumsum(sets.exits(w * final_a * final_b)) + inside
