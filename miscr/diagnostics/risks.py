"""Absolute risks: their calibration, and Austin et al.'s (2022) comparison of three ways to predict them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from miscr.analysis.effects import Request
from miscr.analysis.fitting import Fit, fit
from miscr.analysis.nonparametric import aalen_johansen, kaplan_meier
from miscr.analysis.source import Data, as_times, cohort_of, datasets_of
from miscr.data.cohort import Cohort
from miscr.data.dataset import Cells
from miscr.data.variables import Variable
from miscr.diagnostics import risk_figures
from miscr.errors import MiscrError, check_count, logged
from miscr.imputation.result import Imputations
from miscr.models.specs import Cox, FineGray
from miscr.numerics.arrays import Array
from miscr.numerics.workers import run_tasks
from miscr.pooling.rubin import Intervals
from miscr.results.estimates import combine
from miscr.results.findings import Findings

_GROUP = "<risk group>"


def _own_risks(request: Request, i: int) -> Array:
    dataset = request.fit.datasets[i]
    columns = request.plan.observed(dataset, request.plan.variables)
    return request.standardiser(dataset, i).predicted(columns, len(dataset.cohort), False)[0][0]


def _risks(model: Fit, time: float, n_jobs: int | None) -> dict[Any, Array]:
    """For each cause, the cohort's own risks as data sets by patients."""
    measure = "failure" if isinstance(model, Fit) and model.causes == [None] else "cif"
    request = Request.build(model, measure, [time], None, None, Intervals(), None)
    risks = np.array(run_tasks(_own_risks, request, range(len(model.datasets)), n_jobs))
    if np.isnan(risks).any():
        raise MiscrError(
            f"There are no risks at time {time:g}, which is beyond follow-up. Give an earlier time."
        )
    return {cause: risks[:, :, k] for k, cause in enumerate(request.plan.causes)}


def _risk_groups(risk: Array, weights: Array, groups: int) -> Array:
    """Groups by mid-rank in each data set, so equal risks stay together. One that is ever empty joins the
    next.
    """
    codes, occupied = np.empty(risk.shape, dtype=np.intp), np.empty((len(risk), groups), dtype=bool)
    for i, own in enumerate(risk):
        position = np.unique(own.round(9), return_inverse=True)[1]
        mass = np.bincount(position, weights) / weights.sum()
        codes[i] = np.minimum((np.cumsum(mass) - mass / 2) * groups, groups - 1).astype(np.intp)[position]
        occupied[i] = np.bincount(codes[i], weights, groups) > 0
    merged, number, first = np.empty(groups, dtype=np.intp), 0, 0
    for g in range(groups):
        merged[g] = number
        if occupied[:, first : g + 1].any(axis=1).all():
            number, first = number + 1, g + 1
    return np.minimum(merged, number - 1)[codes]


def _mean_risks(cohort: Cohort, risk: Array, codes: Array) -> Array:
    """Each group's mean. The observed risk is that from diagnosis, so late entrants count only if all are."""
    weights = np.broadcast_to(cohort.weights, risk.shape)
    if cohort.entry is not None:
        from_start = weights * (cohort.entry == 0)
        has_some = np.bincount(codes.ravel(), from_start.ravel()) > 0
        weights = np.where(has_some[codes], from_start, weights)
    return np.bincount(codes.ravel(), (risk * weights).ravel()) / np.bincount(codes.ravel(), weights.ravel())


def _calibrated(
    data: Data, risks: Mapping[Any, Array], time: float, groups: int, level: float
) -> pd.DataFrame:
    check_count("groups", groups, 2, 100)
    cohort, m, blocks = cohort_of(data), len(datasets_of(data)), []
    for cause, risk in risks.items():
        weights = np.broadcast_to(cohort.weights, risk.shape)
        codes = _risk_groups(risk, cohort.weights, groups)
        mass = np.bincount(codes.ravel(), weights.ravel())
        cells = Cells(
            Variable(_GROUP, codes[0] + 1.0),
            np.arange(len(cohort)),
            np.broadcast_to(codes + 1.0, (m, len(cohort))),
            True,
        )
        source = (
            data
            if isinstance(data, Imputations)
            else Imputations(cohort, 1, {}, None, {}, {}, pd.DataFrame())
        )
        grouped = replace(source, cells={**source.cells, _GROUP: cells}, spec=None)
        if cause is None:
            seen = kaplan_meier(grouped, by=_GROUP, times=[time], level=level, scale="loglog").frame
            seen = seen.assign(
                estimate=1 - seen["estimate"], lower=1 - seen["upper"], upper=1 - seen["lower"]
            )
        else:
            seen = aalen_johansen(grouped, cause=cause, by=_GROUP, times=[time], level=level).frame
        keys = {
            "cause": "any" if cause is None else cause,
            "group": seen[_GROUP],
            "patients": mass / len(risk),
        }
        predicted = _mean_risks(cohort, risk, codes)
        blocks.append(
            pd.DataFrame(
                {
                    **keys,
                    "predicted": predicted,
                    "observed": seen["estimate"],
                    "lower": seen["lower"],
                    "upper": seen["upper"],
                }
            )
        )
    return pd.concat(blocks, ignore_index=True)


