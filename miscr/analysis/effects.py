"""`standardise`: model-based measures averaged over patients, pooled over imputations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from miscr import limits
from miscr.analysis.blanks import undefined_contrast
from miscr.analysis.congeniality import check_congenial
from miscr.analysis.fitted import Fitted
from miscr.analysis.source import as_times, cohort_of, datasets_of, distinct_datasets
from miscr.analysis.target import Selection
from miscr.data import rules
from miscr.data.dataset import Dataset
from miscr.data.population import life_table_columns
from miscr.data.variables import as_list
from miscr.effects import measures
from miscr.effects.contrasts import Contrast, build_contrasts
from miscr.effects.scenarios import Plan, Scenario
from miscr.effects.standardisation import Standardiser, Target
from miscr.errors import EstimateWarning, MiscrError, check_choice, is_number, logged, warn
from miscr.models.flexible import FlexibleModel
from miscr.numerics.arrays import Array
from miscr.numerics.workers import run_tasks
from miscr.pooling.rubin import Intervals, pool_rows
from miscr.results.estimates import Estimates, Style

WHOLE_CURVE_POINTS = 101
_NEGLIGIBLE_GAP = 0.01
"""A start without anyone at risk is not warned of, if it is a smaller share of the time asked for."""

_SWITCHED = {
    (True, True): (
        "in both the excess hazard and the life table. "
        "For the excess hazard alone, give {{{column!r}: {{'excess': value}}}}."
    ),
    (True, False): "in the excess hazard only, and not in the life table.",
    (False, True): "in the life table only, and not in the excess hazard.",
    (False, False): "in neither the excess hazard nor the life table, so that changes nothing.",
}


@dataclass(frozen=True)
class Request:
    """A measure, the points at which it is wanted, and how its rows are reported."""

    fit: Fitted
    plan: Plan
    axis: Array
    causes: list[Any]
    intervals: Intervals
    per: float | None

    @classmethod
    def build(
        cls,
        fit: Fitted,
        measure: str,
        times: Any,
        centiles: Any,
        cause: Any,
        intervals: Intervals,
        per: float | None,
    ) -> Request:
        if not isinstance(fit, Fitted):
            raise MiscrError(f"Give the result of miscr.fit, not a {type(fit).__name__}.")
        fit.refresh()
        plan, end = Plan.build(measure, fit.models, fit.datasets[0], cause), cohort_of(fit.data).time.max()
        if (measure == "centile") != (centiles is not None) or (measure == "centile" and times is not None):
            raise MiscrError(
                "The measure 'centile' takes centiles=, such as [25, 50]; all others take times=."
            )
        if measure == "centile":
            axis = as_times(centiles, limits.MODEL_TIMES, "centiles")
            if not np.all((axis > 0) & (axis < 100)):
                raise MiscrError("centiles= are percentages dead, between 0 and 100.")
        elif times is None:
            axis = np.linspace(0, end, WHOLE_CURVE_POINTS)[int(measure.endswith("hazard")) :]
        else:
            axis = as_times(times, limits.MODEL_TIMES)
        if per is not None and not (is_number(per) and 0 < per < np.inf):
            raise MiscrError(f"per= must be a positive number, such as 1000, not {per!r}.")
        for label in as_list(cause):
            check_choice("cause", label, plan.causes)
        return cls(fit, plan, axis, as_list(cause) or plan.causes, intervals, per)

    def standardiser(self, dataset: Dataset, i: int) -> Standardiser:
        solutions = self.fit.solutions
        return Standardiser(
            self.plan, self.fit.models, solutions[min(i, len(solutions) - 1)], dataset, self.axis
        )

    def scenarios(self, at: Mapping[Any, Mapping[str, Any]]) -> list[Scenario]:
        known = [name for model in self.fit.models for name in model.variables]
        return self.plan.scenarios(at, known, self.fit.causes)

    def what_was_switched(
        self, at: Mapping[Any, Mapping[str, Any]], scenarios: Sequence[Scenario]
    ) -> list[str]:
        """For each scenario that sets a column of the life table, whether the table followed."""
        table, dataset = getattr(self.fit.models[0].spec, "life_table", None), self.fit.datasets[0]
        if table is None:
            return []
        in_table = life_table_columns(dataset, table)
        if table.dated:
            in_table.append(str(dataset.cohort.roles.start))
        sentences = []
        for (name, settings), scenario in zip(at.items(), scenarios, strict=True):
            for column in (column for column in settings if column in in_table):
                parts = {
                    label
                    for label, values in zip(self.plan.labels, scenario, strict=True)
                    if any(self.plan.variables[key].name == column for key in values)
                }
                where = _SWITCHED["excess" in parts, "expected" in parts].format(column=column)
                sentences.append(f"Scenario {name!r} sets {column!r} {where}")
        return sentences

    def check_extrapolation(self, estimates: Array, averaged: bool) -> None:
        """Warn of results that rest on times at which no one was at risk."""
        end = cohort_of(self.fit.data).time.max()
        latest = np.nanmax(estimates, initial=0) if self.plan.name == "centile" else self.axis.max()
        if latest > end * (1 + 1e-6) and isinstance(self.fit.models[self.plan.models[0]], FlexibleModel):
            message = f"Results beyond the end of follow-up ({end:.4g}) extrapolate the model's last trend."
            warn(EstimateWarning(message))
        first = self._first_entry()
        own_hazard = self.plan.measure.formula is measures.hazard and not averaged
        if first > _NEGLIGIBLE_GAP * latest and latest > 0 and not (own_hazard and self.axis.min() >= first):
            message = (
                f"No one is at risk before time {first:.4g}, so the data say nothing of survival from time "
                "0. A Cox model assumes no deaths until then, and a Royston-Parmar model extrapolates. "
                "Report hazards, or survival from a later time s, as S(t) / S(s) of one covariate pattern."
            )
            warn(EstimateWarning(message))

    def near_one(self, rows: pd.DataFrame) -> list[str]:
        """A remark, if a model's relative survival is too near 1 for an interval that ends below it."""
        if self.plan.measure.acts != "excess" or self.plan.measure.quantity != "probability":
            return []
        reaches_one = rows["estimate"] + self.intervals.z * rows["se"] > 1
        if not (reaches_one & (rows["upper"] <= 1)).any():
            return []
        return [
            "Some estimates can't be told from 1. A model's relative survival stays below 1, so there it "
            "tends to be too low, and its interval to miss the truth. Compare with miscr.pohar_perme."
        ]

    def _first_entry(self) -> float:
        """The time by which someone has entered, in every stratum."""
        dataset = self.fit.datasets[0]
        cohort = dataset.cohort
        if cohort.entry is None:
            return 0.0
        entries = pd.Series(np.where(cohort.weights > 0, cohort.entry, np.nan))
        firsts = [entries.min()]
        for model in (self.fit.models[k] for k in self.plan.models):
            if strata := dataset.columns(getattr(model, "strata", ())):
                firsts.append(entries.groupby(list(strata.values())).min().max())
        return float(max(firsts))

    def rows(
        self, labels: Sequence[tuple[Any, Any]], p: Array, v: Array, contrast: Contrast | None = None
    ) -> pd.DataFrame:
        """Pooled rows from arrays of data sets by times by (scenario, cause) labels."""
        quantity = self.plan.measure.quantity if contrast is None else contrast.quantity
        intervals = self.intervals if contrast is None else replace(self.intervals, scale=None)
        p, v = (x.transpose(0, 2, 1).reshape(len(x), -1) for x in (p, v))
        values = pool_rows(p, v, quantity, intervals)
        if self.per is not None and (contrast is None or contrast.linear):
            values |= {
                name: values[name] * self.per for name in ("estimate", "se", "lower", "upper", "mc_error")
            }
        scenarios, causes = (
            pd.Series(part, dtype=object).repeat(len(self.axis)).to_numpy()
            for part in zip(*labels, strict=True)
        )
        axis = {"centile" if self.plan.name == "centile" else "time": np.tile(self.axis, len(labels))}
        return pd.DataFrame({"cause": causes, "scenario": scenarios, **axis, **values})

    def result(
        self, blocks: list[pd.DataFrame], contrasts: Sequence[Contrast], prefix: str, notes: Sequence[str]
    ) -> Estimates:
        frame = pd.concat(blocks, ignore_index=True)
        rank = pd.Index([*self.causes, *[None] * (None not in self.causes)], dtype=object).get_indexer(
            frame["cause"].to_numpy()
        )
        frame = frame.iloc[np.flatnonzero(rank >= 0)[np.argsort(rank[rank >= 0], kind="stable")]]
        frame = (
            frame.drop(columns=[key for key in ("cause", "scenario") if frame[key].isna().all()])
            .reset_index(drop=True)
            .infer_objects()
        )
        keys = tuple(key for key in ("cause", "scenario", "time", "centile") if key in frame)
        label = self.plan.measure.label + (f" per {self.per:,g}" if self.per else "")
        ratios = bool(contrasts) and all(c.quantity == "positive" for c in contrasts)
        style = Style(
            label,
            cohort_of(self.fit.data).roles.time_unit,
            contrasts=tuple(c.name for c in contrasts),
            ratios=ratios,
        )
        return Estimates(
            f"{prefix} {label[0].lower()}{label[1:]}",
            frame,
            keys,
            self.fit.m,
            self.intervals.level,
            style,
            (*self.fit.notes, *notes),
        )


