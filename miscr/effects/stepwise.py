"""Standardisation of Cox and Fine-Gray models, with influence functions that include the baselines."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from miscr.data.dataset import Dataset
from miscr.effects.linearised import Linearised, Parts, Patients
from miscr.effects.product_limit import Steps, Sums, add_patients
from miscr.errors import EstimateWarning, MiscrError, warn
from miscr.models.cox import CoxModel
from miscr.models.family import JointSolution
from miscr.models.partial import State
from miscr.numerics import newton
from miscr.numerics.arrays import Array, distinct_rows
from miscr.numerics.risksets import as_recorded, snap


class StepwiseFamily:
    """The fitted models of one data set. A model's parameters are its coefficients, then its baseline's
    jumps.
    """

    def __init__(self, models: Sequence[CoxModel], joint: JointSolution, dataset: Dataset) -> None:
        self.models, self.solutions, self.dataset = models, joint.solutions, dataset
        self.states = [
            State(m.risks(dataset), s.coefficients) for m, s in zip(models, joint.solutions, strict=True)
        ]
        self.edges = np.cumsum([0, *(size for s in self.states for size in (len(s.beta), len(s.jumps)))])
        self.width = int(self.edges[-1])
        self.ends = [self._ends(model) for model in models]

    def _ends(self, model: CoxModel) -> dict[int, float]:
        """The end of follow-up in each stratum."""
        cohort = self.dataset.cohort
        strata, position = np.unique(
            model.stratum(self.dataset.columns(model.strata), len(cohort)), return_inverse=True
        )
        ends = np.zeros(len(strata))
        np.maximum.at(ends, position, cohort.time * (cohort.weights > 0))
        return dict(zip(strata.tolist(), ends, strict=True))

    def world(self, patients: Patients) -> StepwiseWorld:
        return StepwiseWorld(self, patients)

    @cached_property
    def _coefficient_influences(self) -> list[Array]:
        influences = []
        for state, solution in zip(self.states, self.solutions, strict=True):
            penalised = solution.unseen_variance is not None
            bread = solution.covariance if penalised else newton.inverse(state.information())
            influences.append(state.score_residuals() @ bread)
        return influences

    def covariance(self, gradients: Array, sampling: Array | None) -> Array:
        """The sum of products of influence functions, for one time."""
        cohort = self.dataset.cohort
        influence = np.zeros((len(cohort), len(gradients))) if sampling is None else sampling.T.copy()
        unseen = np.zeros((len(gradients), len(gradients)))
        for k, state in enumerate(self.states):
            a, b, c = self.edges[2 * k : 2 * k + 3]
            if gradients[:, a:c].any():
                on_jumps = np.ascontiguousarray(gradients[:, b:c].T)
                on_coefficients = gradients[:, a:b].T - state.drift.T @ on_jumps
                influence += self._coefficient_influences[k] @ on_coefficients
                influence += state.baseline_influence(on_jumps)
                if (variance := self.solutions[k].unseen_variance) is not None:
                    unseen += on_coefficients.T @ variance @ on_coefficients
        return (influence.T * cohort.variance_weights) @ influence + unseen


class StepwiseWorld:
    """The family under one scenario.

    One hazard alone gives S = exp(-H). Several give the product limit of 1 - the sum of their increments;
    where a patient's increments sum above 1 they are scaled to 1, so that risks never do.
    """

    def __init__(self, family: StepwiseFamily, patients: Patients) -> None:
        self.family, self.patients, self.n = family, patients, len(patients.weights)

    def survival(self, parts: Parts, times: Array) -> Linearised:
        first, *rest = self.incidences(parts, times, False)
        curve = sum(rest, first).scaled(-1.0, 1.0)
        return curve.scaled(1.0, np.maximum(-curve.estimate, 0.0))  # rounding can leave -1e-17

    def restricted_mean(self, parts: Parts, times: Array) -> Linearised:
        first, *rest = self.incidences(parts, times, True)
        return sum(rest, first).scaled(-1.0, times)

    def density(self, parts: Parts, times: Array) -> Linearised:
        raise MiscrError(
            "A Cox or Fine-Gray baseline is a step function, with no hazard or centiles. Use RoystonParmar."
        )

    def incidences(self, parts: Parts, times: Array, integrated: bool) -> list[Linearised]:
        family, patients = self.family, self.patients
        recorded = family.models[0].sets.times
        times = snap(as_recorded(times, recorded), recorded)
        x = [
            family.models[k].design.matrix(patients.columns[k], self.n) - family.states[k].risks.centre
            for k in parts
        ]
        risk = np.stack(
            [np.exp(np.clip(xk @ family.states[k].beta, -250, 250)) for k, xk in zip(parts, x, strict=True)],
            1,
        )
        strata = [family.models[k].stratum(patients.columns[k], self.n) for k in parts]
        chosen, group = distinct_rows(strata, self.n)
        own = np.empty((len(parts), len(times), self.n))
        gradients = np.zeros((len(parts), len(times), family.width if patients.gradients else 0))
        order = np.argsort(group, kind="stable")
        for first, members in zip(chosen, np.split(order, np.cumsum(np.bincount(group))[:-1]), strict=True):
            steps, end = self._steps(parts, [int(s[first]) for s in strata], times.max())
            sums = Sums(steps, times, integrated, patients.gradients)
            own[:, :, members], on_beta = add_patients(
                sums, risk[members], patients.weights[members], [xk[members] for xk in x]
            )
            for i, k in enumerate(parts if patients.gradients else ()):
                gradients[:, :, family.edges[2 * k] : family.edges[2 * k + 1]] += on_beta[i]
                gradients[:, :, steps.slots[i]] += sums.on_jumps(i)[:, :, steps.positions[i]]
            if times.max() > end:
                own[:, times > end, first] = np.nan
                message = f"A Cox or Fine-Gray model gives nothing beyond the end of follow-up ({end:.4g})."
                warn(
                    EstimateWarning(
                        f"{message} Later rows are missing: ask for earlier times.", "beyond follow-up"
                    )
                )
        if not integrated:  # rounding must not take a sum of risks past 1
            own /= np.maximum(own.sum(axis=0) * (1 + 1e-15), 1.0)
        estimates = own @ patients.weights
        return [
            Linearised(
                estimates[i], gradients[i], own[i] - estimates[i][:, None] if patients.individual else None
            )
            for i in range(len(parts))
        ]

    def _steps(self, parts: Parts, strata: list[int], until: float) -> tuple[Steps, float]:
        family, picks, end = self.family, [], np.inf
        for k, stratum in zip(parts, strata, strict=True):
            if stratum not in family.ends[k]:
                raise MiscrError(
                    f"A scenario needs a stratum that {family.models[k].label} has no patients in. Change it."
                )
            risks, end = family.states[k].risks, min(end, family.ends[k][stratum])
            picks.append(np.flatnonzero((risks.strata == stratum) & (risks.times <= until)))
        own = [family.states[k].risks.times[pick] for k, pick in zip(parts, picks, strict=True)]
        times = np.unique(np.concatenate([np.zeros(1), *own]))
        positions, jumps = [np.searchsorted(times, t) for t in own], np.zeros((len(parts), len(times)))
        for i, k in enumerate(parts):
            jumps[i, positions[i]] = family.states[k].jumps[picks[i]]
        return Steps(
            times, jumps, [family.edges[2 * k + 1] + p for k, p in zip(parts, picks, strict=True)], positions
        ), end
