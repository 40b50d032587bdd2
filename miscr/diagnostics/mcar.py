"""Tests of whether data are missing completely at random. None can tell at random from not at random."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from miscr.analysis.source import Data
from miscr.data.variables import Variable
from miscr.diagnostics import figures
from miscr.diagnostics.fisher import DRAWS, fisher
from miscr.diagnostics.gaps import Gaps
from miscr.errors import ConvergenceWarning, MiscrError, as_flag, check_choice, listing, logged, warn
from miscr.numerics.arrays import Array, dependent_columns
from miscr.results.findings import Findings

_CORRECTIONS = {"holm": "holm", "bonferroni": "bonferroni", "fdr": "fdr_bh"}


def _with_outcome(gaps: Gaps, outcome: bool) -> dict[str, Variable]:
    cohort, roles = gaps.cohort, gaps.cohort.roles
    added = [
        Variable("(follow-up time)", cohort.time),
        Variable("(died)", 1.0 * (cohort.event != 0)),
    ] * as_flag("outcome", outcome)
    return {v.name: v for v in [*gaps.variables.values(), *added] if v.name != roles.cause}


def _difference(variable: Variable, rows: Array, missing: Array) -> tuple[str, float] | None:
    from scipy.stats import mannwhitneyu

    values = variable.values[rows]
    distinct, codes = np.unique(values, return_inverse=True)
    if len(distinct) < 2 or missing.all() or not missing.any():
        return None
    if variable.levels is None and len(distinct) > 2:
        return "Mann-Whitney", float(mannwhitneyu(values[missing], values[~missing]).pvalue)
    p, exact = fisher(
        np.stack([np.bincount(codes[side], minlength=len(distinct)) for side in (missing, ~missing)])
    )
    return "Fisher" if exact else f"Fisher, {DRAWS:,} draws", p


def dixon(
    data: Data,
    covariates: Sequence[str] | None = None,
    *,
    where: Mapping[str, Any] | None = None,
    correction: str = "holm",
    outcome: bool = True,
) -> Findings:
    """Dixon's comparisons: for each incomplete variable, do the rows that lack it differ in another?

    Args:
        data: A cohort, or its imputations.
        covariates: As for `missingness`.
        where: As for `missingness`.
        correction: `"holm"`, `"bonferroni"` or `"fdr"`, over all the comparisons.
        outcome: Compare follow-up time and vital status too.
    """
    from statsmodels.stats.multitest import multipletests

    check_choice("correction", correction, _CORRECTIONS)
    gaps, records = Gaps.of(data, covariates, where), []
    for name in gaps.incomplete:
        for other, variable in _with_outcome(gaps, outcome).items():
            rows = np.repeat(
                np.arange(len(gaps.cohort)), gaps.counts * (gaps.applies[name] & ~variable.missing)
            )
            missing = gaps.missing(name)[rows]
            if test := _difference(variable, rows, missing):
                records.append((name, other, missing.sum(), (~missing).sum(), *test))
    if not records:
        raise MiscrError("There is nothing to compare. Name an incomplete variable and another covariate.")
    frame = pd.DataFrame(records, columns=["variable", "compared_on", "missing", "known", "test", "p_value"])
    frame["p_adjusted"] = multipletests(frame["p_value"], method=_CORRECTIONS[correction])[1]
    return Findings("Dixon's comparisons", frame, {"p values": partial(figures.dixon, frame)})


def _normal_fit(patterns: list[tuple[Array, float, Array, Array]], p: int) -> tuple[Array, Array]:
    """The mean and covariance by EM, from each pattern's known columns, size, means and cross-products."""
    mean, covariance, n = np.zeros(p), np.eye(p), sum(size for _, size, _, _ in patterns)
    for _ in range(2000):
        first, second = np.zeros(p), np.zeros((p, p))
        for known, size, own, products in patterns:
            slopes = np.linalg.solve(covariance[np.ix_(known, known)], covariance[known]).T
            shift = slopes @ (own - mean[known])
            first += size * shift
            second += slopes @ products @ slopes.T + size * (
                np.outer(shift, shift) + covariance - slopes @ covariance[known]
            )
        step = first / n
        updated = second / n - np.outer(step, step) + 1e-10 * np.eye(p)
        change, mean, covariance = (
            max(np.abs(step).max(), np.abs(updated - covariance).max()),
            mean + step,
            updated,
        )
        if change < 1e-7:
            return mean, covariance
    warn(
        ConvergenceWarning(
            "The means for Little's test did not settle. Leave out the most incomplete covariates."
        )
    )
    return mean, covariance


