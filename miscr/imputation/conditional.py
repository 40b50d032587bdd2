"""One visit's draw of a variable, from its distribution given all the others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from miscr.imputation.compatible import CANDIDATES
from miscr.imputation.filling import Filling
from miscr.imputation.methods.normal import draw_regression
from miscr.imputation.methods.problem import Problem
from miscr.imputation.outcome_models import DrawnModel
from miscr.imputation.shifts import shift_odds, shift_values
from miscr.imputation.visits import Schedule, Visit
from miscr.numerics.arrays import Array


def choose(probabilities: Array, u: Array) -> Array:
    """A class for each column, by inversion, so that runs with shifted probabilities stay comparable."""
    chosen, running = np.zeros(len(u), dtype=np.intp), np.zeros(len(u))
    for row in probabilities[:-1]:
        running += row
        chosen += u >= running
    return chosen


@dataclass(frozen=True)
class Conditional:
    """A variable's full conditional distribution at one visit.

    Attributes:
        unshifted: The filling to which the regression was fitted.
        models: Under SMC-FCS, the analysis models with their drawn coefficients.
    """

    schedule: Schedule
    visit: Visit
    unshifted: Filling
    models: Sequence[DrawnModel]

    def draw(self, problem: Problem, filling: Filling, rng: np.random.Generator) -> Array:
        """New values for the variable's holes in one filling."""
        visit = self.visit
        shifts = [] if filling is self.unshifted else visit.shifts
        uniforms = rng.random(len(self.schedule.plan.holes[visit.name]))

        if problem.classes == 1:
            result = np.ones((1, len(uniforms)))
        elif not visit.compatible:
            result = visit.method(problem, rng)
        elif visit.classes is not None:
            result = self._compatible_probabilities(visit.classes, problem, filling, rng)
        else:
            result = self._compatible_numbers(problem, filling, uniforms, rng)

        if visit.classes is not None:
            result = shift_odds(shifts, filling.table, result)
            are_probabilities = result.ndim == 2
            chosen = choose(result, uniforms) if are_probabilities else result.astype(np.intp)
            result = visit.classes[chosen]
        return shift_values(shifts, filling.table, result)

    def _compatible_probabilities(
        self, classes: Array, problem: Problem, filling: Filling, rng: np.random.Generator
    ) -> Array:
        """SMC-FCS (Bartlett et al. 2015), for covariates z and outcome y:

        P(x = k | z, y) is proportional to P(x = k | z) f(y | x = k, z)
        """
        prior = self.visit.method(problem, rng)
        holes = self.schedule.plan.holes[self.visit.name]
        candidates = np.repeat(classes[:, None], len(holes), axis=1)
        return self._posterior(filling, candidates, prior=prior)

    def _compatible_numbers(
        self, problem: Problem, filling: Filling, uniforms: Array, rng: np.random.Generator
    ) -> Array:
        """One of the current value and some proposals from f(x | z), in proportion to f(y | x, z)."""
        name = self.visit.name
        _, means, sigma = draw_regression(problem, rng)
        proposals = means + sigma * rng.standard_normal((CANDIDATES, len(uniforms)))
        if self.visit.logarithm is not None:
            proposals = self.visit.logarithm.inverse(proposals)

        # The unshifted value competes in both fillings, so that a shift is never added twice.
        current = self.unshifted.table.latent[name][self.schedule.plan.holes[name]]
        candidates = np.vstack([current, proposals])
        chosen = choose(self._posterior(filling, candidates, prior=1.0), uniforms)
        return candidates[chosen, np.arange(len(uniforms))]

    def _posterior(self, filling: Filling, candidates: Array, prior: Array | float) -> Array:
        compatible = self.schedule.compatible
        assert compatible is not None
        return compatible.weigh(self.models, filling.table, self.visit.name, candidates, prior)
