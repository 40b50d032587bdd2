"""The methods paragraph, written from what was done."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from miscr.analysis.source import cohort_of
from miscr.imputation.draws import SAMPLER
from miscr.imputation.result import Imputations
from miscr.models.specs import Cox, RoystonParmar
from miscr.report.contents import Report
from miscr.results.estimates import Estimates
from miscr.version import __version__

_METHODS = {
    "pmm": "predictive mean matching",
    "normal": "Bayesian linear regression",
    "log-normal": "Bayesian linear regression of the logarithm",
    "logistic": "Bayesian logistic regression",
    "multinomial": "Bayesian multinomial regression",
    "ordinal": "Bayesian proportional-odds regression",
    "tree": "a bootstrapped tree",
    "forest": "a bootstrapped random forest",
}
_SCALES = {"cloglog": "complementary log-log", "loglog": "log-log"}


def _joined(items: Iterable[Any]) -> str:
    *most, last = [str(item) for item in dict.fromkeys(items)]
    return f"{', '.join(most)} and {last}" if most else last


def _imputation(imp: Imputations) -> Iterator[str]:
    spec, roles = imp.specification(), imp.cohort.roles
    yield (
        f"Missing values were imputed {imp.m} times by chained equations, with {spec.iterations} iterations."
    )
    by_method: dict[str, list[str]] = {}
    for name, how in imp.imputed.items():
        by_method.setdefault(_METHODS.get(how.method, how.method), []).append(name)
    yield (
        "We used " + "; ".join(f"{method} for {_joined(names)}" for method, names in by_method.items()) + "."
    )
    if spec.compatible_with is not None:
        yield "The imputations were compatible with the analysis models (SMC-FCS)."
    elif spec.predictors:
        yield "Each variable had its own predictors, as the table of imputation models lists."
    else:
        if roles.cause in imp.imputed:
            yield (
                "The cause of death was imputed among the dead, from the covariates and log follow-up time."
            )
        if imp.imputed.keys() - {roles.cause}:
            yield (
                "Each covariate was imputed from the others, the log time of death, "
                "and an indicator and the Nelson-Aalen hazard of each cause."
            )
        yield "Splines and interactions were added to these models as far as the data supported them."
        if spec.life_table is not None and imp.imputed.keys() - {
            roles.cause,
            roles.age,
            *spec.life_table.strata,
        }:
            yield "Expected mortality was a predictor of the covariates."
    if imp.sampler < SAMPLER:
        yield "Some chains came from miscr 0.1, whose models had none of these additions."
    if spec.where:
        yield f"We imputed {_joined(spec.where)} only where applicable."
    if spec.derived:
        yield f"We derived {_joined(spec.derived)} from the imputed values."
    shifts = [f"{shift.delta:g} in {shift.variable}" for shift in spec.delta]
    yield "This assumes that data are missing at random" + (
        f", apart from a shift of {_joined(shifts)}." if shifts else "."
    )


def _model(model: Any, cause: Any) -> str:
    spec, outcome = model.spec, "all deaths" if cause is None else f"cause {cause}"
    if isinstance(spec, RoystonParmar):
        kind = f"Royston-Parmar {'excess-hazard ' * (spec.life_table is not None)}model"
        detail = f"{spec.scale.replace('_', ' ')} scale, {len(model.terms.knots[0]) - 1} df"
        detail += f", time-dependent effects of {_joined(spec.tvc)}" if spec.tvc else ""
    elif isinstance(spec, Cox):
        kind, detail = (
            "Cox model",
            f"{spec.ties.capitalize()} ties"
            + (f", stratified by {_joined(model.strata)}" if model.strata else ""),
        )
    else:
        kind, detail = "Fine-Gray model", "sandwich variance"
        if model.censoring:
            detail += f", censoring estimated by {_joined(model.censoring)}"
    return f"a {kind} for {outcome} ({spec.formula}; {detail})"


def _sentences(report: Report) -> Iterator[str]:
    cohort, data = cohort_of(report.data), report.data
    yield (
        f"We analysed {len(cohort):,} {'weighted rows' if cohort.roles.weights else 'patients'} "
        f"with {np.count_nonzero(cohort.event):,} deaths."
    )
    if cohort.entry is not None:
        yield "Entry was delayed."
    if cohort.roles.is_completed("time"):
        yield "Times were recorded in completed units, and half a unit was added."
    if cohort.roles.max_time is not None:
        yield f"Follow-up was censored at {cohort.roles.max_time:g} {cohort.roles.time_unit}."
    if pooled := isinstance(data, Imputations) and bool(data.imputed):
        assert isinstance(data, Imputations)
        yield from _imputation(data)
    for model in report.fits.values():
        yield f"We fitted {_joined(map(_model, model.models, model.causes))}."
        if model.penalised:
            yield "A likelihood without a finite maximum was given a weak quadratic penalty."
    results = [r for r in report.estimates.values() if isinstance(r, Estimates) and "result" not in r.keys]
    if results:
        yield f"The estimates are: {'; '.join(dict.fromkeys(r.title for r in results))}."
        scales = _joined(_SCALES.get(scale, scale) for r in results for scale in r.frame["scale"].unique())
        levels = _joined(f"{100 * r.level:g}%" for r in results)
        how = "Estimates were pooled by Rubin's rules, and" if pooled else "The"
        yield (
            f"{how} {levels} confidence intervals were formed on the scale that each table names ({scales})."
        )
    if report.table is not None:
        yield f"Expected mortality came from a life table of {report.table.extent}" + (
            f", by {_joined(report.table.strata)}." if report.table.strata else "."
        )
        if cohort.roles.birth is not None:
            yield "It was entered at the exact age, from the date of birth."
        elif cohort.age_offset:
            yield "It was entered at the age in completed years plus half a year."
    if report.sensitivity:
        yield (
            "The sensitivity analyses are: "
            f"{'; '.join(dict.fromkeys(f.title for f in report.sensitivity.values()))}."
        )
    yield f"All analyses used miscr {__version__}."


def methods_paragraph(report: Report) -> str:
    return " ".join(_sentences(report))