def little(
    data: Data,
    covariates: Sequence[str] | None = None,
    *,
    where: Mapping[str, Any] | None = None,
    outcome: bool = True,
) -> Findings:
    """Little's (1988) test that all patterns of missing values have the same means.

    It assumes joint normality, so with factors (which enter as indicators) it is approximate. The cause and
    conditional variables are missing by design in some rows, and are left out: see `dixon` for them.

    Args:
        data: A cohort, or its imputations.
        covariates: As for `missingness`.
        where: As for `missingness`.
        outcome: Include follow-up time and vital status.
    """
    gaps = Gaps.of(data, covariates, where)
    conditional = [name for name, rows in gaps.applies.items() if not rows.all()]
    names: list[str] = []
    columns: list[Array] = []
    for name, v in _with_outcome(gaps, outcome).items():
        if name not in conditional:
            parts = (
                [v.values]
                if v.levels is None
                else [np.where(v.missing, np.nan, v.values == k) for k in range(1, len(v.levels))]
            )
            parts = [part for part in parts if not v.missing.all() and np.nanmax(part) > np.nanmin(part)]
            names, columns = names + [name] * len(parts), columns + parts
    x = np.column_stack(columns or [np.zeros(len(gaps.cohort))])
    used = ~np.isnan(x).all(axis=1) & (gaps.counts > 0)
    x, counts = x[used], gaps.counts[used]
    if not np.isnan(x).any():
        raise MiscrError(
            "Little's test needs two covariates or more, and missing values in one that applies to everyone."
        )
    x = (x - np.nanmean(x, axis=0)) / np.nanstd(x, axis=0)
    filled = np.nan_to_num(x)
    if dependent := dependent_columns(filled.T @ filled, 1e-9):
        raise MiscrError(
            f"Column {listing(names[j] for j in dependent)} repeats other covariates. Leave it out."
        )
    patterns, labels = [], []
    for absent, rows in pd.DataFrame(np.isnan(x)).groupby(list(range(x.shape[1]))).indices.items():
        known, w = np.flatnonzero(~np.array(absent)), counts[rows]
        centred = x[np.ix_(rows, known)] - (own := np.average(x[np.ix_(rows, known)], axis=0, weights=w))
        patterns.append((known, float(w.sum()), own, (centred.T * w) @ centred))
        labels.append(
            ", ".join(dict.fromkeys(str(n) for n, gone in zip(names, absent, strict=True) if gone))
            or "nothing"
        )
    with logged() as notes:
        mean, covariance = _normal_fit(patterns, x.shape[1])
    distances = [
        size * (own - mean[k]) @ np.linalg.solve(covariance[np.ix_(k, k)], own - mean[k])
        for k, size, own, _ in patterns
    ]
    parts_table = pd.DataFrame(
        {
            "missing": labels,
            "patients": [int(p[1]) for p in patterns],
            "chi2": distances,
            "df": [len(p[0]) for p in patterns],
        }
    )
    chi2, df = sum(distances), int(parts_table["df"].sum()) - x.shape[1]
    frame = pd.DataFrame(
        [{"chi2": chi2, "df": df, "p_value": special.chdtrc(df, chi2), "patterns": len(patterns)}]
    )
    notes += [f"Left out, since they apply only to some rows: {listing(conditional)}."] * bool(conditional)
    return Findings(
        "Little's test",
        frame,
        {"patterns": partial(figures.little, parts_table)},
        {"patterns": parts_table},
        tuple(notes),
    )
