"""Run a nonparametric estimator in each group of one data set."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypedDict

import numpy as np

from miscr import limits
from miscr.analysis.blanks import stratum_ends
from miscr.analysis.congeniality import check_congenial, check_subgroups
from miscr.analysis.groups import Groups
from miscr.analysis.rounding import check_rounding
from miscr.analysis.source import Data, as_times, cohort_of, datasets_of, distinct_datasets, refresh
from miscr.analysis.standards import Standard
from miscr.analysis.window import conditioning_time, window
from miscr.data.dataset import Dataset
from miscr.data.lifetable import LifeTable
from miscr.data.population import Population, life_table_columns
from miscr.data.variables import as_list
from miscr.errors import EstimateWarning, MiscrError, check_choice, listing, warn
from miscr.estimators.curve import Curve, Sample
from miscr.estimators.exposure import Exposure, SharedExposure
from miscr.numerics.arrays import Array, is_step_function, ratio
from miscr.numerics.risksets import TIE_TOLERANCE, RiskSets, as_recorded
from miscr.pooling.rubin import Quantity
from miscr.results.estimates import RESERVED


class CurveOptions(TypedDict, total=False):
    """The keywords that all nonparametric verbs share.

    Attributes:
        by: A column or columns that define groups. They may be imputed.
        times: Where to estimate, in this order. By default, the whole curve.
        contrast: `"difference"` or `"ratio"` between the groups of the first `by` column.
        reference: The group that others are compared with. By default the first.
        standard: Standardise by age: `"icss1"` to `"icss3"`, weights by each group's lowest age such as
            `{0: 0.4, 65: 0.6}`, or `{column: {level: weight}}`.
        weighting: `"groups"` averages the age groups' curves; `"individual"` weights the patients.
        period: For period analysis, the first and last year or date of the window.
        given: Condition on survival to this time. Times still count from diagnosis.
        level: The confidence level.
        scale: The scale of pooling and intervals.
        distribution: `"t"` for Rubin's t, or `"normal"`.
        n_jobs: Workers for the data sets.
    """

    by: str | Sequence[str] | None
    times: Any
    contrast: str | None
    reference: Any
    standard: Any
    weighting: str
    period: Any
    given: float | None
    level: float
    scale: str | None
    distribution: str
    n_jobs: int | None


@dataclass(frozen=True)
class Estimator:
    """What a verb computes. `curves` gives one for each of `causes`.

    `events` is "all" for all deaths, "causes" for their codes, or the code of the one cause that counts.
    `power` chooses the life table's `Exposure`. With `endless`, no one leaves and nobody dies.
    """

    title: str
    label: str
    curves: Callable[[Sample, Any], list[Curve]]
    quantity: Quantity
    origin: float
    events: str | int = "all"
    causes: tuple[Any, ...] = (None,)
    table: LifeTable | None = None
    power: int = 0
    endless: bool = False


class GroupCurves(NamedTuple):
    """One group's estimates and variances (causes by times), and its numbers at risk.

    For net and relative survival, `steps` is what one more death would add to -log S. Otherwise it is empty.
    """

    estimates: Array
    variances: Array
    at_risk: Array
    steps: Array


@dataclass
class _Group:
    """The rows that are in a group in any data set, ranked once. `picks` are the times to report."""

    rows: Array
    sets: RiskSets
    times: Array
    picks: Array
    exposures: dict[int, SharedExposure]


class CurveJob:
    """All that the data sets share."""

    def __init__(self, data: Data, estimator: Estimator, options: CurveOptions) -> None:
        refresh(data)
        first, cohort = datasets_of(data)[0], cohort_of(data)
        self.estimator, self.by = estimator, as_list(options.get("by"))
        for name in self.by:
            first.variable(name)
        if clash := RESERVED.intersection(self.by):
            raise MiscrError(
                f"Results have a column {listing(clash)} of their own, so by= can't use that name. Rename it."
            )
        self.standard = None if options.get("standard") is None else Standard.of(options["standard"], first)
        check_choice("weighting", options.get("weighting", "groups"), ["groups", "individual"])
        self.individual = options.get("weighting") == "individual"
        if self.individual and self.standard is None:
            raise MiscrError(
                "weighting='individual' needs standard=. For weights of your own, use Cohort(weights=...)."
            )
        reads = self.by + ([self.standard.column] if self.standard else [])
        by_cause = estimator.events != "all"
        check_congenial(data, reads, by_cause)
        check_subgroups(data, self.by, by_cause)
        if estimator.table is not None:
            reads += life_table_columns(first, estimator.table)
        self.datasets = distinct_datasets(data, reads + [cohort.roles.cause] * by_cause)
        self.groups = Groups.of(self.datasets, self.by)
        given = conditioning_time(cohort, options.get("given"))
        self.time, self.entry, present, self.seen = window(cohort, options.get("period"), given)
        self.weights, self.given = cohort.weights * present, given or 0.0
        self.whole = options.get("times") is None
        self.asked = None if self.whole else as_times(options["times"])
        times = None if self.asked is None else as_recorded(self.asked, cohort.time)
        if times is not None and times.min() < self.given:
            raise MiscrError(
                f"Times count from diagnosis, so none can come before given={self.given:g}. Add it to them."
            )
        if times is None and (options.get("contrast") or estimator.endless):
            times = self.asked = np.unique(self.time[self.weights > 0])
        if times is not None:
            self._check_size(len(self.groups.labels) * len(times))
        if estimator.endless:
            assert times is not None
            self.time = np.full(len(cohort), times.max())
        elif times is not None:
            self._end_after(times.max())
        self.population, self.jackknife = None, False
        if estimator.table is not None:
            self.population = Population.of(first, estimator.table)
            # Weights that follow from age alone, as a standard's do, can't depend on the outcome.
            ages = first.variable(str(cohort.roles.age)).values
            self.jackknife = cohort.sampled and not is_step_function(cohort.weights, of=ages)
            until = self.time.max() if times is None else times.max()
            self.population.check_coverage(np.minimum(self.time, until) * present, cohort.heads)
            check_rounding(cohort, self.population, self.groups.codes, self.given, until)
        self.parts = [self._group(g, times) for g in range(len(self.groups.labels))]
        self._check_size(sum(len(part.times) for part in self.parts))

    def _check_size(self, rows: int) -> None:
        cells = len(self.datasets) * len(self.estimator.causes) * rows
        limits.check_size("Estimates to pool", cells, limits.RESULT_CELLS, "Give times=, or fewer of them.")

    def _end_after(self, last: float) -> None:
        """Censor everyone just after the last time asked for, since later follow-up changes nothing."""
        margin = 1e-6 * self.time.max()
        self.seen = self.seen & (self.time <= last + 2 * margin)
        self.time = np.minimum(self.time, last + 2 * margin)
        self.entry = None if self.entry is None else np.minimum(self.entry, last + margin)

    def _group(self, g: int, times: Array | None) -> _Group:
        rows = self.groups.candidates(g)
        rows = rows[self.weights[rows] > 0]
        sets = RiskSets.build(self.time[rows], None if self.entry is None else self.entry[rows], times)
        if times is None or self.asked is None:
            return _Group(rows, sets, sets.times, picks=np.arange(len(sets.times)), exposures={})
        return _Group(rows, sets, self.asked, picks=sets.locate(times), exposures={})

    def run(self, i: int) -> list[GroupCurves]:
        """The curves of each group in data set `i`."""
        dataset, estimator = self.datasets[i], self.estimator
        event = (
            dataset.event()
            if estimator.events == "causes"
            else dataset.outcome(None if estimator.events == "all" else int(estimator.events))
        )
        event, codes = event * (self.seen & (not estimator.endless)), self.groups.in_dataset(i)
        strata = None if self.standard is None else self.standard.strata(dataset)
        population = self.population
        if (
            i
            and estimator.table is not None
            and dataset.filled.keys() & set(life_table_columns(dataset, estimator.table))
        ):
            population = Population.of(dataset, estimator.table)
        results = []
        for g, part in enumerate(self.parts):
            weights = self.weights[part.rows] * (codes[part.rows] == g)
            estimates, variances, cubes = np.zeros((3, len(estimator.causes), len(part.picks)))
            own = None if population is None else population.take(part.rows)
            samples = self._strata(g, weights, None if strata is None else strata[part.rows], own)
            ended = np.zeros((len(samples), len(part.picks)), dtype=bool)
            for s, (factor, share) in enumerate(samples):
                sample = self._sample(dataset, part, event[part.rows], weights, factor)
                if self.jackknife:
                    sample = replace(sample, population=own)
                ended[s] = ~self._defined(sample, part, g)
                if len(part.rows):
                    for k, curve in enumerate(estimator.curves(sample, self._exposure(part, s, own, sample))):
                        estimates[k] += share * curve.estimate[part.picks]
                        variances[k] += share**2 * curve.variance[part.picks]
                        if curve.cubes is not None:
                            cubes[k] += share**3 * curve.cubes[part.picks]
            estimates[:, ended.any(axis=0)] = np.nan
            if self.standard is not None:  # a weighted mean of ones must be exactly 1
                estimates[np.abs(estimates - 1) < 1e-14] = 1.0
            at_risk = sample.at_risk if self.standard is None else part.sets.at_risk(weights)
            if len(samples) > 1:
                self._explain_ended_strata(g, ended & (at_risk[part.picks] > 0))
            steps = np.empty((len(estimates), 0))
            if estimator.quantity == "net":
                steps = ratio(cubes, variances * estimates)
                if np.any(variances == 0):
                    steps = np.where(variances == 0, self._first_step(dataset, part, weights), steps)
            results.append(GroupCurves(estimates, variances, at_risk[part.picks], steps))
        return results

    def _explain_ended_strata(self, g: int, ended: Array) -> None:
        """`ended` is strata by times. A whole curve just stops there, and has no blank row to explain."""
        if self.standard is None or self.whole or not ended.any():
            return
        strata = self.standard.describe(np.flatnonzero(ended.any(axis=1)))
        message = stratum_ends(self.describe(g), strata, self.parts[g].times[ended.any(axis=0)])
        warn(EstimateWarning(message, topic=f"stratum ends {g}"))

    def _first_step(self, dataset: Dataset, part: _Group, weights: Array) -> Array:
        """What a first death would add to -log S: one over the number at risk, once time has passed."""
        heads = (weights > 0).astype(float) if dataset.cohort.sampled else weights
        return ratio(part.sets.times[part.picks] > self.given, part.sets.at_risk(heads)[part.picks])

    def _strata(
        self, g: int, weights: Array, strata: Array | None, population: Population | None
    ) -> list[tuple[Array | None, float]]:
        """The samples whose curves are averaged: a factor on each row's weight, and the curve's share."""
        if self.standard is None or strata is None:
            return [(None, 1.0)]
        sizes = np.bincount(strata, weights, len(self.standard.weights))
        if not sizes.all():
            raise MiscrError(
                f"The standard's {self.standard.describe(np.flatnonzero(sizes == 0))} is empty"
                f"{self.describe(g)}. Give standard= with wider groups, such as {{0: 0.42, 65: 0.58}}."
            )
        if not self.individual:
            return [(strata == s, share) for s, share in enumerate(self.standard.weights)]
        starting = np.bincount(strata, self._at_start(g, weights, population), len(sizes))
        if starting.all():
            sizes = starting
        else:
            message = (
                f"No one in the standard's {self.standard.describe(np.flatnonzero(starting == 0))}"
                f"{self.describe(g)} is at risk at time {self.given:g}. So the individual weights come from "
                "survivors, which biases the estimates. Use weighting='groups', or a wider period."
            )
            warn(EstimateWarning(message, topic=f"individual weights {g}"))
        return [((self.standard.weights * sizes.sum() / sizes)[strata], 1.0)]

    def _at_start(self, g: int, weights: Array, population: Population | None) -> Array:
        """Each row's weight in the risk set with which the curve starts, and which must match the standard.

        Those who enter later are survivors, of whom the strata with the best survival have too many.
        """
        if self.entry is None:
            return weights
        weights = weights * (self.entry[self.parts[g].rows] <= self.given + TIE_TOLERANCE * self.time.max())
        if population is None or self.given == 0:
            return weights
        cumulative = population.at_own(np.full(len(weights), self.given))[0]
        return weights * np.exp(self.estimator.power * cumulative)

    def _sample(
        self, dataset: Dataset, part: _Group, event: Array, weights: Array, factor: Array | None
    ) -> Sample:
        squares = weights**2 if dataset.cohort.sampled else weights if self.individual else None
        if factor is not None:
            weights, squares = weights * factor, None if squares is None else squares * factor * factor
        return Sample(part.sets, event, weights, squares)

    def _exposure(
        self, part: _Group, s: int, population: Population | None, sample: Sample
    ) -> Exposure | None:
        if population is None:
            return None
        if s not in part.exposures:
            part.exposures[s] = SharedExposure(population, part.sets, sample.weights, self.estimator.power)
            return part.exposures[s].first
        return part.exposures[s].update(population, sample.weights)

    def _defined(self, sample: Sample, part: _Group, g: int) -> Array:
        """Beyond follow-up a curve is unknown, unless the last to leave all died."""
        occupied = np.flatnonzero(sample.at_risk > 0)
        if not len(occupied):
            return np.zeros(len(part.picks), dtype=bool)
        if part.sets.first is not None:
            start = np.searchsorted(part.sets.times, self.given, side="right")
            gaps = (
                np.flatnonzero(sample.at_risk[start : min(occupied[-1], part.picks.max()) + 1] == 0) + start
            )
            if len(gaps):
                until = part.sets.times[gaps[-1]]
                message = (
                    f"No one is at risk for a time before {until:.4g}{self.describe(g)}, "
                    "so the curve assumes no deaths then."
                )
                warn(
                    EstimateWarning(
                        f"{message} To condition on survival until later, use given=.", f"gap {g}"
                    )
                )
        return (part.picks <= occupied[-1]) | (sample.hazard[occupied[-1]] == 1)

    def describe(self, g: int) -> str:
        return (
            " where "
            + ", ".join(f"{n} is {v!r}" for n, v in zip(self.by, self.groups.labels[g], strict=True))
            if self.by
            else ""
        )