@dataclass(frozen=True)
class _Job:
    request: Request
    datasets: list[Dataset]
    scenarios: list[Scenario]
    selection: Selection | None
    population: bool

    def target(self, dataset: Dataset) -> Target:
        cohort, plan = dataset.cohort, self.request.plan
        if self.selection is None:
            return Target({}, np.flatnonzero(cohort.weights)[:1], np.ones(1))
        weights = self.selection.row_weights(dataset)
        rows = np.flatnonzero(weights * cohort.weights)
        columns = plan.observed(dataset, plan.left_free(self.scenarios))
        return Target({key: values[rows] for key, values in columns.items()}, rows, weights[rows])


def _moments(job: _Job, i: int) -> tuple[Array, Array]:
    dataset = job.datasets[i]
    return job.request.standardiser(dataset, i).standardised(
        job.scenarios, job.target(dataset), job.population
    )


def effects(
    request: Request,
    at: Mapping[Any, Mapping[str, Any]],
    contrast: Any,
    reference: Any,
    n_jobs: int | None,
    progress: bool | None = False,
    over: Any = None,
    weights: Any = None,
    population: bool = False,
    patterns: bool = False,
) -> Estimates:
    """Scenarios and their contrasts. With `patterns`, each scenario sets every covariate."""
    fit, plan, scenarios = request.fit, request.plan, request.scenarios(at)
    keys = [(name, cause) for name in at for cause in plan.causes]
    if reference is not None and contrast is None:
        raise MiscrError("reference= needs contrast=.")
    contrasts = build_contrasts(contrast, keys, reference, reverse=plan.name == "avoidable_deaths")
    limits.check_size(
        "Covariances to pool",
        fit.m * len(request.axis) * len(keys) ** 2,
        limits.RESULT_CELLS,
        "Ask for fewer times or scenarios.",
    )
    with logged() as notes:
        datasets, selection, remarks = fit.datasets, None, []
        if not patterns:
            selection = Selection.of(
                datasets[0], over, weights, patients_differ=bool(plan.left_free(scenarios))
            )
            check_congenial(fit.data, sorted(selection.reads, key=str), False)
            if len(distinct_datasets(fit.data, selection.reads)) > 1:
                datasets = datasets_of(fit.data)
            if selection.remark is not None:
                remarks.append(selection.remark)
            remarks += request.what_was_switched(at, scenarios)
            if plan.name == "avoidable_deaths" and request.per is None:
                counted = selection.row_weights(datasets[0]) @ datasets[0].cohort.weights
                request = replace(request, per=float(counted))
        job = _Job(request, datasets, scenarios, selection, population)
        moments = run_tasks(
            _moments, job, range(len(datasets)), n_jobs, len(datasets) > 1 and progress, "Standardising"
        )
        estimates, covariances = (np.array(part) for part in zip(*moments, strict=True))
        request.check_extrapolation(estimates, averaged=not patterns)
        blocks = [request.rows(keys, estimates, np.diagonal(covariances, axis1=2, axis2=3))]
        remarks += request.near_one(blocks[0])
        for c in contrasts:
            p, v = np.array([c.moments(*pair) for pair in moments]).transpose(1, 0, 2)[..., None]
            blocks.append(request.rows([(c.name, c.cause)], p, v, c))
            undefined = ~np.isfinite(p).all(axis=(0, 2)) & np.isfinite(estimates[:, :, c.inputs]).all(
                axis=(0, 2)
            )
            if undefined.any():
                remarks.append(undefined_contrast(c.name, request.axis[undefined]))
    prefix = "Predicted" if patterns else "Standardised"
    return request.result(blocks, contrasts, prefix, [*dict.fromkeys(remarks), *notes])


