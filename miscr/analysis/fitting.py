"""`fit`: models on each data set, with pooled coefficients and tests."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from miscr.analysis.congeniality import check_congenial, check_terms
from miscr.analysis.fitted import Fitted
from miscr.analysis.keywords import (
    Comparison,
    Distribution,
    ScaleName,
    Times,
    suggesting,
)
from miscr.analysis.prediction import predict
from miscr.analysis.rounding import check_rounding
from miscr.analysis.solving import solve
from miscr.analysis.source import Data, cohort_of, datasets_of, distinct_datasets, refresh
from miscr.analysis.tested import select_coefficients
from miscr.data.dataset import Dataset
from miscr.data.population import Population, life_table_columns
from miscr.data.variables import as_list
from miscr.errors import MiscrError, as_flag, check_choice, logged
from miscr.models.censoring import check_censoring
from miscr.models.cox import CoxModel
from miscr.models.family import JointSolution, by_cause, extra_columns, prepare
from miscr.models.flexible import FlexibleModel
from miscr.models.formula import formula_variables
from miscr.models.specs import Model
from miscr.numerics.arrays import Array
from miscr.numerics.workers import one_blas_thread
from miscr.pooling.joint import d2
from miscr.pooling.rubin import Intervals, pool_rows
from miscr.results.estimates import Estimates, Style
from miscr.results.external import wald_findings
from miscr.results.findings import Findings

_USUAL_HORIZON_YEARS = 10
_ONLY_IN_STANDARDISE = "To average over patients, use standardise."


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Fitted):
    """Models fitted to each data set. Pass it to `standardise`, or use its methods.

    Attributes:
        data: The cohort or imputations.
        notes: The warnings given while fitting.
    """

    def _reported(self) -> tuple[Array, Array]:
        """The coefficients of the formulas as they were written, and their covariances, by data set."""
        matrix = block_diag(*(model.to_reported() for model in self.models))
        coefficients = np.array([joint.coefficients for joint in self.solutions])
        covariances = np.array([joint.covariance for joint in self.solutions])
        return coefficients @ matrix.T, matrix @ covariances @ matrix.T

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
        exponentiate = as_flag("exponentiate", exponentiate)
        check_choice("scale for coefficients", scale, [None, "log" if exponentiate else "identity"])
        records, df, constant = [], [], []
        for model, cause in zip(self.models, self.causes, strict=True):
            records += [{"cause": cause, "term": name} for name in model.names]
            residual_df = np.inf
            if isinstance(model, CoxModel):  # deaths less coefficients, whatever their sampling weights
                deaths = self.datasets[0].cohort.heads @ self.datasets[0].outcome(model.cause)
                residual_df = max(deaths - len(model.names), 1)
            df += [residual_df] * len(model.names)
            varying: Any = (
                model.terms.covariate[model.terms.spline > 0] if isinstance(model, FlexibleModel) else []
            )
            constant += [j < len(model.design.names) and j not in varying for j in range(len(model.names))]
        keys = self._keyed(records) if records else pd.DataFrame({"term": []})
        q, covariances = self._reported()
        u = np.diagonal(covariances, axis1=1, axis2=2)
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
            terms: Terms or coefficients. The name of a column stands for all its levels, or its spline.
            cause: The model or models to test in. By default all that have the terms.
            method: `"D1"` pools estimates and covariances; `"D2"` pools the chi-square statistics.
        """
        for label in as_list(cause):
            check_choice("cause", label, self.causes)
        searched = [k for k, own in enumerate(self.causes) if cause is None or own in as_list(cause)]
        tested = select_coefficients(self.models, searched, as_list(terms))
        names = [name for model in self.models for name in model.names]
        estimates, covariances = self._reported()
        findings = wald_findings(
            list(dict.fromkeys(names[j] for j in tested)),
            estimates[:, tested],
            covariances[:, tested][:, :, tested],
            method,
        )
        return replace(findings, notes=self.notes) if self.penalised else findings

    def proportional_hazards(self, *, transform: str = "km") -> Findings:
        """Grambsch and Therneau's score test for each term of each Cox model, and overall; pooled by D2.

        Args:
            transform: The function of time: `"km"` (as R's default), `"identity"` or `"log"`.
        """
        check_choice("transform", transform, ["km", "identity", "log"])
        self.refresh()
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

    @suggesting(dict.fromkeys(["at", "over", "weights", "variance"], _ONLY_IN_STANDARDISE))
    def predict(
        self,
        patterns: pd.DataFrame | Mapping[Any, Any],
        measure: str | None = None,
        *,
        se: bool = True,
        times: Times | None = None,
        centiles: ArrayLike | None = None,
        cause: Hashable | Sequence[Hashable] = None,
        contrast: Comparison | Mapping[str, Any] | Sequence[Any] | None = None,
        reference: Hashable = None,
        per: float | None = None,
        level: float = 0.95,
        scale: ScaleName | None = None,
        distribution: Distribution = "t",
        n_jobs: int | None = None,
    ) -> Estimates:
        """A measure of `standardise` for given covariate patterns, each of which is a `scenario`.

        The keywords from `times` on are those of `standardise`.

        Args:
            patterns: A DataFrame with a row for each, or a mapping from names to values by column.
            measure: As in `standardise`, or `"hazard_ratio"` against the reference pattern.
                By default `"cif"`, or `"survival"` for a model of all deaths.
            se: Without standard errors, thousands of patterns are quick.
        """
        return predict(
            self,
            patterns,
            measure,
            as_flag("se", se),
            times=times,
            centiles=centiles,
            cause=cause,
            contrast=contrast,
            reference=reference,
            per=per,
            level=level,
            scale=scale,
            distribution=distribution,
            n_jobs=n_jobs,
        )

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
    refresh(data)
    cohort, first = cohort_of(data), datasets_of(data)[0]
    if isinstance(models, Mapping):
        first.event()
    specs = by_cause(models, cohort)
    has_causes = None not in specs
    analysed, reads = [], []
    for spec in specs.values():
        analysed += formula_variables(spec.formula) + as_list(getattr(spec, "strata", None))
        reads += extra_columns(spec)
        if (table := getattr(spec, "life_table", None)) is not None:
            reads += life_table_columns(first, table)
    read = {name: first.variable(name) for name in analysed + reads}
    with logged() as notes, one_blas_thread():
        datasets = distinct_datasets(data, [*read, cohort.roles.cause] if has_causes else read)
        prepared = [prepare(spec, datasets, code) for code, spec in specs.items()]
        check_congenial(data, analysed, has_causes)
        for model in prepared:
            check_terms(data, model.spec, model.design, has_causes)
        solutions, penalties = solve(prepared, datasets, n_jobs, progress)
        _check_assumptions(prepared, first, solutions[0])
    unimputed = {name: variable for name, variable in read.items() if name not in first.filled}
    return Fit(data, prepared, datasets, solutions, tuple(notes), any(penalties), unimputed)


def _check_assumptions(
    models: Sequence[FlexibleModel | CoxModel], dataset: Dataset, joint: JointSolution
) -> None:
    cohort, se = dataset.cohort, np.sqrt(np.diag(joint.covariance))
    edges = np.cumsum([0, *(len(model.names) for model in models)])
    for k, model in enumerate(models):
        if isinstance(model, CoxModel) and model.subdistribution:
            check_censoring(model, dataset, joint.solutions[k].coefficients, se[edges[k] : edges[k + 1]])
        if isinstance(model, FlexibleModel) and model.spec.life_table is not None:
            population = Population.of(dataset, model.spec.life_table)
            until = min(cohort.time.max(), _USUAL_HORIZON_YEARS * cohort.units_per_year)
            check_rounding(cohort, population, np.zeros(len(cohort), dtype=np.intp), since=0.0, until=until)
