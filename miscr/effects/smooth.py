"""Standardisation of Royston-Parmar models, by quadrature and the delta method."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import numpy as np

from miscr.data.dataset import Dataset
from miscr.data.population import Population
from miscr.effects.linearised import Linearised, Parts, Patients
from miscr.effects.scenarios import AGE, YEAR
from miscr.errors import EstimateWarning, warn
from miscr.models.family import JointSolution
from miscr.models.flexible import FlexibleModel
from miscr.models.flexible_terms import Hazards
from miscr.numerics.arrays import Array, chunks, distinct_rows
from miscr.numerics.quadrature import Quadrature

TOLERANCE = 1e-7
"""The mean error allowed in the identity that the causes' incidences and survival sum to 1."""

# Nodes per panel, widest panel in log time, and the first panel's end as a share of the first knot.
_REFINEMENTS = [(6, 1.5, 1.0), (9, 1.5, 1.0), (12, 1.0, 0.05), (16, 0.5, 1e-4), (24, 0.4, 1e-9)]
_PROBES = 32


@lru_cache(maxsize=32)
def _quadrature(breaks: tuple[float, ...], times: tuple[float, ...], level: int) -> tuple[Quadrature, Array]:
    order, widest, share = _REFINEMENTS[level]
    quadrature = Quadrature.build(np.array([min(breaks) * share, *breaks]), order, widest)
    return quadrature, quadrature.weights(np.array(times))


def _spread_out(values: Array, count: int) -> Array:
    """Rows at even ranks of the distinct values, so that the order of the rows plays no part."""
    stride = len(values) // 20_000 + 1
    first_rows = np.unique(values[::stride], return_index=True)[1]
    return stride * first_rows[np.linspace(0, len(first_rows) - 1, count).astype(np.intp)]


class SmoothFamily:
    """The fitted models of one data set."""

    def __init__(self, models: Sequence[FlexibleModel], joint: JointSolution, dataset: Dataset) -> None:
        self.models, self.joint, self.dataset = models, joint, dataset
        self.thetas = [solution.coefficients for solution in joint.solutions]
        self.edges = np.cumsum([0, *map(len, self.thetas)])
        self.width = int(self.edges[-1])

    def world(self, patients: Patients) -> SmoothWorld:
        return SmoothWorld(self, patients)

    def covariance(self, gradients: Array, sampling: Array | None) -> Array:
        """G V G' for one time. `sampling` is each row's influence through its covariates, if that counts."""
        covariance = gradients @ self.joint.covariance @ gradients.T
        if sampling is not None:
            covariance += (sampling * self.dataset.cohort.variance_weights) @ sampling.T
        return covariance


