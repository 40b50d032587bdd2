"""Choose predictors by their correlations (van Buuren, Boshuizen and Knook 1999)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from miscr.data import rules
from miscr.data.cohort import Cohort
from miscr.data.variables import Variable, as_list
from miscr.errors import MiscrError, as_flag, check_choice, check_type, is_number
from miscr.numerics.arrays import Array


def applicable(cohort: Cohort, name: str, where: Mapping[str, rules.Rule] | None) -> Array:
    """The rows known to need a value of this variable: the dead for the cause, else those of its
    condition.
    """
    if name == cohort.roles.cause:
        return cohort.event != 0
    if where and name in where:
        return rules.condition(where[name], cohort.data, f"where[{name!r}]") | ~cohort.variable(name).missing
    return np.ones(len(cohort), dtype=bool)


def _columns(variable: Variable) -> Array:
    """The variable as rows of numbers: itself, and an indicator of each level if there are more than two."""
    variable.check_levels()
    count = len(variable.levels or ())
    dummies = np.where(
        variable.missing, np.nan, variable.values == np.arange(count if count > 2 else 0)[:, None]
    )
    return np.vstack([variable.values, dummies])


def _correlation(a: Array, b: Array) -> float:
    """The largest absolute correlation between a row of each, over the patients known in both."""
    both = ~np.isnan(a[0] + b[0])
    if both.sum() < 2:
        return 0.0
    a, b = (x[np.ptp(x, axis=1) > 0] for x in (a[:, both], b[:, both]))
    return float(np.abs(np.corrcoef(a, b)[: len(a), len(a) :]).max()) if len(a) and len(b) else 0.0


def quickpred(
    cohort: Cohort,
    covariates: Sequence[str],
    *,
    min_correlation: float = 0.1,
    min_usable: float = 0.0,
    include: Sequence[str] = (),
    exclude: Sequence[str] = (),
    outcome: bool = True,
    where: Mapping[str, rules.Rule] | None = None,
) -> pd.DataFrame:
    """A 0/1 matrix of incomplete variables by predictors, to edit and pass as `impute(predictors=...)`.

    A predictor is kept if it is correlated with the target or with the target's missingness. For a factor,
    the indicator of any one level counts too, so the order of its labels can't hide it.

    Args:
        cohort: The incomplete cohort.
        covariates: The covariates of the imputation model.
        min_correlation: The correlation that a predictor must exceed.
        min_usable: The share of the target's missing rows in which the predictor must be known.
        include: Predictors to keep in every model.
        exclude: Predictors to keep out of every model.
        outcome: Keep time, status and cause in every model. Morisot et al. leave them out.
        where: The conditions of conditional variables, as for `impute`.
    """
    check_type("The cohort", cohort, Cohort, "a miscr.Cohort, made from your table")
    check_type("where=", where, Mapping | None, "a mapping from columns to their conditions")
    cohort.refresh()
    if not all(is_number(share) and 0 <= share <= 1 for share in (min_correlation, min_usable)):
        raise MiscrError("min_correlation and min_usable must lie between 0 and 1.")
    roles = cohort.roles
    outcomes = [name for name in dict.fromkeys([roles.time or roles.stop, roles.status, roles.cause]) if name]
    for name in as_list(covariates):
        cohort.variable(name)
    names = [name for name in dict.fromkeys(as_list(covariates)) if name not in outcomes]
    for name in [*as_list(include), *as_list(exclude)]:
        check_choice("predictor", name, [*names, *outcomes])
    columns = {name: _columns(cohort.variable(name)) for name in [*names, *filter(None, [roles.cause])]}
    reads = {name: rules.inputs(rule, cohort.data) for name, rule in (where or {}).items()}
    matrix = {}
    for target, values in columns.items():
        rows = applicable(cohort, target, where)
        missing = np.isnan(values[0, rows])
        if not missing.any():
            continue
        keep = dict.fromkeys(outcomes, as_flag("outcome", outcome))
        for name in names:
            other = columns[name][:, rows]
            correlation = max(
                _correlation(values[:, rows], other), _correlation(missing[None].astype(float), other)
            )
            usable = np.mean(~np.isnan(other[0, missing]))
            keep[name] = (
                correlation > min_correlation and usable >= min_usable and target not in reads.get(name, ())
            )
        matrix[target] = (
            keep | dict.fromkeys(as_list(include), True) | dict.fromkeys([*as_list(exclude), target], False)
        )
    return pd.DataFrame.from_dict(matrix, orient="index").reindex(columns=[*names, *outcomes]).astype(int)
