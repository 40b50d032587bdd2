"""The verbs for nonparametric curves. Each takes the keywords of `CurveOptions`."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from datetime import date
from typing import Literal

import numpy as np

from miscr.analysis.curve_job import CurveOptions, Estimator
from miscr.analysis.curves import estimate
from miscr.analysis.keywords import (
    AgeStandard,
    Columns,
    Comparison,
    Distribution,
    ScaleName,
    Times,
    Weighting,
    suggesting,
)
from miscr.analysis.source import Data, cohort_of, datasets_of
from miscr.data.lifetable import LifeTable
from miscr.data.population import life_table_columns
from miscr.data.variables import as_list
from miscr.errors import MiscrError, as_flag, check_choice
from miscr.estimators import relative, survival
from miscr.estimators.curve import Curve, Sample
from miscr.estimators.exposure import Exposure
from miscr.results.estimates import Estimates


def _of_one_cause(estimator: Estimator, data: Data, cause: Hashable) -> Estimator:
    """The estimator with the other causes censored, or as it is if no cause is given."""
    if cause is None:
        return estimator
    cohort = cohort_of(data)
    if cohort.roles.cause is not None:
        datasets_of(data)[0].event()  # refuses unknown causes that were not imputed
    return replace(estimator, events=cohort.cause_code(cause), causes=(cause,))


@suggesting()
def kaplan_meier(
    data: Data,
    *,
    cause: Hashable = None,
    by: Columns | None = None,
    times: Times | None = None,
    contrast: Comparison | None = None,
    reference: Hashable = None,
    standard: AgeStandard | None = None,
    weighting: Weighting = "groups",
    period: Sequence[float | str | date] | None = None,
    given: float | None = None,
    level: float = 0.95,
    scale: ScaleName | None = None,
    distribution: Distribution = "t",
    n_jobs: int | None = None,
) -> Estimates:
    """Kaplan-Meier survival.

    `CurveOptions` describes the keywords that all curves share.

    Args:
        data: A cohort, or its imputations.
        cause: The cause of death that counts, with the others censored. By default all deaths count.

    >>> import miscr, pandas as pd
    >>> cohort = miscr.Cohort(pd.DataFrame({"t": [1, 2, 3, 4], "d": [1, 0, 1, 0]}), time="t", status="d")
    >>> kaplan_meier(cohort, times=[1, 3]).to_frame()["estimate"].tolist()
    [0.75, 0.375]
    """
    options = CurveOptions(
        by=by,
        times=times,
        contrast=contrast,
        reference=reference,
        standard=standard,
        weighting=weighting,
        period=period,
        given=given,
        level=level,
        scale=scale,
        distribution=distribution,
        n_jobs=n_jobs,
    )
    label = "Overall survival" if cause is None else "Cause-specific survival"
    estimator = Estimator(
        title="Kaplan-Meier survival",
        label=label,
        curves=lambda sample, _: [survival.kaplan_meier(sample)],
        quantity="probability",
        origin=1.0,
    )
    return estimate(data, _of_one_cause(estimator, data, cause), options)


@suggesting()
def nelson_aalen(
    data: Data,
    *,
    cause: Hashable = None,
    by: Columns | None = None,
    times: Times | None = None,
    contrast: Comparison | None = None,
    reference: Hashable = None,
    standard: AgeStandard | None = None,
    weighting: Weighting = "groups",
    period: Sequence[float | str | date] | None = None,
    given: float | None = None,
    level: float = 0.95,
    scale: ScaleName | None = None,
    distribution: Distribution = "t",
    n_jobs: int | None = None,
) -> Estimates:
    """The Nelson-Aalen cumulative hazard. The arguments are those of `kaplan_meier`."""
    options = CurveOptions(
        by=by,
        times=times,
        contrast=contrast,
        reference=reference,
        standard=standard,
        weighting=weighting,
        period=period,
        given=given,
        level=level,
        scale=scale,
        distribution=distribution,
        n_jobs=n_jobs,
    )
    estimator = Estimator(
        title="Nelson-Aalen cumulative hazard",
        label="Cumulative hazard",
        curves=lambda sample, _: [survival.nelson_aalen(sample)],
        quantity="positive",
        origin=0.0,
    )
    return estimate(data, _of_one_cause(estimator, data, cause), options)


@suggesting()
def aalen_johansen(
    data: Data,
    *,
    cause: Hashable | Sequence[Hashable] = None,
    complement: bool = False,
    by: Columns | None = None,
    times: Times | None = None,
    contrast: Comparison | None = None,
    reference: Hashable = None,
    standard: AgeStandard | None = None,
    weighting: Weighting = "groups",
    period: Sequence[float | str | date] | None = None,
    given: float | None = None,
    level: float = 0.95,
    scale: ScaleName | None = None,
    distribution: Distribution = "t",
    n_jobs: int | None = None,
) -> Estimates:
    """The Aalen-Johansen cumulative incidence of each cause, with the others competing.

    `CurveOptions` describes the keywords that all curves share.

    Args:
        data: A cohort, or its imputations.
        cause: The cause or causes to report. By default all.
        complement: Report 1 - incidence, as Morisot et al. do. The scale applies to that.
    """
    options = CurveOptions(
        by=by,
        times=times,
        contrast=contrast,
        reference=reference,
        standard=standard,
        weighting=weighting,
        period=period,
        given=given,
        level=level,
        scale=scale,
        distribution=distribution,
        n_jobs=n_jobs,
    )
    cohort, complement = cohort_of(data), as_flag("complement", complement)
    datasets_of(data)[0].event()
    if cause is not None and not as_list(cause):
        raise MiscrError("cause= lists no cause. Name some, or leave it out for all.")
    codes = cohort.cause_codes() if cause is None else [cohort.cause_code(c) for c in as_list(cause)]

    def curves(sample: Sample, _: None) -> list[Curve]:
        incidences = survival.aalen_johansen(sample, codes)
        return [Curve(1 - c.estimate, c.variance) for c in incidences] if complement else incidences

    label = "1 - cumulative incidence" if complement else "Cumulative incidence"
    causes = tuple(cohort.causes[k - 1] for k in codes)
    estimator = Estimator(
        title=f"Aalen-Johansen {label.lower()}",
        label=label,
        curves=curves,
        quantity="probability",
        origin=float(complement),
        events="causes",
        causes=causes,
    )
    return estimate(data, estimator, options)


def _against(table: LifeTable, data: Data, estimator: Estimator, options: CurveOptions) -> Estimates:
    life_table_columns(datasets_of(data)[0], table)  # refuses a table that the cohort can't be matched to
    return estimate(data, replace(estimator, table=table), options)


@suggesting()
def pohar_perme(
    data: Data,
    table: LifeTable,
    *,
    by: Columns | None = None,
    times: Times | None = None,
    contrast: Comparison | None = None,
    reference: Hashable = None,
    standard: AgeStandard | None = None,
    weighting: Weighting = "groups",
    period: Sequence[float | str | date] | None = None,
    given: float | None = None,
    level: float = 0.95,
    scale: ScaleName | None = None,
    distribution: Distribution = "t",
    n_jobs: int | None = None,
) -> Estimates:
    """Net survival by Pohar Perme's estimator, integrated exactly through the life table. It may exceed 1.

    `CurveOptions` describes the keywords that all curves share.

    Args:
        data: A cohort with `age` and `start`, or its imputations. Causes of death play no part.
        table: Population mortality.
    """
    options = CurveOptions(
        by=by,
        times=times,
        contrast=contrast,
        reference=reference,
        standard=standard,
        weighting=weighting,
        period=period,
        given=given,
        level=level,
        scale=scale,
        distribution=distribution,
        n_jobs=n_jobs,
    )
    estimator = Estimator(
        title="Pohar-Perme net survival",
        label="Net survival",
        curves=lambda sample, exposure: [relative.pohar_perme(sample, exposure)],
        quantity="net",
        origin=1.0,
        power=1,
    )
    return _against(table, data, estimator, options)


@suggesting()
def ederer2(
    data: Data,
    table: LifeTable,
    *,
    by: Columns | None = None,
    times: Times | None = None,
    contrast: Comparison | None = None,
    reference: Hashable = None,
    standard: AgeStandard | None = None,
    weighting: Weighting = "groups",
    period: Sequence[float | str | date] | None = None,
    given: float | None = None,
    level: float = 0.95,
    scale: ScaleName | None = None,
    distribution: Distribution = "t",
    n_jobs: int | None = None,
) -> Estimates:
    """Relative survival by the Ederer II method. The arguments are those of `pohar_perme`."""
    options = CurveOptions(
        by=by,
        times=times,
        contrast=contrast,
        reference=reference,
        standard=standard,
        weighting=weighting,
        period=period,
        given=given,
        level=level,
        scale=scale,
        distribution=distribution,
        n_jobs=n_jobs,
    )
    estimator = Estimator(
        title="Ederer II relative survival",
        label="Relative survival",
        curves=lambda sample, exposure: [relative.ederer2(sample, exposure)],
        quantity="net",
        origin=1.0,
    )
    return _against(table, data, estimator, options)


@suggesting()
def crude_probabilities(
    data: Data,
    table: LifeTable,
    *,
    by: Columns | None = None,
    times: Times | None = None,
    contrast: Comparison | None = None,
    reference: Hashable = None,
    standard: AgeStandard | None = None,
    weighting: Weighting = "groups",
    period: Sequence[float | str | date] | None = None,
    given: float | None = None,
    level: float = 0.95,
    scale: ScaleName | None = None,
    distribution: Distribution = "t",
    n_jobs: int | None = None,
) -> Estimates:
    """Crude probabilities of death from the disease (cause `"excess"`) and from other causes (`"expected"`).

    The arguments are those of `pohar_perme`.
    """
    options = CurveOptions(
        by=by,
        times=times,
        contrast=contrast,
        reference=reference,
        standard=standard,
        weighting=weighting,
        period=period,
        given=given,
        level=level,
        scale=scale,
        distribution=distribution,
        n_jobs=n_jobs,
    )
    estimator = Estimator(
        title="Crude probabilities of death",
        label="Crude probability of death",
        curves=relative.crude_probabilities,
        quantity="probability",
        origin=0.0,
        causes=("excess", "expected"),
    )
    return _against(table, data, estimator, options)


@suggesting()
def expected_survival(
    data: Data,
    table: LifeTable,
    *,
    method: Literal["ederer1", "ederer2"] = "ederer1",
    by: Columns | None = None,
    times: Times | None = None,
    contrast: Comparison | None = None,
    reference: Hashable = None,
    standard: AgeStandard | None = None,
    weighting: Weighting = "groups",
    period: Sequence[float | str | date] | None = None,
    given: float | None = None,
    level: float = 0.95,
    scale: ScaleName | None = None,
    distribution: Distribution = "t",
    n_jobs: int | None = None,
) -> Estimates:
    """The survival of matched members of the general population.

    The life table counts as known, so the SE is 0.

    `CurveOptions` describes the keywords that all curves share.

    Args:
        data: A cohort with `age` and `start`, or its imputations.
        table: Population mortality.
        method: `"ederer1"` follows everyone without end; `"ederer2"` follows those still at risk.
    """
    options = CurveOptions(
        by=by,
        times=times,
        contrast=contrast,
        reference=reference,
        standard=standard,
        weighting=weighting,
        period=period,
        given=given,
        level=level,
        scale=scale,
        distribution=distribution,
        n_jobs=n_jobs,
    )
    check_choice("method", method, ["ederer1", "ederer2"])
    estimator = Estimator(
        title="Expected survival",
        label="Expected survival",
        curves=lambda sample, exposure: [relative.expected_ederer2(sample, exposure)],
        quantity="probability",
        origin=1.0,
    )
    if method == "ederer1":
        if cohort_of(data).entry is not None or period is not None or given is not None:
            raise MiscrError(
                "Ederer I follows everyone from diagnosis, so it can't honour entry times. Use "
                "method='ederer2'."
            )
        estimator = replace(estimator, curves=_ederer1, power=-1, endless=True)
    return _against(table, data, estimator, options)


def _ederer1(sample: Sample, survivors: Exposure) -> list[Curve]:
    """S*(t) = the sum of w_i S*_i(t) over the sum of w_i, for all who were diagnosed (Ederer et al. 1961)."""
    mean = np.minimum(survivors.at / sample.weights.sum(), 1.0)
    mean = np.where(sample.sets.times == 0, 1.0, mean)
    return [Curve(mean, np.zeros(len(mean)))]
