"""The imputation, models, estimates and sensitivity analyses of an analysis file, as calls of the library."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from miscr import diagnostics, sensitivity
from miscr.analysis import comparisons, nonparametric
from miscr.analysis.effects import standardise
from miscr.analysis.fitting import Fit, fit
from miscr.analysis.source import Data, datasets_of
from miscr.cli.settings import Settings, check_keys, keys_of
from miscr.data.cohort import Cohort
from miscr.data.dataset import Dataset
from miscr.data.lifetable import LifeTable
from miscr.data.population import Population, life_table_columns
from miscr.data.variables import as_list
from miscr.errors import ImputationWarning, MiscrError, check_choice, warn
from miscr.imputation.imputing import impute
from miscr.imputation.quickpred import quickpred
from miscr.imputation.result import Imputations
from miscr.imputation.spec import Shift
from miscr.models.specs import Cox, FineGray, RoystonParmar
from miscr.results.estimates import Estimates, combine
from miscr.results.findings import Findings

_CURVES = ["kaplan_meier", "nelson_aalen", "aalen_johansen"]
_RELATIVE = ["pohar_perme", "ederer2", "crude_probabilities", "expected_survival"]
_ON_DATA: dict[str, Callable[..., Any]] = {
    name: getattr(nonparametric, name) for name in _CURVES + _RELATIVE
} | {
    "log_rank": comparisons.log_rank,
    "gray_test": comparisons.gray_test,
    "compare_risk_models": diagnostics.compare_risk_models,
}
_ON_FIT: dict[str, Callable[..., Any]] = {
    "standardise": standardise,
    "coefficients": Fit.coefficients,
    "predict": Fit.predict,
    "wald_test": Fit.wald_test,
    "proportional_hazards": Fit.proportional_hazards,
    "calibration": diagnostics.calibration,
}
_MODELS: dict[str, Any] = {kind.__name__: kind for kind in (RoystonParmar, Cox, FineGray)}


def _number(key: str) -> Any:
    try:
        return float(key)
    except ValueError:
        return key


def _shifts(given: Any) -> list[Shift]:
    shifts = given if isinstance(given, list) else [given]
    for shift in shifts:
        check_keys(shift, *keys_of(Shift, 0))
    return [Shift(**shift) for shift in shifts]


@dataclass(frozen=True)
class Steps:
    """`causes` maps TOML's keys, which are always text, to the cohort's labels."""

    settings: Settings
    table: LifeTable | None
    causes: Mapping[str, Any]

    def life_table(self) -> LifeTable:
        if self.table is None:
            raise MiscrError("This needs a life table. Add the section [life_table].")
        return self.table

    def models(self, name: Any) -> Any:
        check_choice("model", name, self.settings["models"])
        section = self.settings["models"][name]
        if section and all(isinstance(value, dict) for value in section.values()):
            return {self.causes.get(cause, cause): self._model(one) for cause, one in section.items()}
        return self._model(section)

    def _model(self, section: Mapping[str, Any]) -> Any:
        options = dict(section)
        check_choice("type", kind := options.pop("type", None), _MODELS)
        check_keys(options, keys_of(_MODELS[kind], 0)[0], ["formula"])
        if options.pop("life_table", False):
            options["life_table"] = self.life_table()
        return _MODELS[kind](**options)

    def impute(self, cohort: Cohort, trial: bool) -> Imputations:
        """A `trial` is two chains of one sweep, which is enough to find mistakes."""
        options = self.settings["imputation"]
        check_keys(options, [*keys_of(impute, 1)[0], "quickpred", "save"])
        options.pop("save", None)
        if "quickpred" in options:
            check_keys(rule := options.pop("quickpred"), set(keys_of(quickpred, 2)[0]) - {"where"})
            if "predictors" in options:
                raise MiscrError("Give predictors or quickpred, not both.")
            names = [name for name in options.get("covariates", []) if name not in options.get("derived", {})]
            options["predictors"] = quickpred(cohort, names, where=options.get("where"), **rule)
        for key, convert in {
            "delta": _shifts,
            "compatible_with": self.models,
            "checkpoint": self.settings.place,
        }.items():
            if key in options:
                options[key] = convert(options[key])
        options["life_table"] = self._table_for_imputation(cohort, options)
        if trial:
            options |= {"m": 2, "iterations": 1, "checkpoint": None, "progress": False, "n_jobs": 1}
        return impute(cohort, **options)

    def _table_for_imputation(self, cohort: Cohort, options: Mapping[str, Any]) -> LifeTable | None:
        """The file's life table, unless `life_table = false`. By default, an unfit one is left out."""
        if "life_table" in options:
            check_choice("life_table", options["life_table"], [True, False])
            return self.life_table() if options["life_table"] else None
        if self.table is None:
            return None
        try:
            self._check_table(cohort, [*as_list(options.get("covariates")), *options.get("derived", {})])
        except MiscrError as error:
            warn(ImputationWarning(f"The imputation could not use the life table. {error}"))
            return None
        return self.table

    def _check_table(self, cohort: Cohort, imputed: list[str]) -> None:
        """Match the patients to the table, apart from those who still await an imputed age or stratum."""
        table = self.life_table()
        names = list(dict.fromkeys([*cohort.data.columns, *imputed]))
        if any(name not in cohort.data for name in table.columns_among(names)):
            return  # a derived stratum exists only once it is imputed
        awaited = [name for name in life_table_columns(Dataset(cohort), table) if name in imputed]
        ready = cohort.data[awaited].notna().all(axis=1).to_numpy()
        Population.of(Dataset(cohort.subset(np.flatnonzero(ready))), table)

    def sensitivity(self, name: str, imp: Imputations, analysis: Any = None, **overrides: Any) -> Findings:
        options = self.settings["sensitivity"][name].copy()
        check_choice("method", method := options.pop("method", None), sensitivity.__all__)
        check_choice("estimate", estimate := options.pop("estimate", None), self.settings["estimates"])
        check_keys(options, *keys_of(getattr(sensitivity, method), 2))
        if isinstance(options.get("deltas"), dict):
            options["deltas"] = {label: _shifts(given) for label, given in options["deltas"].items()}
        return getattr(sensitivity, method)(
            imp, analysis or partial(_analysis, self, estimate), **options | overrides
        )


