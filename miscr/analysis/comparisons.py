"""Tests that compare groups, pooled over imputations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from miscr import limits
from miscr.analysis.congeniality import check_congenial, check_subgroups
from miscr.analysis.groups import Groups
from miscr.analysis.source import Data, cohort_of, datasets_of, distinct_datasets, refresh
from miscr.data.variables import as_list
from miscr.errors import MiscrError, check_choice, listing, logged
from miscr.estimators import ranktests
from miscr.numerics.arrays import Array, dependent_columns
from miscr.numerics.risksets import RiskSets
from miscr.pooling.joint import joint_test
from miscr.results.findings import Findings


def _compare(data: Data, by: Any, strata: Any, causes: Sequence[Any], method: str, gray: bool) -> Findings:
    refresh(data)
    cohort, title = cohort_of(data), "Gray's test" if gray else "Log-rank test"
    by, strata = as_list(by), as_list(strata)
    for name in by + strata:
        datasets_of(data)[0].variable(name)
    check_choice("method", method, ["D1", "D2"])
    if not causes:
        raise MiscrError("cause= lists no cause. Name some, or leave it out for all.")
    if cohort.sampled or (gray and cohort.entry is not None):
        problem = "sampling weights" if cohort.sampled else "delayed entry"
        raise MiscrError(f"{title} can't honour {problem}. Fit a model, and use its wald_test.")
    with logged() as notes:
        by_cause = any(cause is not None for cause in causes)
        check_congenial(data, by + strata, by_cause)
        check_subgroups(data, by, by_cause)
        datasets = distinct_datasets(data, by + strata + [cohort.roles.cause] * by_cause)
        groups, layers = Groups.of(datasets, by), Groups.of(datasets, strata)
        if (count := len(groups.labels)) < 2:
            raise MiscrError(f"{title} needs two groups or more in by={by}.")
        limits.check_size("Groups to compare", count, limits.IMPUTED_LEVELS, "Merge some.")
        members = [layers.candidates(s) for s in range(len(layers.labels))]
        sets = [
            RiskSets.build(cohort.time[r], None if cohort.entry is None else cohort.entry[r]) for r in members
        ]
        records, remarks = [], []
        for cause in causes:
            scores, covariances = np.zeros((len(datasets), count)), np.zeros((len(datasets), count, count))
            for i, dataset in enumerate(datasets):
                died = dataset.outcome(None if cause is None else cohort.cause_code(cause))
                group, layer = groups.in_dataset(i), layers.in_dataset(i)
                for s, (rows, risk) in enumerate(zip(members, sets, strict=True)):
                    weights = (cohort.weights * (layer == s))[rows] * (
                        group[rows] == np.arange(count)[:, None]
                    )
                    score, covariance = _scores(risk, weights, died[rows], cohort.event[rows] != 0, gray)
                    scores[i] += score
                    covariances[i] += covariance
            key = {} if cause is None else {"cause": cause}
            kept = _informative(covariances, method)
            if not kept:
                raise MiscrError(
                    f"{title} has nothing to compare: no death occurs while two groups are at risk."
                )
            if len(kept) < count - 1:
                remarks.append(_left_out(groups, covariances, cause))
            records.append(key | joint_test(scores[:, kept], covariances[:, kept][:, :, kept], method))
    frame = pd.DataFrame(records)
    frame.insert(frame.columns.get_loc("statistic"), "chi2", frame["statistic"] * frame["df1"])
    return Findings(f"{title} by {listing(by)}", frame, notes=(*remarks, *notes))


def _informative(covariances: Array, method: str) -> list[int]:
    """The groups whose scores are tested. The scores sum to 0, so one always follows from the others.

    So does the score of a group that is never at risk at a death beside another.
    """
    order = np.roll(np.arange(covariances.shape[1]), -1)  # the first group is the last to be kept
    redundant: set[int] = set()
    for covariance in covariances if method == "D2" else [covariances.mean(axis=0)]:
        varies = np.diag(covariance) > 1e-12 * np.trace(covariance)
        cleaned = covariance * np.outer(varies, varies)
        redundant.update(order[dependent_columns(cleaned[np.ix_(order, order)], tolerance=1e-9)])
    return [int(g) for g in order if g not in redundant]


def _left_out(groups: Groups, covariances: Array, cause: Any) -> str:
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    silent = np.flatnonzero((variances <= 1e-12 * variances.sum(axis=1, keepdims=True)).any(axis=0))
    which = f"Group {listing(', '.join(map(str, groups.labels[g])) for g in silent)} is"
    deaths = "a death" if cause is None else f"a death of {cause!r}"
    if not len(silent):
        return f"Some groups are never at risk together at {deaths}, so the test has fewer df."
    return f"{which} never at risk beside another at {deaths}, and is left out of the test."


def _scores(sets: RiskSets, weights: Array, died: Array, any_death: Array, gray: bool) -> tuple[Array, Array]:
    at_risk, deaths = (
        np.array([sets.at_risk(w) for w in weights]),
        np.array([sets.exits(w * died) for w in weights]),
    )
    if not gray:
        return ranktests.log_rank(at_risk, deaths)
    return ranktests.gray(at_risk, deaths, np.array([sets.exits(w * (any_death & ~died)) for w in weights]))


def log_rank(
    data: Data, by: str | Sequence[str], *, cause: Any = None, strata: Any = None, method: str = "D1"
) -> Findings:
    """The log-rank test of equal hazards.

    Args:
        data: A cohort, or its imputations.
        by: The column or columns that define the groups.
        cause: The cause whose hazard is compared. By default all deaths count.
        strata: Columns within whose levels the groups are compared.
        method: `"D1"` pools the scores and their covariances; `"D2"` pools the chi-square statistics.
    """
    return _compare(data, by, strata, [cause], method, gray=False)


def gray_test(
    data: Data, by: str | Sequence[str], *, cause: Any = None, strata: Any = None, method: str = "D1"
) -> Findings:
    """Gray's test of equal cumulative incidences, by default for each cause. See `log_rank` for the
    arguments.
    """
    cohort = cohort_of(data)
    datasets_of(data)[0].event()
    causes = [cohort.causes[k - 1] for k in cohort.cause_codes()] if cause is None else as_list(cause)
    return _compare(data, by, strata, causes, method, gray=True)
