"""`fit`: models on each data set, with pooled coefficients and tests."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from miscr.analysis.congeniality import check_congenial, check_terms
from miscr.analysis.source import Data, cohort_of, datasets_of, distinct_datasets
from miscr.data.dataset import Dataset
from miscr.data.population import life_table_columns
from miscr.data.variables import as_list
from miscr.errors import MiscrError, check_choice, logged
from miscr.models.cox import CoxModel
from miscr.models.formula import formula_variables
from miscr.models.family import JointSolution, by_cause, fit_together, prepare
from miscr.models.flexible import FlexibleModel
from miscr.models.specs import Model
from miscr.numerics.workers import one_blas_thread, run_tasks
from miscr.pooling.estimates import Estimates, Style
from miscr.pooling.external import select_terms, wald_findings
from miscr.pooling.findings import Findings
from miscr.pooling.joint import d2
from miscr.pooling.rubin import Intervals, pool_rows


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Models fitted to each data set. Pass it to `standardise`, or use its methods.

    Attributes:
        data: The cohort or imputations.
        notes: The warnings given while fitting.
    """

    data: Data
    models: list[FlexibleModel | CoxModel]
    datasets: list[Dataset]
    solutions: list[JointSolution]
    notes: tuple[str, ...]

    @property
    def m(self) -> int:
        return len(datasets_of(self.data))

    @property
    def causes(self) -> list[Any]:
        """Each model's cause; None for a model of all deaths."""
        return [None if m.cause is None else cohort_of(self.data).causes[m.cause - 1] for m in self.models]

    def _keyed(self, records: list[dict[str, Any]]) -> pd.DataFrame:
        return pd.DataFrame(records).drop(columns=["cause"] * (self.causes == [None]))

    def coefficients(
        self,
        *,
        exponentiate: bool = False,
        level: float = 0.95,
        scale: str | None = None,
        distribution: str = "t",
    ) -> Estimates:
        """The pooled coefficients on the log scale, by cause and term in formula order.

        Args:
            exponentiate: Give hazard ratios, for the terms of the formulas. A term with a time-dependent
                effect has no single ratio and is left out: use `predict(..., "hazard_ratio")`.
            level: The confidence level.
            scale: Coefficients pool as they are, so this is `"identity"`, or `"log"` for hazard ratios.
            distribution: `"t"` for Rubin's t, or `"normal"`.
        """
        check_choice("scale for coefficients", scale, [None, "log" if exponentiate else "identity"])
        records, df, constant = [], [], []
        for model, cause, solution in zip(self.models, self.causes, self.solutions[0].solutions, strict=True):
            records += [{"cause": cause, "term": name} for name in model.names]
            df += [
                max(solution.events - len(model.names), 1) if isinstance(model, CoxModel) else np.inf
            ] * len(model.names)
            varying: Any = (
                model.terms.covariate[model.terms.spline > 0] if isinstance(model, FlexibleModel) else []
            )
            constant += [j < len(model.design.names) and j not in varying for j in range(len(model.names))]
        keys = self._keyed(records) if records else pd.DataFrame({"term": []})
        q, u = (
            np.array([s.coefficients for s in self.solutions]),
            np.array([np.diag(s.covariance) for s in self.solutions]),
        )
        complete = np.where(np.ptp(q, axis=0) > 0, df, np.inf)
        intervals = Intervals(level, None, distribution)
        if exponentiate:
            values = pool_rows(
                np.exp(q[:, constant]),
                (u * np.exp(2 * q))[:, constant],
                "positive",
                intervals,
                complete[constant],
            )
            keys = keys[constant].reset_index(drop=True)
        else:
            values = pool_rows(q, u, "real", intervals, complete)
        title, label = ("Hazard ratios", "Hazard ratio") if exponentiate else ("Coefficients", "Coefficient")
        return Estimates(
            title,
            keys.assign(**values),
            tuple(keys.columns),
            self.m,
            level,
            Style(label, ratios=exponentiate),
            self.notes,
        )

    def statistics(self) -> pd.DataFrame:
        """Each model's events, parameters, log likelihood, AIC and BIC, as means over the data sets.

        BIC counts events, as stpm2 does. `log_likelihood_log_time` is the likelihood that Stata prints.
        """
        records, cohort = [], cohort_of(self.data)
        for k, (model, cause) in enumerate(zip(self.models, self.causes, strict=True)):
            events, value = np.mean(
                [(s.solutions[k].events, s.solutions[k].log_likelihood) for s in self.solutions], axis=0
            )
            p = len(model.names)
            record = {"cause": cause, "model": type(model.spec).__name__, "events": events, "parameters": p}
            record |= {
                "log_likelihood": value,
                "aic": 2 * p - 2 * value,
                "bic": p * np.log(events) - 2 * value,
            }
            if isinstance(model, FlexibleModel):
                jacobian = [
                    (cohort.weights * np.log(model.clock.time)) @ d.outcome(model.cause)
                    for d in self.datasets
                ]
                record["log_likelihood_log_time"] = value + np.mean(jacobian)
                record["knots"] = ", ".join(f"{knot:.6g}" for knot in np.exp(model.terms.knots[0]))
            records.append(record)
        return self._keyed(records)

    def wald_test(self, terms: str | Sequence[str], *, cause: Any = None, method: str = "D1") -> Findings:
        """The pooled test that these terms' coefficients are all 0.

        Args:
            terms: Terms or coefficients. The name of a factor stands for all its levels.
            cause: The model or models to test in. By default all that have the terms.
            method: `"D1"` pools estimates and covariances; `"D2"` pools the chi-square statistics.
        """
        for label in as_list(cause):
            check_choice("cause", label, self.causes)
        rows = [(c, name) for c, model in zip(self.causes, self.models, strict=True) for name in model.names]
        allowed = [j for j, (c, _) in enumerate(rows) if cause is None or c in as_list(cause)]
        names = select_terms([rows[j][1] for j in allowed], as_list(terms))
        tested = [j for j in allowed if rows[j][1] in names]
        estimates = np.array([s.coefficients[tested] for s in self.solutions])
        return wald_findings(
            names, estimates, np.array([s.covariance[np.ix_(tested, tested)] for s in self.solutions]), method
        )

    def proportional_hazards(self, *, transform: str = "km") -> Findings:
        """Grambsch and Therneau's score test for each term of each Cox model, and overall; pooled by D2.

        Args:
            transform: The function of time: `"km"` (as R's default), `"identity"` or `"log"`.
        """
        check_choice("transform", transform, ["km", "identity", "log"])
        records = []
        for k, (model, cause) in enumerate(zip(self.models, self.causes, strict=True)):
            if not isinstance(model, CoxModel) or model.robust or not model.names:
                raise MiscrError(
                    "The score test is for Cox models with covariates and a model-based variance. "
                    "Otherwise fit RoystonParmar with tvc=, and use wald_test on its time-dependent terms."
                )
            pairs = zip(self.datasets, self.solutions, strict=True)
            chi2 = np.array(
                [model.proportionality(d, s.solutions[k].coefficients, transform) for d, s in pairs]
            )
            sizes = {term: block.stop - block.start for term, block in model.design.terms.items()} | {
                "GLOBAL": len(model.names)
            }
            for (term, size), values in zip(sizes.items(), chi2.T, strict=True):
                test = d2(values, size)
                records.append({"cause": cause, "term": term, "chi2": test["statistic"] * size} | test)
        return Findings("Test of proportional hazards", self._keyed(records))

    def predict(
        self, patterns: Any, measure: str | None = None, *, se: bool = True, **options: Any
    ) -> Estimates:
        """A measure of `standardise` for given covariate patterns, each of which is a `scenario`.

        Args:
            patterns: A DataFrame with a row for each, or a mapping from names to values by column.
            measure: As in `standardise`, or `"hazard_ratio"` against the reference pattern.
                By default `"cif"`, or `"survival"` for a model of all deaths.
            se: Without standard errors, thousands of patterns are quick.
            **options: `times`, `centiles`, `cause`, `contrast`, `reference`, `per`, `level`, `scale`,
                `distribution` and `n_jobs`, as in `standardise`.
        """
        from miscr.analysis.prediction import predict

        return predict(self, patterns, measure, se, **options)

    def __repr__(self) -> str:
        return "\n".join([*self._description(), repr(self.coefficients())])

    def _repr_html_(self) -> str:
        coefficients = self.coefficients()
        return replace(coefficients, notes=(*self._description(), *self.notes))._repr_html_()

    def _description(self) -> list[str]:
        return [
            f"{'All deaths' if cause is None else cause}: {type(model.spec).__name__}({model.spec.formula!r})"
            for model, cause in zip(self.models, self.causes, strict=True)
        ]