@dataclass
class Results:
    """The fits and estimates on one cohort or its imputations, each made once."""

    steps: Steps
    data: Data
    fits: dict[str, Fit] = field(default_factory=dict)
    estimates: dict[str, Estimates | Findings] = field(default_factory=dict)

    def fit(self, name: Any) -> Fit:
        models = self.steps.models(name)
        if name not in self.fits:
            self.fits[name] = fit(self.data, models)
        return self.fits[name]

    def estimate(self, name: str) -> Any:
        if name not in self.estimates:
            self.estimates[name] = self._computed(self.steps.settings["estimates"][name].copy())
        return self.estimates[name]

    def _computed(self, options: dict[str, Any]) -> Any:
        check_choice("verb", verb := options.pop("verb", None), [*_ON_DATA, *_ON_FIT, "combine"])
        if verb == "combine":
            check_keys(options, ["of"], ["of"])
            for part in options["of"]:
                check_choice(
                    "estimate to combine",
                    part,
                    [n for n, s in self.steps.settings["estimates"].items() if s.get("verb") != verb],
                )
            return combine({part: self.estimate(part) for part in options["of"]})
        self._restore_keys(options)
        if verb in _ON_FIT:
            allowed, required = keys_of(_ON_FIT[verb], 1)
            check_keys(options, ["model", *allowed], ["model", *required])
            return _ON_FIT[verb](self.fit(options.pop("model")), **options)
        given = [self.data, self.steps.life_table()] if verb in _RELATIVE else [self.data]
        allowed, required = keys_of(_ON_DATA[verb], len(given))
        if verb in _CURVES + _RELATIVE:
            allowed.append("n_jobs")
        check_keys(options, allowed, required)
        return _ON_DATA[verb](*given, **options)

    def _restore_keys(self, options: dict[str, Any]) -> None:
        """Ages, numeric levels and numeric causes come from TOML's keys as text."""

        def by_cause(value: Any) -> Any:
            return (
                {self.steps.causes.get(key, key): v for key, v in value.items()}
                if isinstance(value, dict)
                else value
            )

        for key in ("at", "patterns"):
            if isinstance(options.get(key), dict):
                options[key] = {
                    n: {c: by_cause(v) for c, v in s.items()} if isinstance(s, dict) else s
                    for n, s in options[key].items()
                }
        if isinstance(standard := options.get("standard"), dict) and standard:
            column, weights = next(iter(standard.items()))
            if not isinstance(weights, dict):
                options["standard"] = {_number(age): weight for age, weight in standard.items()}
            elif (levels := datasets_of(self.data)[0].variable(column).levels) is None or not set(
                weights
            ) <= set(levels):
                named = {str(level): level for level in levels or ()}
                options["standard"] = standard | {
                    column: {named.get(key, _number(key)): w for key, w in weights.items()}
                }


def _analysis(steps: Steps, name: str, data: Data) -> Estimates:
    return Results(steps, data).estimate(name)
