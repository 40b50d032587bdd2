"""Warn where an analysis asks more than the imputation models knew."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from miscr.analysis.source import Data
from miscr.data.dataset import Dataset
from miscr.errors import ImputationWarning, listing, warn
from miscr.imputation.methods import PARAMETRIC_NAMES
from miscr.imputation.result import Imputations
from miscr.models.design import Design, formula_terms
from miscr.models.family import by_cause, time_varying
from miscr.numerics.arrays import is_step_function

_NEGLIGIBLE = 0.05
"""A term is not questioned if a smaller share of its variable was imputed: it shrinks by at most as much."""

_REMEDY = (
    "Impute with compatible_with= the models of this analysis: miscr.impute(..., compatible_with=models)."
)


def _targets(imp: Imputations, names: Iterable[str], by_cause: bool) -> list[str]:
    """The imputed variables on which these columns depend, and the cause if it counts."""
    reads = {source for name in names for source in (name, *imp.follows.get(name, ()))}
    return [name for name in imp.imputed if name in reads or (by_cause and name == imp.cohort.roles.cause)]


def _groups_of(dataset: Dataset, name: str, measurement: str) -> bool:
    """Whether a column only cuts a measurement into ranges, as age groups do."""
    if name in dataset.filled or measurement in dataset.filled:
        return False
    measured = dataset.variable(measurement)
    return measured.levels is None and is_step_function(dataset.variable(name).values, of=measured.values)


def _stand_ins(imp: Imputations, target: str, name: str) -> set[str]:
    """The variables through which a target's model knows a column. There are none if it doesn't."""
    how, sources = imp.imputed[target], set(imp.follows.get(name, ()))
    used = {target, *how.predictors}
    used |= {source for predictor in used for source in imp.follows.get(predictor, ())}
    if name in used:
        return {name}
    if target in sources or (name in imp.specification().derived and sources <= used):
        return sources
    return {other for other in how.splines if _groups_of(imp.datasets[0], name, other)}


def check_congenial(data: Data, variables: Iterable[str], by_cause: bool) -> None:
    """Warn of analysed variables that played no part in imputing what the analysis uses.

    Columns that only a life table reads are not analysed.
    """
    if not isinstance(data, Imputations) or data.spec is None:
        return
    first = data.datasets[0]
    names = [
        name
        for name in dict.fromkeys(variables)
        if name in first.filled or np.ptp(first.variable(name).values) > 0
    ]
    for target in _targets(data, names, by_cause):
        if absent := [name for name in names if not _stand_ins(data, target, name)]:
            message = f"{listing(absent)} is analysed, but the imputation model of {target!r} left it out"
            remedy = "Add it to impute's covariates or predictors."
            warn(ImputationWarning(f"{message}, which weakens their association. {remedy}"))


def check_subgroups(data: Data, by: Sequence[str], by_cause: bool) -> None:
    """Warn of subgroups whose differences the data showed, but an imputation model had no room for."""
    if not isinstance(data, Imputations) or data.spec is None:
        return
    for target in _targets(data, by, by_cause):
        grouped = {other for name in by for other in _stand_ins(data, target, name)} - {target}
        for variables in data.imputed[target].omitted:
            if grouped.issuperset(variables):
                message = (
                    f"The known values show that the model for {target!r} differs by {listing(variables)}, "
                    "but they were too few to add that interaction. So these subgroups will look too alike."
                )
                remedy = (
                    "Merge some levels, impute each subgroup by itself, or give impute a model with the "
                    "interaction in compatible_with=."
                )
                warn(ImputationWarning(f"{message} {remedy}"))


def _bends(design: Design, term: str, name: str, dataset: Dataset) -> bool:
    """Whether a term of one number can rise and fall, as a spline or a square can and a logarithm can't."""
    if dataset.variable(name).levels is not None or term == name or term not in design.terms:
        return False
    grid = np.quantile(dataset.variable(name).values, np.linspace(0, 1, 21), method="nearest")
    columns = {other: np.repeat(variable.values, len(grid)) for other, variable in design.variables.items()}
    steps = np.diff(
        design.matrix(columns | {name: grid}, len(grid), check=False)[:, design.terms[term]], axis=0
    )
    return steps.shape[1] > 1 or (steps.max() > 0 > steps.min())


def _imputed_share(imp: Imputations, target: str) -> float:
    cohort = imp.cohort
    applies = np.count_nonzero(cohort.event) if target == cohort.roles.cause else len(cohort)
    return len(imp.cells[target].rows) / applies


def _compatible_specs(imp: Imputations, target: str) -> list[Any]:
    """The analysis models that shaped a target's imputation."""
    models = imp.specification().compatible_with
    specs = {} if models is None else by_cause(models, imp.cohort)
    return [] if target == imp.cohort.roles.cause and None in specs else list(specs.values())


def _has_interaction(imp: Imputations, target: str, names: Sequence[str]) -> bool:
    """Whether a target's model had the product of these columns."""
    how = imp.imputed[target]
    products = [
        set(reads)
        for spec in _compatible_specs(imp, target)
        for reads in formula_terms(spec.formula).values()
    ]
    products += [set(imp.follows.get(predictor, ())) for predictor in how.predictors]
    if target == imp.cohort.roles.cause:
        products += [set(pair) for pair in how.interactions]
    return any(product.issuperset(names) for product in products)


def _has_bends(imp: Imputations, target: str, name: str) -> bool:
    """Whether a target's model let a number act non-linearly."""
    how = imp.imputed[target]
    if target == imp.cohort.roles.cause and name in how.splines:
        return True
    if target == name and how.method in ("logistic", "multinomial") and not _compatible_specs(imp, target):
        return True
    return any(
        reads == [name] and term != name
        for spec in _compatible_specs(imp, target)
        for term, reads in formula_terms(spec.formula).items()
    )


def _unsupported_terms(imp: Imputations, target: str, spec: Any, design: Design) -> Iterator[str]:
    """The terms of one model that a target's imputation dilutes."""
    is_cause = target == imp.cohort.roles.cause
    for term, reads in formula_terms(spec.formula).items():
        if not is_cause and target not in _targets(imp, reads, by_cause=False):
            continue
        if len(reads) > 1:
            supported = _has_interaction(imp, target, reads)
        elif reads and (is_cause or reads == [target]):
            supported = _has_bends(imp, target, reads[0]) or not _bends(
                design, term, reads[0], imp.datasets[0]
            )
        else:
            supported = True
        if not supported:
            yield term
    # Chained equations let a covariate's effect change with time. SMC-FCS does only if its models do.
    compatible = _compatible_specs(imp, target)
    in_models = any(target in reads for one in compatible for reads in formula_terms(one.formula).values())
    if (
        in_models
        and target in time_varying(spec)
        and all(target not in time_varying(one) for one in compatible)
    ):
        yield f"{target} over time"


def check_terms(data: Data, spec: Any, design: Design, by_cause: bool) -> None:
    """Warn of a model's interactions and splines that the imputation models only approximate."""
    if not isinstance(data, Imputations) or data.spec is None:
        return
    for target in _targets(data, design.variables, by_cause):
        if data.imputed[target].method not in PARAMETRIC_NAMES or _imputed_share(data, target) < _NEGLIGIBLE:
            continue
        if terms := list(_unsupported_terms(data, target, spec, design)):
            message = (
                f"The imputation model of {target!r} does not have the term {listing(terms)}, "
                "so it may dilute that interaction or shape."
            )
            warn(ImputationWarning(f"{message} {_REMEDY}"))
