"""Fitting Royston-Parmar models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from miscr import limits
from miscr.data.cohort import Cohort
from miscr.data.dataset import Dataset
from miscr.data.population import Population
from miscr.errors import MiscrError, check_choice, listing, name_rows
from miscr.models import base
from miscr.models.design import Design
from miscr.models.flexible_likelihood import Clock, Likelihood
from miscr.models.flexible_terms import Predictor, Terms, on_cumulative_scale, on_hazard_scale
from miscr.models.penalty import Penalty, level_moments
from miscr.models.specs import RoystonParmar
from miscr.numerics import newton, splines
from miscr.numerics.arrays import Array, gram
from miscr.numerics.quadrature import Quadrature

TIME_TERM = "rcs(log time)"
_FAR = 50
"""A column whose mean is this many SDs from 0 is centred while it is fitted."""


class FlexibleModel:
    """A `RoystonParmar` with its levels and knots fixed. Knots come from the deaths of all data sets
    together.
    """

    def __init__(self, spec: RoystonParmar, datasets: Sequence[Dataset], cause: int | None) -> None:
        first, cohort = datasets[0], datasets[0].cohort
        self.spec, self.cause, self.label = spec, cause, base.model_label(first, cause)
        if spec.life_table is not None and cause is not None:
            raise MiscrError("An excess-hazard model describes all deaths. Give it alone, not under a cause.")
        self.design = Design(spec.formula, first)
        self.variables = self.design.variables
        self.hazard_scale = spec.scale == "log_hazard"
        self.robust = cohort.sampled if spec.robust is None else spec.robust
        mass = cohort.weights * sum(dataset.outcome(cause).astype(np.int32) for dataset in datasets)
        base.check_events(mass, self.label)
        if (at_zero := (mass > 0) & (cohort.time == 0)).any():
            raise MiscrError(
                f"Column {cohort.roles.time or cohort.roles.stop!r} has deaths at time 0 in "
                f"{name_rows(cohort.data.index, at_zero)}, and a model in log time can't use them. "
                "Give them a small positive time, such as half the unit recorded, or use Cox. If times "
                'count completed months or years, give Cohort(completed=["time"]).'
            )
        deaths = np.log(cohort.time[mass > 0]), mass[mass > 0]
        knots = [self._knots(*deaths, spec.knots if spec.knots is not None else spec.df or 3, spec.centiles)]
        self._lay_out(knots, deaths)
        self.origin = self._origin(first)
        self.clock = Clock.build(self.terms, cohort.time, cohort.entry, self.hazard_scale)
        self._expected: tuple[Population, Array] | None = None
        self.expected_deaths = 0.0
        if spec.life_table is not None:
            population = Population.of(first, spec.life_table)
            population.check_coverage(cohort.time, cohort.heads)
            cumulative, hazard = population.at_own(cohort.time)
            if cohort.entry is not None:
                cumulative -= population.at_own(cohort.entry)[0]
            self._expected = population, hazard
            self.expected_deaths = float(cohort.weights @ cumulative)

    def _lay_out(self, knots: list[Array], deaths: tuple[Array, Array]) -> None:
        """The coefficients: the formula's, the intercept, the baseline's spline, then those of `tvc`."""
        q = len(self.design.names)
        self.names = [*self.design.names, "Intercept"]
        pairs = [(j, 0) for j in range(q + 1)]
        blocks = [([q], 0)]
        for term, spline in self.spec.tvc.items():
            blocks.append((self._tvc_columns(term), len(knots)))
            knots.append(self._knots(*deaths, spline, None))
        size = q + 1 + sum(len(columns) * (len(knots[k]) - 1) for columns, k in blocks)
        remedy = "Group levels, or lower the df in tvc=."
        limits.check_size(f"Coefficients of {self.label}", size, limits.COEFFICIENTS, remedy)
        for columns, k in blocks:
            offset = sum(len(earlier) - 1 for earlier in knots[:k])
            for j in columns:
                prefix = f"{self.names[j]}:" if j < q else ""
                for b in range(1, len(knots[k])):
                    pairs.append((j, offset + b))
                    self.names.append(f"{prefix}{TIME_TERM}[{b}]")
        covariate, spline_column = np.array(pairs).T
        self.terms = Terms(covariate, spline_column, knots)

    def _tvc_columns(self, written: Any) -> list[int]:
        """The design's columns that a key of `tvc` means: those of a term, or a single one."""
        design = self.design
        term = design.formula.find(written)
        if term is not None and term.name in design.terms:
            return list(range(len(design.names))[design.terms[term.name]])
        check_choice(
            f"tvc term of {self.spec.formula!r}:", written, dict.fromkeys([*design.terms, *design.names])
        )
        return [design.names.index(written)]

    def term_names(self) -> list[str]:
        """The term that each coefficient belongs to."""
        q, own = len(self.design.names), self.design.term_of_column
        varying = [TIME_TERM if j == q else f"{own[j]}:{TIME_TERM}" for j in self.terms.covariate[q + 1 :]]
        return [*own, "Intercept", *varying]

    def _absorbed_by(self, p: int) -> int | None:
        """The baseline's coefficient that has the same function of time as coefficient `p`, if any has."""
        q, column = len(self.design.names), self.terms.spline[p]
        if column == 0:
            return q
        for knots in self.terms.knots:
            if column < len(knots):
                break
            column -= len(knots) - 1
        if column == 1 or np.array_equal(knots, self.terms.knots[0]):
            return q + column
        return None

    def _origin(self, dataset: Dataset) -> Array:
        """What is taken from each column of the design. Far from 0, as with years, sums lose their digits.

        A column is moved only if the baseline can make up for it, so that the model stays the same.
        """
        origin = np.zeros(len(self.design.names) + 1)
        if all(variable.levels is not None for variable in self.variables.values()):
            return origin
        x = self.design.of(dataset)
        mean, spread = x.mean(axis=0), x.std(axis=0)
        for j in np.flatnonzero((np.abs(mean) > _FAR * spread) & (spread > 1e-12 * np.abs(mean))):
            if all(self._absorbed_by(int(p)) is not None for p in np.flatnonzero(self.terms.covariate == j)):
                origin[j] = mean[j]
        return origin

    def to_reported(self) -> Array:
        """The matrix that turns the fitted coefficients into those of the formula, whose origin is 0."""
        matrix = np.eye(len(self.names))
        for p in np.flatnonzero(self.origin[self.terms.covariate]):
            matrix[self._absorbed_by(int(p)), p] = -self.origin[self.terms.covariate[p]]
        return matrix

    def matrix(self, columns: Mapping[str, Array], n: int, check: bool = True) -> Array:
        """The design that the fitted coefficients multiply, with the intercept last."""
        x = self.design.matrix(columns, n, intercept=True, check=check)
        if self.origin.any():
            x -= self.origin
        return x

    def matrix_of(self, dataset: Dataset) -> Array:
        return self.matrix(dataset.columns(self.variables), len(dataset.cohort))

    def _knots(self, log_times: Array, mass: Array, spline: Any, centiles: Any) -> Array:
        if centiles is not None:
            knots = splines.centile_knots(log_times, np.asarray(centiles, dtype=float), mass)
        else:
            knots = splines.even_knots(log_times, 1 if np.ndim(spline) else spline, mass)
        with np.errstate(all="ignore"):
            if np.ndim(spline):
                knots = np.array([knots[0], *np.log(spline), knots[-1]])
            if self.spec.boundary_knots is not None:
                knots[[0, -1]] = np.log(self.spec.boundary_knots)
            increasing = np.all(np.diff(knots) > 0) and np.isfinite(knots).all()
        distinct = len(np.unique(log_times))
        if len(knots) > 2 and (not increasing or distinct < len(knots)):
            raise MiscrError(
                f"In {self.label}, {len(knots)} distinct knots can't be "
                f"placed among {distinct} distinct event "
                f"times (they fall at {listing(np.exp(knots).round(4))}). Lower df=, or give increasing "
                "knots= between the first and last event."
            )
        return knots

    def expected_hazard(self, dataset: Dataset) -> Array | None:
        """The population hazard at each exit. Only rows whose age or stratum was imputed are looked up
        again.
        """
        if self._expected is None:
            return None
        first, hazard = self._expected[0], self._expected[1].copy()
        population = Population.of(dataset, first.table)
        moved = np.flatnonzero((population.age != first.age) | (population.stratum != first.stratum))
        hazard[moved] = population.take(moved).at_own(dataset.cohort.time[moved])[1]
        return hazard

    def _exponential(self, cohort: Cohort, events: float) -> Array:
        """The coefficients of a constant hazard that is the same for everyone."""
        q, clock = len(self.design.names), self.clock
        theta = np.zeros(len(self.names))
        theta[q] = np.log(events / ((cohort.weights * clock.followed) @ (clock.time - clock.entry)))
        theta[q + 1] = float(not self.hazard_scale)
        return theta

    def penalty(self, datasets: Sequence[Dataset], strength: float) -> Penalty:
        """On the distance from the exponential model, over the patients and over the times of the deaths."""
        cohort = datasets[0].cohort
        covariates = np.mean([level_moments(self.matrix_of(dataset), cohort) for dataset in datasets], axis=0)
        deaths = (
            cohort.weights * self.clock.followed * np.mean([d.outcome(self.cause) for d in datasets], axis=0)
        )
        times = gram(self.clock.basis, deaths / deaths.sum())
        j, b = self.terms.covariate, self.terms.spline
        precision, squared = strength * covariates[:, j][:, :, j] * times[np.ix_(b, b)]
        return Penalty(strength, precision, self._exponential(cohort, deaths.sum()), squared)

    def fit(
        self, dataset: Dataset, start: Array | None = None, penalty: Penalty | None = None
    ) -> base.Solution:
        """Maximum likelihood, from `start` if that leads to it, else from the exponential model."""
        cohort, x = dataset.cohort, self.matrix_of(dataset)
        died = dataset.outcome(self.cause)
        likelihood = Likelihood(
            self.terms, self.clock, x, died, cohort.weights, self.expected_hazard(dataset)
        )
        events = likelihood.dead_weights.sum()
        base.check_events(events, self.label)
        if penalty is None:
            self._check_collinearity(likelihood)

        def maximise(objective: Likelihood, theta: Array) -> newton.Maximum:
            return base.maximise(objective, theta, penalty, base.unit_weight(cohort))

        maximum = None if start is None else maximise(likelihood, start)
        if maximum is None or not maximum.converged:
            start = self._exponential(cohort, events)
            if self._expected is not None:  # the all-cause fit is concave, and near
                overall = maximise(Likelihood(self.terms, self.clock, x, died, cohort.weights, None), start)
                start = overall.theta if overall.converged else start
            maximum = maximise(likelihood, start)
        base.check_maximum(maximum, self._spread(likelihood), self.names, self.label)
        scores = likelihood.scores(maximum.theta) if self.robust else None
        return base.Solution.at(maximum, events, penalty, scores)

    def _check_collinearity(self, likelihood: Likelihood) -> None:
        q = len(self.design.names)
        order = np.r_[q, 0:q, q + 1 : len(self.names)]  # the intercept first, so that it is never blamed
        cross_products = gram(likelihood.exit, likelihood.weights)[np.ix_(order, order)]
        base.check_collinearity(cross_products, [self.names[j] for j in order], self.label)

    def _spread(self, likelihood: Likelihood) -> Array:
        """How far a unit of each coefficient moves the linear predictor."""
        spread = np.ptp(likelihood.exit[:: max(1, len(likelihood.exit) // 5000)], axis=0)
        for rare in np.flatnonzero(spread == 0):  # a level that the sample missed
            spread[rare] = np.abs(likelihood.exit[:, rare]).max()
        return spread

    def predictor(self, theta: Array, times: Array, quadrature: Quadrature | None) -> Predictor:
        if not self.hazard_scale:
            return on_cumulative_scale(self.terms, theta, times)
        assert quadrature is not None
        return on_hazard_scale(self.terms, theta, times, quadrature)
