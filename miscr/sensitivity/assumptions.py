"""Results under blunt assumptions about the unknown causes. Missing covariates are still imputed."""

from __future__ import annotations

from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from miscr import limits
from miscr.analysis.groups import Groups
from miscr.data.dataset import Dataset
from miscr.data.followup import UNKNOWN
from miscr.data.variables import as_list
from miscr.errors import logged
from miscr.imputation.result import Imputations
from miscr.numerics.arrays import Array
from miscr.results.findings import Findings
from miscr.sensitivity import figures
from miscr.sensitivity.runs import Analysis, Study, Variant, imputed_again, stacked, unchanged, with_events


def _counted_as(codes: Array | int, imp: Imputations) -> Imputations:
    return imputed_again(
        with_events(imp.cohort, np.flatnonzero(imp.cohort.event == UNKNOWN), codes), imp.specification()
    )


def _dropped(imp: Imputations) -> Imputations:
    return imputed_again(imp.cohort, imp.specification(), np.flatnonzero(imp.cohort.event != UNKNOWN))


def _beside_imputed(study: Study, title: str, variants: dict[str, Variant], bounds: bool) -> Findings:
    with logged() as notes:
        results = study.results({"imputed": unchanged} | variants, title)
    keys, style = list(results["imputed"].keys), results["imputed"].style
    frame, tables = stacked({name: result.frame for name, result in results.items()}, "assumption"), {}
    if bounds:
        rows = frame[frame["assumption"] != "imputed"].groupby(
            keys or (lambda _: 0), sort=False, dropna=False
        )
        ends = {
            "lowest": rows["estimate"].min(),
            "highest": rows["estimate"].max(),
            "lower": rows["lower"].min(),
            "upper": rows["upper"].max(),
        }
        tables["bounds"] = pd.DataFrame(ends).reset_index(drop=not keys)
    return Findings(
        title,
        frame,
        {"assumptions": partial(figures.compared, frame, "assumption", keys, style)},
        tables,
        tuple(notes),
    )


def shortcuts(
    imp: Imputations,
    analysis: Analysis,
    *,
    cause: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Findings:
    """The imputed result beside the usual shortcuts: drop the deaths of unknown cause, censor them, or
    assign them.

    Args:
        imp: The imputations.
        analysis: A function from data to `Estimates`.
        cause: The cause to count them as. By default each in turn.
        n_jobs: Workers for the runs.
        progress: Show a progress bar. By default, on a terminal only.
    """
    study = Study(imp, analysis, n_jobs, progress)
    study.need_unknown_causes()
    variants: dict[str, Variant] = {"dropped": _dropped, "censored": partial(_counted_as, 0)}
    variants |= {
        f"all {label}": partial(_counted_as, imp.cohort.cause_code(label))
        for label in as_list(cause) or imp.cohort.causes
    }
    return _beside_imputed(study, "Shortcuts for unknown causes", variants, False)


def extreme_bounds(
    imp: Imputations,
    analysis: Analysis,
    *,
    by: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Findings:
    """Give all unknown causes to each cause in turn. `tables["bounds"]` has the range of the results.

    Args:
        imp: The imputations.
        analysis: A function from data to `Estimates`.
        by: A complete column whose groups get their causes separately, in every combination. A contrast
            between groups is most extreme when they get different causes.
        n_jobs: Workers for the runs.
        progress: Show a progress bar. By default, on a terminal only.
    """
    study, cohort = Study(imp, analysis, n_jobs, progress), imp.cohort
    study.need_unknown_causes()
    groups = Groups.of([Dataset(cohort)], as_list(by))
    runs = float(len(cohort.causes)) ** min(len(groups.labels), 100)
    limits.check_size("Sensitivity runs", runs, limits.SENSITIVITY_RUNS, "Use fewer groups in by=.")
    variants: dict[str, Variant] = {}
    for codes in product(cohort.cause_codes(), repeat=len(groups.labels)):
        parts = [
            f"{', '.join(map(str, label))}{': ' * bool(label)}all {cohort.causes[k - 1]}"
            for label, k in zip(groups.labels, codes, strict=True)
        ]
        variants["; ".join(parts)] = partial(
            _counted_as, np.array(codes)[groups.codes[cohort.event == UNKNOWN]]
        )
    return _beside_imputed(study, "Extreme bounds", variants, True)