def _one_time(time: Any) -> float:
    if len(times := as_times(time, what="time")) != 1:
        raise MiscrError("Give one time, the horizon of the risks.")
    return float(times[0])


def calibration(
    fit: Fit, time: float, *, groups: int = 10, level: float = 0.95, n_jobs: int | None = None
) -> Findings:
    """Mean predicted risk against the Aalen-Johansen estimate, in groups of predicted risk.

    Args:
        fit: The result of `miscr.fit`. The risks are those of its own patients.
        time: The horizon.
        groups: The number of groups; deciles by default.
        level: The confidence level of the observed risks.
        n_jobs: Workers for the data sets.
    """
    with logged() as notes:
        risks = _risks(fit, _one_time(time), n_jobs)
        frame = _calibrated(fit.data, risks, _one_time(time), groups, level)
    return Findings(
        f"Calibration at time {_one_time(time):g}",
        frame,
        {"calibration": partial(risk_figures.calibration, frame)},
        notes=tuple(notes),
    )


def compare_risk_models(
    data: Data,
    formula: str,
    time: float,
    *,
    censoring: Any = None,
    groups: int = 10,
    level: float = 0.95,
    n_jobs: int | None = None,
) -> Findings:
    """Each patient's risks from Fine-Gray, cause-specific Cox and all-cause Cox models, side by side.

    The main table summarises the differences. `tables` has `"above_one"`, `"hazard_ratios"`, `"calibration"`
    and `"risks"` (one row per patient, averaged over imputations). The figures are `"causes"`, `"totals"`
    and `"calibration"`.

    Args:
        data: A cohort, or its imputations.
        formula: The covariates of all the models.
        time: The horizon.
        censoring: The censoring groups of the Fine-Gray models.
        groups: The number of groups for calibration.
        level: The confidence level.
        n_jobs: Workers for the data sets.
    """
    cohort, time = cohort_of(data), _one_time(time)
    causes = [cohort.causes[k - 1] for k in cohort.cause_codes()]
    if len(causes) < 2:
        raise MiscrError(
            f"Column {cohort.roles.cause!r} has one cause, so nothing competes. Use calibration."
        )
    with logged() as notes:
        specs: dict[str, Any] = {
            "cause-specific": Cox(formula),
            "Fine-Gray": FineGray(formula, censoring=censoring),
        }
        fits = {name: fit(data, dict.fromkeys(causes, spec), n_jobs=n_jobs) for name, spec in specs.items()}
        each = {name: _risks(model, time, n_jobs) for name, model in fits.items()}
        overall = _risks(fit(data, Cox(formula), n_jobs=n_jobs), time, n_jobs)[None]
        calibrated = pd.concat(
            {name: _calibrated(data, risks, time, groups, level) for name, risks in each.items()},
            names=["model"],
        )
    totals = {name: np.sum(list(risks.values()), axis=0) for name, risks in each.items()}
    columns = {f"{name}: {cause}": risk for name, risks in each.items() for cause, risk in risks.items()}
    columns |= {f"{name} total": total for name, total in totals.items()} | {"all-cause Cox": overall}
    risks = pd.DataFrame({name: risk.mean(axis=0) for name, risk in columns.items()}, index=cohort.data.index)
    pairs = [(f"cause-specific: {cause}", f"Fine-Gray: {cause}") for cause in causes] + [
        ("all-cause Cox", f"{name} total") for name in totals
    ]
    weights = cohort.weights
    quartiles = [
        np.quantile(risks[a] - risks[b], [0, 0.25, 0.5, 0.75, 1], weights=weights, method="inverted_cdf")
        for a, b in pairs
    ]
    frame = pd.DataFrame(
        quartiles, columns=["minimum", "lower_quartile", "median", "upper_quartile", "maximum"]
    )
    frame.insert(0, "difference", [f"{a} minus {b}" for a, b in pairs])
    above = pd.DataFrame(
        [(name, ((total > 1 + 1e-12) @ weights).mean(), total.max()) for name, total in totals.items()],
        columns=["model", "patients", "largest_total"],
    )
    above.insert(2, "share", above["patients"] / weights.sum())
    ratios = combine(
        {name: model.coefficients(exponentiate=True, level=level) for name, model in fits.items()}
    )
    tables = {
        "above_one": above,
        "hazard_ratios": ratios.table(["result", "cause"]).reset_index(),
        "calibration": calibrated.reset_index("model").reset_index(drop=True),
        "risks": risks,
    }
    figures = {
        "causes": partial(risk_figures.agreement, risks, pairs[:-2]),
        "totals": partial(risk_figures.agreement, risks, pairs[-2:]),
        "calibration": partial(risk_figures.calibration, tables["calibration"]),
    }
    return Findings(
        f"Differences between predicted risks at time {time:g}", frame, figures, tables, tuple(notes)
    )