def standardise(
    fit: Fitted,
    measure: str,
    *,
    times: Any = None,
    at: Mapping[Any, Mapping[str, Any]] | None = None,
    contrast: Any = None,
    reference: Any = None,
    cause: Any = None,
    centiles: Any = None,
    over: rules.Rule | None = None,
    weights: rules.Rule | None = None,
    variance: str = "model",
    per: float | None = None,
    level: float = 0.95,
    scale: str | None = None,
    distribution: str = "t",
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Estimates:
    """A measure predicted for each patient under each scenario, and averaged.

    Args:
        fit: The result of `miscr.fit`.
        measure: Of all causes together: `"survival"`, `"failure"`, `"hazard"`, `"rmst"`, `"centile"`,
            `"total_time_lost"`. By cause, with the others competing: `"cif"`, `"time_lost"`. By cause, with
            the others eliminated: `"net_failure"`, `"net_survival"`, `"net_hazard"`. From an excess-hazard
            model also: `"relative_survival"`, `"excess_hazard"`, `"crude_probability"`, `"life_lost"`,
            `"avoidable_deaths"`.
        times: Where to estimate, in this order. By default 101 times across the follow-up.
        at: Named scenarios, each setting some columns for everyone. A value for each cause, as in
            `{"treated": {"cancer": 1, "other": 0}}`, gives separable effects. The parts of an excess-hazard
            model are `"excess"` and `"expected"`. By default, the data as they are.
        contrast: `"difference"`, `"ratio"`, a mapping from names to coefficients or functions, or a list of
            these. Coefficients and functions address curves by scenario, or by `(scenario, cause)`.
        reference: The scenario that others are compared with. By default the first.
        cause: The cause or causes to report.
        centiles: For `"centile"`, the percentages dead.
        over: The subset to average over, as for `impute(where=...)`. By default everyone; under delayed
            entry, those who enter at time 0.
        weights: A column or vector of weights for the average, on top of the cohort's own.
        variance: `"model"` takes the covariates as fixed; `"population"` adds their sampling.
        per: Multiplies the results, as for rates per 1,000. For avoidable deaths, the number of patients;
            by default those averaged over.
        level: The confidence level.
        scale: The scale of the scenarios' rows. Contrasts keep their own.
        distribution: `"t"` for Rubin's t, or `"normal"`.
        n_jobs: Workers for the data sets.
        progress: Show a progress bar. By default, on a terminal only.
    """
    check_choice("variance", variance, ["model", "population"])
    request = Request.build(fit, measure, times, centiles, cause, Intervals(level, scale, distribution), per)
    if measure == "avoidable_deaths":
        if per is None and (over is not None or weights is not None):
            raise MiscrError(
                "With over= or weights=, give the number of patients for avoidable deaths in per=."
            )
        contrast = contrast or "difference"
    scenarios = {None: {}} if at is None else at
    return effects(
        request, scenarios, contrast, reference, n_jobs, progress, over, weights, variance == "population"
    )
