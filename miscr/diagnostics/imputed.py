"""The imputed values beside the observed ones."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from miscr.analysis.source import Data
from miscr.data.followup import UNKNOWN
from miscr.diagnostics import figures
from miscr.diagnostics.gaps import Gaps, imputations
from miscr.errors import MiscrError, logged
from miscr.imputation.result import Imputations
from miscr.imputation.support import check_support
from miscr.numerics.arrays import Array
from miscr.results.findings import Findings

CENTILES = np.arange(2, 100, 2)


def _shares(values: Array, classes: Array) -> Array:
    return np.bincount(np.searchsorted(classes, values), minlength=len(classes)) / len(values)


def _summary(values: Array) -> Array:
    return np.array(
        [values.mean(), values.std(ddof=int(len(values) > 1)), *np.percentile(values, [5, 25, 50, 75, 95])]
    )


def distributions(imp: Imputations) -> Findings:
    """Each imputed variable's distribution in its observed cells, and in its imputed cells over the data
    sets.

    They may rightly differ if data are missing at random, but the difference should make sense. Each row of
    the data counts once.
    """
    blocks, curves = [], {}
    for name, cells in imputations(imp).cells.items():
        observed, levels = cells.base.values[~cells.base.missing], cells.base.levels
        sets = [kept for values in cells.values if len(kept := values[~np.isnan(values)])]
        if not sets or not len(observed) or (imp.spec is not None and cells.derived):
            continue
        classes = np.unique(np.concatenate([observed, *sets])) if levels is None else np.arange(len(levels))
        if levels is not None or len(classes) <= 6:
            statistics = [f"share {label}" for label in levels or map("{:g}".format, classes)]
            own, *others = (_shares(values, classes) for values in [observed, *sets])
        else:
            statistics = [
                "mean",
                "sd",
                "5th centile",
                "lower quartile",
                "median",
                "upper quartile",
                "95th centile",
            ]
            own, *others = map(_summary, [observed, *sets])
            curves[name] = np.array([np.percentile(values, CENTILES) for values in [observed, *sets]])
        spread = {
            "imputed": np.mean(others, axis=0),
            "imputed_min": np.min(others, axis=0),
            "imputed_max": np.max(others, axis=0),
        }
        blocks.append(pd.DataFrame({"variable": name, "statistic": statistics, "observed": own, **spread}))
    if not blocks:
        raise MiscrError("Nothing was imputed, so there is nothing to compare.")
    frame = pd.concat(blocks, ignore_index=True)
    return Findings(
        "Observed and imputed values",
        frame,
        {"distributions": partial(figures.distributions, frame, curves, CENTILES)},
    )


def support(data: Data, covariates: Sequence[str] | None = None) -> Findings:
    """How many deaths of unknown cause lie outside the range of those of known cause, in time and each
    covariate.

    Their causes can only be extrapolated, which gives an `ImputationWarning`. `impute` makes the same check.

    Args:
        data: A cohort, or its imputations.
        covariates: As for `missingness`.
    """
    gaps = Gaps.of(data, covariates, {})
    cohort = gaps.cohort
    if not (np.any(cohort.event == UNKNOWN) and np.any(cohort.event > 0)):
        raise MiscrError("This needs deaths of both known and unknown cause. Check Cohort(cause=...).")
    with logged() as notes:
        frame = check_support(cohort, [name for name in gaps.variables if name != cohort.roles.cause])
    axes = {f"Time of death ({cohort.roles.time_unit})": cohort.time}
    if cohort.year is not None:
        axes["Year of death"] = cohort.year + cohort.time / cohort.units_per_year
    dead = cohort.event != 0
    figure = partial(
        figures.support,
        {label: values[dead] for label, values in axes.items()},
        cohort.event[dead] == UNKNOWN,
    )
    return Findings("Support of the unknown causes", frame, {"support": figure}, notes=tuple(notes))
