"""The verbs for nonparametric curves. Each takes the keywords of `CurveOptions`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from miscr.analysis.curve_job import CurveOptions, Estimator
from miscr.analysis.curves import estimate
from miscr.analysis.source import Data, cohort_of, datasets_of
from miscr.data.lifetable import LifeTable
from miscr.data.population import life_table_columns
from miscr.data.variables import as_list
from miscr.errors import MiscrError, as_flag, check_choice
from miscr.estimators import relative, survival
from miscr.estimators.curve import Curve, Sample
from miscr.estimators.exposure import Exposure
from miscr.results.estimates import Estimates


def _one_cause(data: Data, cause: Any) -> dict[str, Any]:
    if cause is None:
        return {}
    if cohort_of(data).roles.cause is not None:
        datasets_of(data)[0].event()
    return {"events": cohort_of(data).cause_code(cause), "causes": (cause,)}


def kaplan_meier(data: Data, *, cause: Any = None, **options: Unpack[CurveOptions]) -> Estimates:
    """Kaplan-Meier survival.

    Args:
        data: A cohort, or its imputations.
        cause: The cause of death that counts, with the others censored. By default all deaths count.
        **options: `by`, `times` and the other shared options.

    >>> import miscr, pandas as pd
    >>> cohort = miscr.Cohort(pd.DataFrame({"t": [1, 2, 3, 4], "d": [1, 0, 1, 0]}), time="t", status="d")
    >>> kaplan_meier(cohort, times=[1, 3]).to_frame()["estimate"].tolist()
    [0.75, 0.375]
    """
    label = "Overall survival" if cause is None else "Cause-specific survival"
    estimator = Estimator(
        "Kaplan-Meier survival",
        label,
        lambda s, _: [survival.kaplan_meier(s)],
        "probability",
        1.0,
        **_one_cause(data, cause),
    )
    return estimate(data, estimator, options)


def nelson_aalen(data: Data, *, cause: Any = None, **options: Unpack[CurveOptions]) -> Estimates:
    """The Nelson-Aalen cumulative hazard. The arguments are those of `kaplan_meier`."""
    estimator = Estimator(
        "Nelson-Aalen cumulative hazard",
        "Cumulative hazard",
        lambda s, _: [survival.nelson_aalen(s)],
        "positive",
        0.0,
        **_one_cause(data, cause),
    )
    return estimate(data, estimator, options)


def aalen_johansen(
    data: Data, *, cause: Any = None, complement: bool = False, **options: Unpack[CurveOptions]
) -> Estimates:
    """The Aalen-Johansen cumulative incidence of each cause, with the others competing.

    Args:
        data: A cohort, or its imputations.
        cause: The cause or causes to report. By default all.
        complement: Report 1 - incidence, as Morisot et al. do. The scale applies to that.
        **options: `by`, `times` and the other shared options.
    """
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
        f"Aalen-Johansen {label.lower()}", label, curves, "probability", float(complement), "causes", causes
    )
    return estimate(data, estimator, options)


def _relative(data: Data, table: LifeTable, options: CurveOptions, *what: Any, **how: Any) -> Estimates:
    life_table_columns(datasets_of(data)[0], table)
    return estimate(data, replace(Estimator(*what, **how), table=table), options)


def pohar_perme(data: Data, table: LifeTable, **options: Unpack[CurveOptions]) -> Estimates:
    """Net survival by Pohar Perme's estimator, integrated exactly through the life table. It may exceed 1.

    Args:
        data: A cohort with `age` and `start`, or its imputations. Causes of death play no part.
        table: Population mortality.
        **options: `by`, `times`, `standard`, `period` and the other shared options.
    """
    return _relative(
        data,
        table,
        options,
        "Pohar-Perme net survival",
        "Net survival",
        lambda s, e: [relative.pohar_perme(s, e)],
        "net",
        1.0,
        power=1,
    )


def ederer2(data: Data, table: LifeTable, **options: Unpack[CurveOptions]) -> Estimates:
    """Relative survival by the Ederer II method. The arguments are those of `pohar_perme`."""
    return _relative(
        data,
        table,
        options,
        "Ederer II relative survival",
        "Relative survival",
        lambda s, e: [relative.ederer2(s, e)],
        "net",
        1.0,
    )


def crude_probabilities(data: Data, table: LifeTable, **options: Unpack[CurveOptions]) -> Estimates:
    """Crude probabilities of death from the disease (cause `"excess"`) and from other causes (`"expected"`).

    The arguments are those of `pohar_perme`.
    """
    what = (
        "Crude probabilities of death",
        "Crude probability of death",
        relative.crude_probabilities,
        "probability",
        0.0,
    )
    return _relative(data, table, options, *what, causes=("excess", "expected"))


def expected_survival(
    data: Data, table: LifeTable, *, method: str = "ederer1", **options: Unpack[CurveOptions]
) -> Estimates:
    """The survival of matched members of the general population. The life table counts as known, so the SE
    is 0.

    Args:
        data: A cohort with `age` and `start`, or its imputations.
        table: Population mortality.
        method: `"ederer1"` follows everyone without end; `"ederer2"` follows those still at risk.
        **options: `by`, `times` and the other shared options.
    """
    check_choice("method", method, ["ederer1", "ederer2"])
    names = "Expected survival", "Expected survival"
    if method == "ederer2":
        return _relative(
            data, table, options, *names, lambda s, e: [relative.expected_ederer2(s, e)], "probability", 1.0
        )
    if (
        cohort_of(data).entry is not None
        or options.get("period") is not None
        or options.get("given") is not None
    ):
        raise MiscrError(
            "Ederer I follows everyone from diagnosis, so it can't honour entry times. Use method='ederer2'."
        )

    def curves(sample: Sample, survivors: Exposure) -> list[Curve]:
        mean = np.where(sample.sets.times == 0, 1.0, np.minimum(survivors.at / sample.weights.sum(), 1.0))
        return [Curve(mean, np.zeros(len(mean)))]

    return _relative(data, table, options, *names, curves, "probability", 1.0, power=-1, endless=True)
