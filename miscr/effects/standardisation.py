"""Standardised measures and predictions for one data set."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from miscr import limits
from miscr.data.dataset import Dataset
from miscr.effects import measures
from miscr.effects.linearised import Linearised, Patients, World
from miscr.effects.scenarios import Plan, Scenario
from miscr.effects.smooth import SmoothFamily
from miscr.effects.stepwise import StepwiseFamily
from miscr.errors import EstimateWarning, warn
from miscr.models.family import JointSolution
from miscr.models.flexible import FlexibleModel
from miscr.numerics.arrays import Array, distinct_rows

_CELLS = 20_000_000
"""Times are taken in blocks, so that patients' own values and gradients never hold more numbers than this."""


@dataclass(frozen=True)
class Target:
    """Whom to average over: columns of some of the cohort's rows, and weights on top of the cohort's own."""

    columns: Mapping[str, Array]
    rows: Array
    weights: Array


class Standardiser:
    """A plan on one data set's fit. `axis` holds the times, or the centiles."""

    def __init__(
        self, plan: Plan, models: Sequence[Any], joint: JointSolution, dataset: Dataset, axis: Array
    ) -> None:
        self.plan, self.dataset, self.axis = plan, dataset, axis
        edges = np.cumsum([0, *(len(s.coefficients) for s in joint.solutions)])
        kept = np.concatenate([np.arange(edges[k], edges[k + 1]) for k in plan.models])
        joint = JointSolution([joint.solutions[k] for k in plan.models], joint.covariance[np.ix_(kept, kept)])
        models = [models[k] for k in plan.models]
        self.family = (SmoothFamily if isinstance(models[0], FlexibleModel) else StepwiseFamily)(
            models, joint, dataset
        )
        self.summed = plan.name == "cif" and len(plan.groups) > 1  # separate Fine-Gray models

    def _curves(self, world: World, axis: Array) -> list[Linearised]:
        if self.plan.name == "centile":
            cohort = self.dataset.cohort
            horizon = 10 * cohort.time.max()
            if "expected" in self.plan.labels:
                horizon = min(horizon, limits.FOLLOW_UP_YEARS * cohort.units_per_year)
            return measures.centile(world, self.plan.groups[0], axis, horizon)
        return [
            curve for parts in self.plan.groups for curve in self.plan.measure.formula(world, parts, axis)
        ]

    def _blocks(self, width: int) -> list[slice]:
        step = int(np.clip(_CELLS // width, 1, 256))
        return [slice(start, start + step) for start in range(0, len(self.axis), step)]

    def standardised(
        self, scenarios: Sequence[Scenario], target: Target, population: bool
    ) -> tuple[Array, Array]:
        """Estimates (times by scenarios and causes) and their covariances at each time."""
        cohort, n = self.dataset.cohort, len(target.rows)
        chosen, pattern = distinct_rows(list(target.columns.values()), n)
        mass = target.weights * cohort.weights[target.rows]
        weights = np.bincount(pattern, mass) / mass.sum()
        heads = np.bincount(pattern, cohort.heads[target.rows])
        columns = {name: values[chosen] for name, values in target.columns.items()}
        individual, rows = population or self.summed, len(scenarios) * len(self.plan.causes)
        settings = [
            [{**columns, **{k: np.full(len(chosen), v) for k, v in part.items()}} for part in s]
            for s in scenarios
        ]
        estimates, covariances = np.empty((len(self.axis), rows)), np.empty((len(self.axis), rows, rows))
        keeps_patients = individual or isinstance(self.family, StepwiseFamily)
        for block in self._blocks(rows * (self.family.width + len(chosen) * keeps_patients)):
            curves = []
            for setting in settings:
                curves += self._curves(
                    self.family.world(Patients(setting, weights, individual, heads=heads)), self.axis[block]
                )
                if self.summed:
                    _check_total(_own_values(curves[-len(self.plan.causes) :])[:, :, pattern])
            estimates[block] = np.column_stack([curve.estimate for curve in curves])
            for t in range(len(curves[0].estimate)):
                sampling = None
                if population:
                    sampling = np.zeros((rows, len(cohort)))
                    deviations = np.stack([c.deviations[t] for c in curves if c.deviations is not None])
                    sampling[:, target.rows] = deviations[:, pattern] * (target.weights / mass.sum())
                covariances[block.start + t] = self.family.covariance(
                    np.stack([c.gradient[t] for c in curves]), sampling
                )
        return estimates, covariances

    def predicted(self, columns: Mapping[str, Array], n: int, se: bool) -> tuple[Array, Array]:
        """Estimates and variances, times by patients by causes."""
        parts, causes = len(self.plan.reads), len(self.plan.causes)
        estimates, variances = np.full((2, len(self.axis), n, causes), np.nan)
        # Ratios and roots of means don't decompose into the patients' own values.
        together = not se and self.plan.measure.formula is not measures.hazard and self.plan.name != "centile"
        for block in self._blocks(causes * (self.family.width + n * together)):
            if together:
                world = self.family.world(
                    Patients([columns] * parts, np.full(n, 1 / n), True, gradients=False)
                )
                estimates[block] = _own_values(self._curves(world, self.axis[block])).transpose(1, 2, 0)
            for i in range(0 if together else n):
                one = {name: values[i : i + 1] for name, values in columns.items()}
                curves = self._curves(
                    self.family.world(Patients([one] * parts, np.ones(1), False)), self.axis[block]
                )
                estimates[block, i] = np.column_stack([curve.estimate for curve in curves])
                for t in range(len(curves[0].estimate) if se else 0):
                    covariance = self.family.covariance(np.stack([c.gradient[t] for c in curves]), None)
                    variances[block.start + t, i] = np.diag(covariance)
        if self.plan.measure.quantity == "probability":  # undo rounding at the boundaries
            estimates[np.abs(estimates) < 1e-15] = 0.0
            estimates[np.abs(estimates - 1) < 1e-15] = 1.0
        if self.summed:
            _check_total(estimates.transpose(2, 0, 1))
        return estimates, variances


def _own_values(curves: Sequence[Linearised]) -> Array:
    """Causes by times by patients."""
    return np.stack([curve.estimate[:, None] + curve.deviations for curve in curves])


def _check_total(risks: Array) -> None:
    total = risks.sum(axis=0)
    if (above := (total > 1 + 1e-12).any(axis=0)).any():
        message = (
            f"The Fine-Gray risks sum above 1 for {above.sum():,} of {len(above):,} patients (up to "
            f"{np.nanmax(total):.3f}). Cause-specific models can't do this: "
            "use them for the risks of all causes."
        )
        warn(EstimateWarning(message, "Fine-Gray total"))
