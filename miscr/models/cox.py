"""Fitting Cox and Fine-Gray models, and testing proportional hazards."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from miscr import limits
from miscr.data.dataset import Dataset
from miscr.data.variables import as_list
from miscr.errors import MiscrError
from miscr.models import base
from miscr.models.design import Design
from miscr.models.partial import Risks, State
from miscr.models.penalty import Penalty, level_moments
from miscr.models.specs import Cox, FineGray
from miscr.numerics import newton
from miscr.numerics.arrays import Array, all_whole, lagged, ratio
from miscr.numerics.risksets import RiskSets


class CoxModel:
    """A `Cox` or `FineGray` model with its levels fixed and its times ranked."""

    def __init__(self, spec: Cox | FineGray, datasets: Sequence[Dataset], cause: int | None) -> None:
        first, cohort = datasets[0], datasets[0].cohort
        self.spec, self.cause, self.label = spec, cause, base.model_label(first, cause)
        self.subdistribution = isinstance(spec, FineGray)
        if self.subdistribution and cause is None:
            raise MiscrError("A Fine-Gray model describes one cause. Give it as {cause: FineGray(...)}.")
        if self.subdistribution and cohort.entry is not None:
            raise MiscrError("FineGray can't honour delayed entry. Use cause-specific models, which can.")
        self.design = Design(spec.formula, first)
        self.names = self.design.names
        self.efron = isinstance(spec, Cox) and spec.ties == "efron"
        self.robust = not isinstance(spec, Cox) or (cohort.sampled if spec.robust is None else spec.robust)
        strata = {name: first.complete(name) for name in as_list(getattr(spec, "strata", None))}
        self.strata = {
            name: np.unique(np.concatenate([np.unique(d.complete(name).values) for d in datasets]))
            for name in strata
        }
        if np.prod([float(len(values)) for values in self.strata.values()]) * len(cohort) > 2**61:
            raise MiscrError(f"The strata of {self.label} have too many combinations. Use fewer columns.")
        self.variables = {
            name: v.with_values(v.values[:1]) for name, v in strata.items()
        } | self.design.variables
        self.sets = RiskSets.build(cohort.time, cohort.entry)
        self.censoring = as_list(getattr(spec, "censoring", None))
        self.unit = base.unit_weight(cohort)
        self._tied_deaths = None
        if self.efron:  # a frequency counts as that many tied deaths, and any other weight as one
            counts = not cohort.sampled and all_whole(cohort.weights)
            self._tied_deaths = cohort.weights if counts else np.ones(len(cohort))

    def censoring_groups(self, dataset: Dataset) -> Array:
        """Each row's censoring group, numbered from 0."""
        groups = np.zeros(len(dataset.cohort), dtype=np.intp)
        for values in dataset.columns(self.censoring).values():
            distinct, position = np.unique(values, return_inverse=True)
            groups = np.unique(groups * len(distinct) + position, return_inverse=True)[1]
        remedy = "Group the columns of censoring=, as into periods of a few years."
        limits.check_size("Censoring groups", groups.max() + 1, limits.CENSORING_GROUPS, remedy)
        return groups

    def stratum(self, columns: Mapping[str, Array], n: int) -> Array:
        """Each row's stratum as one number."""
        code = np.zeros(n, dtype=np.int64)
        for name, values in self.strata.items():
            position = np.minimum(np.searchsorted(values, columns[name]), len(values) - 1)
            if (unseen := values[position] != columns[name]).any():
                raise MiscrError(
                    f"Column {name!r} has no stratum {columns[name][unseen][0]:g} in the fit. "
                    "Use one that it has."
                )
            code = code * len(values) + position
        return code

    def risks(self, dataset: Dataset, x: Array | None = None) -> Risks:
        """The data set's risk sets, with the formula's columns or another design `x`."""
        cohort, died = dataset.cohort, dataset.outcome(self.cause)
        base.check_events(died & (cohort.weights > 0), self.label)
        stratum = self.stratum(dataset.columns(self.strata), len(cohort)) if self.strata else None
        x = self.design.of(dataset) if x is None else x
        if not self.subdistribution:
            return Risks(self.sets, x, died, cohort.weights, stratum, self._tied_deaths)
        return Risks(
            self.sets,
            x,
            died,
            cohort.weights,
            stratum=None,
            efron=None,
            competing=(cohort.event != 0) & ~died,
            censoring_groups=self.censoring_groups(dataset) if self.censoring else None,
        )

    def solve(self, risks: Risks, start: Array | None, penalty: Penalty | None) -> newton.Maximum:
        """The maximum partial likelihood, or an error that names the term at fault."""
        spread = np.sqrt(np.einsum("ij,ij->j", risks.x, risks.x) / len(risks.x))
        spread[spread <= 1e-12 * np.abs(risks.centre)] = 0.0
        checked = penalty is not None

        def objective(beta: Array) -> tuple[float, Array, Array]:
            nonlocal checked
            value, score, information = risks(beta)
            if not checked:
                varies = (np.diag(information) > 1e-11 * risks.dead.sum() * spread**2) & (spread > 0)
                base.check_collinearity(information * np.outer(varies, varies), self.names, self.label)
                checked = True
            return value, score, information

        start = np.zeros(len(self.names)) if start is None else start
        maximum = base.maximise(objective, start, penalty, self.unit)
        if np.any(np.abs(maximum.step) * spread > 1e-5) or not maximum.converged:
            base.check_maximum(maximum, np.ptp(risks.x, axis=0), self.names, self.label)
        return maximum

    def fit(
        self, dataset: Dataset, start: Array | None = None, penalty: Penalty | None = None
    ) -> base.Solution:
        risks = self.risks(dataset)
        try:
            maximum = self.solve(risks, start, penalty)
        except base.Unsettled:
            if start is None:
                raise
            maximum = self.solve(risks, None, penalty)
        scores = State(risks, maximum.theta).score_residuals() if self.robust else None
        return base.Solution.at(maximum, risks.dead.sum(), penalty, scores)

    def penalty(self, datasets: Sequence[Dataset], strength: float) -> Penalty:
        """On the distance of x b from its mean."""
        cohort, size = datasets[0].cohort, len(self.names)
        moments = np.zeros((2, size, size))
        for dataset in datasets:
            x = self.design.of(dataset)
            x -= np.average(x, axis=0, weights=cohort.weights)
            moments += level_moments(x, cohort) / len(datasets)
        precision, squared = strength * moments
        return Penalty(strength, precision, np.zeros(size), squared)

    def to_reported(self) -> Array:
        """The matrix that turns the fitted coefficients into those of the formula. They are the same."""
        return np.eye(len(self.names))

    def term_names(self) -> list[str]:
        """The term that each coefficient belongs to."""
        return self.design.term_of_column

    def proportionality(self, dataset: Dataset, beta: Array, transform: str) -> Array:
        """Grambsch and Therneau's (1994) score test of adding x g(t): a chi-square by term, then overall."""
        risks, weights = self.risks(dataset), dataset.cohort.weights
        if transform == "km":
            heads = np.ones(len(weights)) if dataset.cohort.sampled else weights
            hazard = ratio(self.sets.exits(heads * dataset.outcome(self.cause)), self.sets.at_risk(heads))
            g = 1 - lagged(np.cumprod(1 - hazard), 1.0)[risks.ranks]
        elif transform == "log" and risks.times.min() <= 0:
            raise MiscrError("transform='log' can't use deaths at time 0. Choose 'km' or 'identity'.")
        else:
            g = np.log(risks.times) if transform == "log" else risks.times
        g = g - np.average(g, weights=risks.dead)
        state = State(risks, beta)
        score = (weights[risks.deaths] * g[risks.death_bins]) @ risks.x[risks.deaths] - state.exposure(
            g
        ) @ risks.x
        cross = state.information(g)
        variance = state.information(g * g) - cross @ newton.inverse(state.information()) @ cross
        base.check_collinearity(variance, [f"{name}:time" for name in self.names], self.label)
        blocks = [*self.design.terms.values(), slice(None)]
        return np.array([score[b] @ np.linalg.solve(variance[b, b], score[b]) for b in blocks])
