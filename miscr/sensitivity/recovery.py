"""Hide what is known, and see if imputation recovers it: the three analyses of Morisot et al. (2015).

The first also hides covariates.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from miscr import limits
from miscr.data.followup import UNKNOWN
from miscr.data.variables import as_list
from miscr.errors import MiscrError, check_choice, check_count, check_type, logged
from miscr.imputation.result import Imputations
from miscr.results.estimates import Estimates
from miscr.results.findings import Findings
from miscr.sensitivity import figures
from miscr.sensitivity.hiding import Hiding, some
from miscr.sensitivity.runs import (
    Analysis,
    Study,
    Variant,
    imputed_again,
    stacked,
    with_events,
    without_values,
)

CAUSE_SHARES = (0.1, 0.3, 0.5, 0.7, 0.9)


def _rng(imp: Imputations, seed: int | None, *key: int) -> np.random.Generator:
    """A stream for each run, apart from those of the chains."""
    entropy = imp.specification().seed if seed is None else seed
    check_count("seed", entropy, 0, 2**128)
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(limits.IMPUTATIONS, *key)))


def _check_shares(shares: Sequence[Any]) -> None:
    if not shares or not all(isinstance(share, float | np.floating) and 0 < share < 1 for share in shares):
        raise MiscrError(f"A share to hide must lie between 0 and 1, such as 0.5, not {shares!r}.")


def _compared(
    title: str, names: list[str], pairs: Mapping[Any, tuple[Estimates, Estimates]], notes: list[str]
) -> Findings:
    """Each run's pooled result beside the truth: the result with nothing hidden."""
    frames, first = {}, next(iter(pairs.values()))[0]
    keys, values = list(first.keys), ["estimate", "lower", "upper"]
    for name, (pooled, truth) in pairs.items():
        true = truth.frame[keys + values].set_axis([*keys, "truth", "truth_lower", "truth_upper"], axis=1)
        own = pooled.frame[[*keys, "estimate", "se", "lower", "upper"]]
        frames[name] = own.merge(true.drop_duplicates(keys), "left", keys) if keys else own.join(true)
    frame = stacked(frames, *names)
    frame["difference"] = frame["estimate"] - frame["truth"]
    inside = (frame["lower"] - 1e-12 <= frame["truth"]) & (frame["truth"] <= frame["upper"] + 1e-12)
    frame["covered"] = inside.astype("boolean").mask(frame["difference"].isna())
    runs = frame.assign(size=frame["difference"].abs()).groupby(names[0], sort=False)
    summary = pd.DataFrame(
        {
            "mean_difference": runs["difference"].mean(),
            "largest_difference": runs["size"].max(),
            "covered": runs["covered"].mean(),
        }
    )
    figure = partial(figures.recovered, frame, names, first.keys, first.style)
    return Findings(title, frame, {"recovery": figure}, {"summary": summary.reset_index()}, tuple(notes))


def _hidden(hiding: Hiding, share: float, repeat: int, seed: int | None, imp: Imputations) -> Imputations:
    spec, rng = imp.specification(), _rng(imp, seed, 1, repeat)
    hidden = without_values(imp.cohort, hiding.variable, hiding.rows(share, rng))
    covariates = spec.covariates
    if hiding.variable != imp.cohort.roles.cause:  # it may have been a complete predictor, or unused
        covariates = tuple(dict.fromkeys([*covariates, hiding.variable]))
    shifts = tuple(shift for shift in spec.delta if shift.variable != hiding.variable)
    spec = replace(spec, covariates=covariates, delta=shifts)
    return imputed_again(hidden, spec, hiding.kept, int(rng.integers(2**62)))


