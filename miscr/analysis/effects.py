"""`standardise`: model-based measures averaged over patients, pooled over imputations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from miscr import limits
from miscr.analysis.congeniality import check_congenial
from miscr.analysis.fitting import Fit
from miscr.analysis.source import as_times, cohort_of, datasets_of, distinct_datasets
from miscr.data import rules
from miscr.data.dataset import Dataset
from miscr.data.variables import as_list
from miscr.effects.contrasts import Contrast, build_contrasts
from miscr.effects.scenarios import Plan, Scenario
from miscr.effects.standardisation import Standardiser, Target
from miscr.errors import EstimateWarning, MiscrError, check_choice, logged, name_rows, warn
from miscr.models.flexible import FlexibleModel
from miscr.numerics.arrays import Array
from miscr.numerics.workers import run_tasks
from miscr.pooling.estimates import Estimates, Style
from miscr.pooling.rubin import Intervals, pool_rows

WHOLE_CURVE_POINTS = 101


@dataclass(frozen=True)
class Request:
    """A measure, the points at which it is wanted, and how its rows are reported."""

    fit: Fit
    plan: Plan
    axis: Array
    causes: list[Any]
    intervals: Intervals
    per: float | None

    @classmethod
    def build(
        cls,
        fit: Fit,
        measure: str,
        times: Any,
        centiles: Any,
        cause: Any,
        intervals: Intervals,
        per: float | None,
    ) -> Request:
        if not isinstance(fit, Fit):
            raise MiscrError(f"Give the result of miscr.fit, not a {type(fit).__name__}.")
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
        if per is not None and not (np.isreal(per) and 0 < per < np.inf):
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

    def check_extrapolation(self, estimates: Array) -> None:
        end = cohort_of(self.fit.data).time.max()
        latest = np.nanmax(estimates, initial=0) if self.plan.name == "centile" else self.axis.max()
        if latest > end * (1 + 1e-9) and isinstance(self.fit.models[self.plan.models[0]], FlexibleModel):
            warn(
                EstimateWarning(
                    f"Results beyond the end of follow-up ({end:.4g}) extrapolate the model's last trend."
                )
            )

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
    over: Any
    weights: Any
    population: bool
    patterns: bool

    def target(self, dataset: Dataset) -> Target:
        cohort, plan = dataset.cohort, self.request.plan
        if self.patterns:
            return Target({}, np.flatnonzero(cohort.weights)[:1], np.ones(1))
        weights = np.ones(len(cohort))
        if isinstance(self.weights, str) and self.weights in dataset.names:
            weights = dataset.variable(self.weights).labels()
        elif self.weights is not None:
            weights = rules.evaluate(self.weights, dataset.frame(), "weights=")
        if self.weights is not None:
            weights = pd.to_numeric(pd.Series(np.asarray(weights)), errors="coerce").to_numpy(dtype=float)
        if self.over is not None:
            weights = np.where(rules.condition(self.over, dataset.frame(), "over="), weights, 0.0)
        if (bad := ~(np.isfinite(weights) & (weights >= 0))).any():
            raise MiscrError(
                f"weights= is missing, negative or no number in {name_rows(cohort.data.index, bad)}. "
                "Correct it."
            )
        rows = np.flatnonzero(weights * cohort.weights)
        if not len(rows):
            raise MiscrError("over= and weights= leave no patients to standardise over. Check their labels.")
        columns = {}
        for name in plan.variables:
            if not all(
                name in part or name not in reads
                for s in self.scenarios
                for part, reads in zip(s, plan.reads, strict=True)
            ):
                values = (
                    cohort.year
                    if name == cohort.roles.start and cohort.year is not None
                    else dataset.complete(name).values
                )
                columns[name] = values[rows]
        return Target(columns, rows, weights[rows])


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
        datasets = fit.datasets
        if over is not None or weights is not None:
            frame = datasets[0].frame()
            reads = rules.inputs(over, frame) | rules.inputs(weights, frame)
            for name in sorted(reads - {cohort_of(fit.data).roles.cause} - set(datasets[0].filled)):
                datasets[0].complete(name)
            check_congenial(fit.data, sorted(reads), False)
            datasets = datasets_of(fit.data) if len(distinct_datasets(fit.data, reads)) > 1 else datasets
        job = _Job(request, datasets, scenarios, over, weights, population, patterns)
        moments = run_tasks(
            _moments, job, range(len(datasets)), n_jobs, len(datasets) > 1 and progress, "Standardising"
        )
        estimates, covariances = (np.array(part) for part in zip(*moments, strict=True))
        request.check_extrapolation(estimates)
        blocks = [request.rows(keys, estimates, np.diagonal(covariances, axis1=2, axis2=3))]
        for c in contrasts:
            p, v = np.array([c.moments(*pair) for pair in moments]).transpose(1, 0, 2)[..., None]
            blocks.append(request.rows([(c.name, c.cause)], p, v, c))
    return request.result(blocks, contrasts, "Predicted" if patterns else "Standardised", notes)


def standardise(
    fit: Fit,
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
            `{"treated": {"cancer": 1, "other": 0}}`, gives separable effects. By default, the data as they
            are.
        contrast: `"difference"`, `"ratio"`, a mapping from names to coefficients or functions, or a list of
            these. Coefficients and functions address curves by scenario, or by `(scenario, cause)`.
        reference: The scenario that others are compared with. By default the first.
        cause: The cause or causes to report.
        centiles: For `"centile"`, the percentages dead.
        over: The subset to average over, as for `impute(where=...)`.
        weights: A column or vector of weights for the average, on top of the cohort's own.
        variance: `"model"` takes the covariates as fixed; `"population"` adds their sampling.
        per: Multiplies the results, as for rates per 1,000. For avoidable deaths, the number of patients;
            by default the cohort's.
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
        request, contrast = (
            replace(request, per=per or cohort_of(fit.data).weights.sum()),
            contrast or "difference",
        )
    scenarios = {None: {}} if at is None else at
    return effects(
        request, scenarios, contrast, reference, n_jobs, progress, over, weights, variance == "population"
    )