def _fit_one(shared: tuple[Any, list[Dataset], JointSolution | None], i: int) -> JointSolution:
    models, datasets, start = shared
    try:
        return fit_together(models, datasets[i], start)
    except MiscrError as error:
        raise MiscrError(f"Data set {i}: {error}" if len(datasets) > 1 else str(error)) from None


def fit(
    data: Data,
    models: Model | Mapping[Any, Model],
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit models to a cohort, or to each of its imputations.

    Args:
        data: A cohort, or its imputations.
        models: A `RoystonParmar`, `Cox` or `FineGray` model for each cause, or for some. A lone model
            describes all deaths.
        n_jobs: Workers for the data sets.
        progress: Show a progress bar. By default, on a terminal only.
    """
    cohort, first = cohort_of(data), datasets_of(data)[0]
    if isinstance(models, Mapping):
        first.event()
    specs = by_cause(models, cohort)
    with logged() as notes, one_blas_thread():
        analysed = [
            name
            for spec in specs.values()
            for name in formula_variables(spec.formula) + as_list(getattr(spec, "strata", None))
        ]
        reads = analysed + [
            name
            for spec in specs.values()
            if (t := getattr(spec, "life_table", None))
            for name in life_table_columns(first, t)
        ]
        datasets = distinct_datasets(data, reads + [cohort.roles.cause] * (None not in specs))
        prepared = [prepare(spec, datasets, code) for code, spec in specs.items()]
        check_congenial(data, analysed, None not in specs)
        for model in prepared:
            check_terms(data, model.spec, model.design, None not in specs)
        solutions = [_fit_one((prepared, datasets, None), 0)]  # the others start from it
        solutions += run_tasks(
            _fit_one,
            (prepared, datasets, solutions[0]),
            range(1, len(datasets)),
            n_jobs,
            len(datasets) > 1 and progress,
            "Fitting",
        )
    return Fit(data, prepared, datasets, solutions, tuple(notes))