def _errors(frame: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """Each estimate over the repeats. `error` is its mean difference from the truth, in mean pooled SEs."""
    groups = frame.groupby(["hidden", *keys], sort=False, dropna=False, observed=True)
    errors = groups[["truth", "estimate", "difference", "se", "covered"]].mean()
    errors["error"] = errors["difference"] / errors["se"].where(errors["se"] > 0)
    return errors.reset_index()


def recover_hidden(
    imp: Imputations,
    analysis: Analysis,
    *,
    variable: str | None = None,
    hide: str | None = None,
    shares: Sequence[float] | None = None,
    repeats: int = 1,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Findings:
    """Among the patients in whom a variable is known, hide some values, impute them, and compare the results.

    For causes, this is Morisot's first method. Their sub-cohort has the deaths of known cause and the same
    share of the living, drawn at random. `tables["errors"]` has each estimate's mean error over the repeats,
    in pooled SEs. With 20 repeats, errors well beyond 1 say that the imputation model is too poor.

    Args:
        imp: The imputations.
        analysis: A function from data to `Estimates`.
        variable: A covariate, or by default the cause of death.
        hide: `"like the gaps"`, by a logistic model of the real gaps in the outcome and the other variables;
            or `"at random"`, the default for causes and for a covariate with no gaps.
        shares: The shares of the known values to hide. By default a covariate's real share (30% if it has
            no gaps), or 10% to 90% of the causes.
        repeats: How often to hide each share.
        seed: By default that of the imputations.
        n_jobs: Workers for the runs.
        progress: Show a progress bar. By default, on a terminal only.
    """
    study = Study(imp, analysis, n_jobs, progress)
    check_type("variable=", variable, str | Integral | None, "the name of a column")
    check_choice("hide", hide, [None, "like the gaps", "at random"])
    check_count("repeats", repeats, 1, limits.SENSITIVITY_RUNS)
    if variable is None or variable == imp.cohort.roles.cause:
        hiding = Hiding.of_causes(imp, hide == "like the gaps", _rng(imp, seed, 1))
        what, usual = "causes", list(CAUSE_SHARES)
    else:
        hiding = Hiding.of_covariate(imp, variable, hide)
        what, usual = f"values of {variable}", [float(f"{hiding.real_share:.3g}") or 0.3]
    shares = usual if shares is None else as_list(shares)
    _check_shares(shares)
    runs = [(share, repeat) for share in shares for repeat in range(repeats)]
    with logged() as notes:
        variants: dict[Any, Variant] = {
            run: partial(_hidden, hiding, *run, seed) for run in [(0.0, 0), *runs]
        }
        results = study.results(variants, f"Hiding {what}")
    truth = results[0.0, 0]
    pairs = {run: (results[run], truth) for run in runs}
    how = "" if hiding.log_odds is None else " like the real gaps,"
    found = _compared(f"Known {what} hidden{how} and recovered", ["hidden", "repeat"], pairs, notes)
    return replace(found, tables={**found.tables, "errors": _errors(found.frame, truth.keys)})


def _completed(i: int, imp: Imputations) -> Any:
    return imp.completed(i)


def _redone(i: int, share: float | None, seed: int | None, imp: Imputations) -> Imputations:
    """Completed set `i` without a random share of its causes, or without those that were observed."""
    cohort, rng, spec = imp.completed(i), _rng(imp, seed, 2 if share is None else 3, i), imp.specification()
    rows = (
        np.flatnonzero(imp.cohort.event > 0)
        if share is None
        else some(np.flatnonzero(cohort.event), share, rng)
    )
    feedback = spec.compatible_with is not None or any(
        cohort.roles.cause in reads for reads in imp.follows.values()
    )
    spec = replace(
        spec, delta=(), iterations=spec.iterations if feedback else 1
    )  # one variable needs no chain
    return imputed_again(with_events(cohort, rows, UNKNOWN), spec, seed=int(rng.integers(2**62)))


def _in_each(
    study: Study, title: str, datasets: int | None, share: float | None, seed: int | None
) -> Findings:
    count = study.imp.m if datasets is None else datasets
    check_count("datasets", count, 1, study.imp.m)
    variants: dict[Any, Variant] = {("completed", i): partial(_completed, i) for i in range(count)}
    variants |= {("imputed again", i): partial(_redone, i, share, seed) for i in range(count)}
    with logged() as notes:
        results = study.results(variants, "Imputing again")
    return _compared(
        title,
        ["dataset"],
        {i: (results["imputed again", i], results["completed", i]) for i in range(count)},
        notes,
    )


def reimpute_observed(
    imp: Imputations,
    analysis: Analysis,
    *,
    datasets: int | None = None,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Findings:
    """In each completed set, hide the observed causes and impute them from the imputed ones (the second
    method).

    `datasets` limits this to the first few. The other arguments are those of `recover_hidden`.
    """
    study = Study(imp, analysis, n_jobs, progress)
    study.need_unknown_causes()
    return _in_each(study, "Observed causes imputed from the imputed ones", datasets, None, seed)


def cross_validate(
    imp: Imputations,
    analysis: Analysis,
    *,
    share: float | None = None,
    datasets: int | None = None,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Findings:
    """In each completed set, hide causes at random and impute them again (the third method).

    `share` is by default the share that was unknown. The other arguments are those of `reimpute_observed`.
    """
    study = Study(imp, analysis, n_jobs, progress)
    imp.cohort.cause_codes()
    if share is None:
        study.need_unknown_causes()
        share = float(np.mean(imp.cohort.event[imp.cohort.event != 0] == UNKNOWN))
    _check_shares([share])
    return _in_each(study, f"Cross-validation with {share:.0%} of causes hidden", datasets, share, seed)