class SmoothWorld:
    """The family under one scenario. Patients pass through in blocks, so memory stays flat."""

    def __init__(self, family: SmoothFamily, patients: Patients) -> None:
        self.family, self.patients, self.n = family, patients, len(patients.weights)
        self.expected = len(family.models)
        self._designs: dict[int, Array] = {}
        self._checked: dict[int, float] = {}
        self._levels: dict[tuple[Parts, bytes], tuple[Quadrature, Array]] = {}

    def design(self, k: int) -> Array:
        if k not in self._designs:
            self._designs[k] = self.family.models[k].matrix(self.patients.columns[k], self.n)
        return self._designs[k]

    @cached_property
    def population(self) -> Population:
        dataset, table = self.family.dataset, self.family.models[0].spec.life_table
        assert table is not None
        columns, cohort = self.patients.columns[self.expected], dataset.cohort
        strata = [
            dataset.variable(name).with_values(columns[name]) for name in table.columns_among(dataset.names)
        ]
        return Population.build(table, columns[AGE], columns.get(YEAR), strata, cohort.units_per_year)

    def survival(self, parts: Parts, times: Array) -> Linearised:
        return self._at_times(parts, times, [None])[0].scaled(1.0, times == 0)

    def density(self, parts: Parts, times: Array) -> Linearised:
        first, *rest = self._at_times(parts, times, list(parts))
        return sum(rest, first).scaled(np.where(times == 0, np.nan, 1.0))

    def restricted_mean(self, parts: Parts, times: Array) -> Linearised:
        quadrature, weights = self._calibrated(parts, times)
        return self._average(parts, quadrature.nodes, quadrature, [None], weights)[0]

    def incidences(self, parts: Parts, times: Array, integrated: bool) -> list[Linearised]:
        """F_k(t) is the integral of S h_k, and the time lost to k that of (t - u) S h_k."""
        quadrature, weights = self._calibrated(parts, times)
        if integrated:
            weights = weights * (times[:, None] - quadrature.nodes)
        modelled: list[int | None] = [k for k in parts if k != self.expected]
        curves = self._average(parts, quadrature.nodes, quadrature, modelled, weights)
        if (
            self.expected in parts
        ):  # the population hazard jumps, which quadrature handles badly: take the rest
            alive = self.restricted_mean(parts, times) if integrated else self.survival(parts, times)
            curves.append(sum(curves, alive).scaled(-1.0, times if integrated else 1.0))
        return curves

    def _at_times(self, parts: Parts, times: Array, factors: list[int | None]) -> list[Linearised]:
        needed = any(self.family.models[k].hazard_scale for k in parts if k != self.expected)
        quadrature = self._calibrated(parts, times)[0] if needed else None
        positive = times > 0
        points = times[positive] if positive.any() else np.full(1, 1e-9)
        pick = np.eye(len(times))[:, positive] if positive.any() else np.zeros((len(times), 1))
        return self._average(parts, points, quadrature, factors, pick)

    def _hazards(
        self, parts: Parts, points: Array, quadrature: Quadrature | None
    ) -> Callable[..., dict[int, Hazards]]:
        family = self.family
        predictors = {
            k: family.models[k].predictor(family.thetas[k], points, quadrature)
            for k in parts
            if k != self.expected
        }

        def hazards(rows: Array | slice) -> dict[int, Hazards]:
            out = {
                k: predict(self.design(k)[rows], self.patients.weights[rows])
                for k, predict in predictors.items()
            }
            if self.expected in parts:
                out[self.expected] = Hazards(
                    *self.population.take(rows).at_common(points), np.zeros_like, np.zeros_like
                )
            return out

        return hazards

    def _average(
        self,
        parts: Parts,
        points: Array,
        quadrature: Quadrature | None,
        factors: list[int | None],
        combine: Array,
    ) -> list[Linearised]:
        """`combine` applied to the mean over patients of S (factor None) or of S h_k (factor k) at the
        points.
        """
        self._check(parts, points.max())
        family, patients, hazards = self.family, self.patients, self._hazards(parts, points, quadrature)
        means, gradients = (
            np.zeros((len(factors), len(points))),
            np.zeros((len(factors), len(points), family.width)),
        )
        own = np.empty((len(factors), len(combine), self.n)) if patients.individual else None
        for rows in chunks(self.n, len(points), 2**17 if self.expected in parts else 2**14):
            block = hazards(rows)
            survival = -block[parts[0]].cumulative
            for k in parts[1:]:
                survival -= block[k].cumulative
            np.exp(survival, out=survival)
            for r, factor in enumerate(factors):
                values = survival if factor is None else survival * block[factor].hazard
                means[r] += patients.weights[rows] @ values
                if own is not None:
                    own[r, :, rows] = combine @ values.T
                for k in parts if patients.gradients else ():
                    if k != self.expected:
                        gradient = gradients[r, :, family.edges[k] : family.edges[k + 1]]
                        gradient -= block[k].through_cumulative(values)
                        if k == factor:
                            gradient += block[k].through_hazard(survival)
        estimates = means @ combine.T
        return [
            Linearised(
                estimates[r], combine @ gradients[r], None if own is None else own[r] - estimates[r][:, None]
            )
            for r in range(len(factors))
        ]

    def _calibrated(self, parts: Parts, times: Array) -> tuple[Quadrature, Array]:
        """The coarsest quadrature under which some typical and some extreme patients' probabilities sum
        to 1.
        """
        key = parts, times.tobytes()
        if key in self._levels:
            return self._levels[key]
        family, modelled = self.family, tuple(k for k in parts if k != self.expected)
        positive = times[times > 0] if times.any() else np.full(1, 1e-9)
        end = positive.max()
        breaks = {positive.min(), end, *(positive if len(positive) <= 12 else ())}
        typical, extreme = [np.empty(0, np.intp)], []
        for k in modelled:
            terms = family.models[k].terms
            breaks |= {knot for knot in terms.knot_times() if knot < end}
            at_end = terms.table(family.thetas[k]) @ terms.basis(np.array([end]))[0]
            predictor = self.design(k) @ at_end
            typical.append(_spread_out(predictor, _PROBES // len(modelled) + 1))
            extreme.append(np.argmax(predictor, keepdims=True))
        if self.expected in parts:
            breaks |= set(np.arange(1, end / self.population.units_per_year) * self.population.units_per_year)
        rows = np.concatenate(typical)
        if self.patients.individual and not self.patients.gradients:  # each row is a result of its own
            rows = rows[:1]
        rows = np.concatenate([rows, *extreme])
        for level in range(len(_REFINEMENTS)):
            quadrature, weights = self._levels[key] = _quadrature(tuple(sorted(breaks)), tuple(times), level)
            if not modelled:
                return quadrature, weights
            block = self._hazards(modelled, np.concatenate([quadrature.nodes, positive]), quadrature)(
                rows
            ).values()
            survival = np.exp(-sum(h.cumulative for h in block))
            density = (survival * sum(h.hazard for h in block))[:, : len(quadrature.nodes)]
            total = density @ weights[times > 0].T + survival[:, len(quadrature.nodes) :]
            if (error := np.abs(total - 1).mean(axis=0).max(initial=0)) < TOLERANCE:
                return quadrature, weights
        message = (
            f"The integrals over time are accurate only to {error:.1g}, since the fitted hazards are extreme."
        )
        warn(EstimateWarning(f"{message} Check the covariate values, or lower df= and tvc=.", "quadrature"))
        return quadrature, weights

    def _check(self, parts: Parts, end: float) -> None:
        """Warn of a negative hazard, or of leaving the life table, in the range predicted."""
        for k in parts:
            if self._checked.get(k, 0.0) >= end:
                continue
            self._checked[k] = end
            if k == self.expected:
                heads = np.ones(self.n) if self.patients.heads is None else self.patients.heads
                self.population.check_coverage(np.full(self.n, end), heads)
            elif not (model := self.family.models[k]).hazard_scale:
                terms = model.terms
                grid = np.geomspace(min(end, terms.knot_times()[0]), end, 80)
                rise = terms.table(self.family.thetas[k]) @ terms.basis(grid, derivative=True).T
                varying = np.flatnonzero(rise.any(axis=1))
                x = self.design(k)[:, varying]
                x = (
                    x[distinct_rows(list(x.T), self.n)[0]] if len(varying) > 1 else x[:1]
                )  # only the intercept
                lowest = np.min(
                    [(x[rows] @ rise[varying]).min(axis=0) for rows in chunks(len(x), len(grid))], axis=0
                )
                if (negative := grid[lowest < 0]).size:
                    message = (
                        f"In {model.label} the fitted hazard is negative for some patients between times "
                        f"{negative[0]:.3g} and {negative[-1]:.3g}. Lower df= or tvc=, "
                        "or use scale='log_hazard'."
                    )
                    warn(EstimateWarning(message, f"negative hazard in {model.label}"))
