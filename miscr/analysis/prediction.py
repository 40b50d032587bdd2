"""`Fit.predict`: measures for given covariate patterns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from miscr import limits
from miscr.analysis.effects import Request, effects
from miscr.analysis.fitted import Fitted
from miscr.data.variables import Variable, get_column
from miscr.effects.measures import MEASURES
from miscr.effects.scenarios import AGE, Plan
from miscr.errors import MiscrError, check_choice, listing, logged, name_rows
from miscr.models.cox import CoxModel
from miscr.numerics.arrays import Array
from miscr.numerics.workers import run_tasks
from miscr.pooling.rubin import Intervals
from miscr.results.estimates import Estimates


def _as_frame(patterns: Any) -> pd.DataFrame:
    if isinstance(patterns, Mapping) and patterns:
        if all(isinstance(value, Mapping) for value in patterns.values()):
            return pd.DataFrame(list(patterns.values()), index=list(patterns))
        lengths = {len(value) for value in patterns.values() if np.ndim(value)}
        if len(lengths) > 1:
            raise MiscrError(
                f"The patterns' columns have {listing(sorted(lengths))} values. Give as many in each."
            )
        patterns = pd.DataFrame(patterns, index=None if lengths else [0])
    if not isinstance(patterns, pd.DataFrame) or not len(patterns):
        raise MiscrError("Give the patterns as a DataFrame, or as {'name': {'age': 70, 'sex': 'female'}}.")
    if patterns.index.has_duplicates:
        raise MiscrError(
            "The patterns' index names the results' rows, but it has repeats. Use reset_index()."
        )
    return patterns


def _encoded(plan: Plan, key: str, column: pd.Series) -> Array:
    if plan.variables[key].levels is None and column.dtype.kind in "fiu":
        offset = plan.age_offset if key == AGE else 0.0
        return Variable.encode(str(column.name), column).values + offset
    if plan.variables[key].levels is None and column.dtype.kind == "M":
        return Variable.encode(str(column.name), column).values
    codes, labels = pd.factorize(column)
    return np.array([plan.encode(key, label) for label in labels])[codes]


def _predicted(shared: tuple[Request, dict[str, Array], int, bool], i: int) -> tuple[Array, Array]:
    request, columns, n, se = shared
    return request.standardiser(request.fit.datasets[i], i).predicted(columns, n, se)


def predict(
    fit: Fitted,
    patterns: Any,
    measure: str | None,
    se: bool,
    *,
    times: Any,
    centiles: Any,
    cause: Any,
    contrast: Any,
    reference: Any,
    per: float | None,
    level: float,
    scale: str | None,
    distribution: str,
    n_jobs: int | None,
) -> Estimates:
    """What `Fit.predict` does. The defaults are there."""
    check_choice("measure", measure, [None, "hazard_ratio", *MEASURES])
    frame, ratio = _as_frame(patterns), measure == "hazard_ratio"
    measure = measure or ("survival" if fit.causes == [None] else "cif")
    if ratio:
        if any(isinstance(model, CoxModel) for model in fit.models):
            raise MiscrError(
                "A Cox or Fine-Gray hazard ratio is constant. Use coefficients(exponentiate=True)."
            )
        excess = getattr(fit.models[0].spec, "life_table", None) is not None
        measure, contrast = (
            "excess_hazard" if excess else "hazard" if fit.causes == [None] else "net_hazard",
            "ratio",
        )
    request = Request.build(fit, measure, times, centiles, cause, Intervals(level, scale, distribution), per)
    plan = request.plan
    variables = list(dict.fromkeys(variable.name for variable in plan.variables.values()))
    for name in variables:
        if (absent := get_column(frame, name).isna()).any():
            raise MiscrError(
                f"The patterns lack column {name!r} in {name_rows(frame.index, absent)}. "
                "Give every covariate."
            )
    split = [
        name
        for name in variables
        if frame[name].dtype == object and any(isinstance(v, Mapping) for v in frame[name])
    ]
    if contrast is not None or reference is not None or split or measure == "avoidable_deaths":
        if measure == "avoidable_deaths":
            raise MiscrError("Avoidable deaths are a total over patients. Use standardise.")
        for name in split:
            wanted = {
                label
                for label, reads in zip(request.plan.labels, request.plan.reads, strict=True)
                if any(variable.name == name for variable in reads.values())
            }
            if any(isinstance(value, Mapping) and not wanted <= value.keys() for value in frame[name]):
                raise MiscrError(f"A pattern must give {name!r} for each of {listing(wanted)}.")
        at = {
            label: {name: frame[name].iloc[i] for name in variables}
            for i, label in enumerate(frame.index[: limits.SCENARIOS + 1])
        }
        result = effects(request, at, contrast, reference, n_jobs, patterns=True)
        if ratio:
            rows = result.frame[result.is_contrast()].reset_index(drop=True)
            return replace(
                result, title="Hazard ratio", frame=rows, style=replace(result.style, label="Hazard ratio")
            )
        return result
    size = len(fit.datasets) * len(frame) * len(request.axis) * len(request.plan.causes)
    limits.check_size("Predictions to pool", size, limits.RESULT_CELLS, "Give times=, or fewer patterns.")
    with logged() as notes:
        columns = {key: _encoded(plan, key, frame[variable.name]) for key, variable in plan.variables.items()}
        shared = request, columns, len(frame), se
        results = run_tasks(_predicted, shared, range(len(fit.datasets)), n_jobs)
        p, v = (
            np.array(part).reshape(len(results), len(request.axis), -1) for part in zip(*results, strict=True)
        )
        request.check_extrapolation(p, averaged=False)
        rows = request.rows([(label, c) for label in frame.index for c in request.plan.causes], p, v)
    return request.result([rows], [], "Predicted", [*request.near_one(rows), *notes])
