"""What the sensitivity analyses share: altered cohorts, imputed and analysed again."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from miscr import limits
from miscr.analysis.source import Data
from miscr.data.cohort import Cohort
from miscr.data.followup import UNKNOWN
from miscr.data.variables import Variable, fill_column
from miscr.diagnostics.gaps import imputations
from miscr.errors import ImputationWarning, MiscrError, collect, warn
from miscr.imputation.draws import SAMPLER
from miscr.imputation.result import Imputations
from miscr.imputation.run import run
from miscr.imputation.spec import Specification
from miscr.imputation.storage.specification import check_restored
from miscr.numerics.arrays import Array
from miscr.numerics.workers import run_tasks
from miscr.results.estimates import Estimates

Analysis: TypeAlias = Callable[[Data], Estimates]
Variant: TypeAlias = Callable[[Imputations], Data]
"""Makes the data of one run from the original imputations, on whichever worker has the run."""


@dataclass(frozen=True)
class Run:
    """One run's result, and the marginal shift that each of its deltas achieved."""

    result: Estimates
    achieved: tuple[float, ...]


@dataclass(frozen=True)
class Study:
    imp: Imputations
    analysis: Analysis
    n_jobs: int | None
    progress: bool | None

    def __post_init__(self) -> None:
        check_restored(imputations(self.imp).specification())
        self.imp.refresh()
        if not callable(self.analysis):
            raise MiscrError(
                "Give the analysis as a function, such as lambda data: miscr.kaplan_meier(data, times=[5])."
            )

    def need_unknown_causes(self) -> None:
        if not np.any(self.imp.cohort.event == UNKNOWN):
            raise MiscrError(
                "No cause of death is unknown, so there is nothing to vary. For covariates, use delta_shifts."
            )

    def results(self, variants: Mapping[Any, Variant], label: str) -> dict[Any, Estimates]:
        return {name: one.result for name, one in self.runs(variants, label).items()}

    def runs(self, variants: Mapping[Any, Variant], label: str) -> dict[Any, Run]:
        if self.imp.sampler < SAMPLER:
            message = "These imputations came from an earlier sampler, and the runs here come from today's"
            warn(ImputationWarning(f"{message}. So they differ by more than what is varied: impute afresh."))
        limits.check_size("Sensitivity runs", len(variants), limits.SENSITIVITY_RUNS, "Use a coarser grid.")
        results = run_tasks(_analysed, self, list(variants.items()), self.n_jobs, self.progress, label)
        return dict(zip(variants, results, strict=True))


def _analysed(study: Study, task: tuple[Any, Variant]) -> Run:
    name, variant = task
    try:
        with collect() as warnings:
            data = variant(study.imp)
            result = study.analysis(data)
    except MiscrError as error:
        raise MiscrError(f"In the run {name!r}: {error}") from None
    if not isinstance(result, Estimates):
        raise MiscrError(
            f"The analysis must return Estimates, not a {type(result).__name__}. See miscr.pool for your own."
        )
    for warning in warnings:  # runs repeat a warning with other numbers, and the first stands for all
        warn(type(warning)(str(warning), re.sub(r"[\d.,]+", "", warning.topic)[:70]))
    return Run(result, data.achieved if isinstance(data, Imputations) else ())


def unchanged(imp: Imputations) -> Imputations:
    return imp


def with_events(cohort: Cohort, rows: Array, codes: Array | int) -> Cohort:
    """The cohort with these deaths' causes changed, hidden (`UNKNOWN`) or censored (0), in its table too."""
    event, data, roles = cohort.event.copy(), cohort.data.copy(), cohort.roles
    event[rows] = codes
    causes = Variable(str(roles.cause), np.where(event[rows] > 0, event[rows] - 1.0, np.nan), cohort.causes)
    data[roles.cause] = fill_column(data[roles.cause], rows, causes)
    if len(censored := rows[event[rows] == 0]):
        name = roles.status or roles.cause
        label = roles.censored[0] if roles.censored else "censored" if roles.dead else 0
        data[name] = (
            data[name].astype(object).mask(np.isin(np.arange(len(data)), censored), label).infer_objects()
        )
    return cohort.recoded(event, data)


def without_values(cohort: Cohort, name: str, rows: Array) -> Cohort:
    """The cohort with these rows' values of a covariate, or their causes, hidden."""
    if name == cohort.roles.cause:
        return with_events(cohort, rows, UNKNOWN)
    data = cohort.data.copy()
    column = data[name]
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iub":  # these can't be missing
        column = column.convert_dtypes()
    data[name] = column.mask(np.isin(np.arange(len(data)), rows))
    return cohort.recoded(cohort.event, data)


def imputed_again(
    cohort: Cohort, spec: Specification, rows: Array | None = None, seed: int | None = None
) -> Imputations:
    """Impute these rows of a cohort. A shift of a variable that now has nothing to impute is left out."""
    if rows is not None:
        cohort = cohort.subset(rows)
        spec = replace(
            spec,
            where={name: _restricted(rule, rows) for name, rule in spec.where.items()},
            derived={name: _restricted(rule, rows) for name, rule in spec.derived.items()},
            delta=tuple(replace(shift, where=_restricted(shift.where, rows)) for shift in spec.delta),
        )

    def incomplete(name: str) -> bool:
        return bool(
            np.any(cohort.event == UNKNOWN if name == cohort.roles.cause else cohort.variable(name).missing)
        )

    shifts = tuple(shift for shift in spec.delta if incomplete(shift.variable))
    spec = replace(spec, delta=shifts, seed=spec.seed if seed is None else seed)
    return Imputations.of(run(cohort, spec))


def _restricted(rule: Any, rows: Array) -> Any:
    """A rule that is a vector of the whole cohort, for some of its rows. A Series is matched by its index."""
    if isinstance(rule, pd.Series):
        return rule if rule.index.is_unique else rule.iloc[rows]
    return np.asarray(rule)[rows] if isinstance(rule, np.ndarray | list | tuple) else rule


def stacked(frames: Mapping[Any, pd.DataFrame], *names: str) -> pd.DataFrame:
    """The runs' tables one below the other, with the runs' names in front."""
    if clash := set(names) & set(next(iter(frames.values())).columns):
        raise MiscrError(
            f"The table has a column {clash.pop()!r} of its own, so by= can't use that name. Rename it."
        )
    return pd.concat(frames, names=[*names, None]).reset_index(list(names)).reset_index(drop=True)
