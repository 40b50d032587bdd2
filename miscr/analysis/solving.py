"""Solve the models in every data set. One that has no maximum in any of them is penalised in all."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from miscr.data.dataset import Dataset
from miscr.errors import ConvergenceWarning, EstimateWarning, MiscrError, listing, warn
from miscr.models import base
from miscr.models.cox import CoxModel
from miscr.models.family import JointSolution, join
from miscr.models.flexible import FlexibleModel
from miscr.models.formula import formula_factors
from miscr.models.penalty import STRENGTHS, Penalty
from miscr.numerics.arrays import Array
from miscr.numerics.workers import run_tasks

_CLEAR = 2.0
"""The deaths differ clearly from those expected if they are this many SEs apart."""

Failures = dict[int, base.Unsettled]
"""What went wrong in one data set, by the model's position."""


@dataclass(frozen=True)
class _Attempt:
    models: Sequence[FlexibleModel | CoxModel]
    datasets: Sequence[Dataset]
    penalties: Sequence[Penalty | None]
    start: JointSolution | None


def _solve_one(attempt: _Attempt, i: int) -> JointSolution | Failures:
    dataset = attempt.datasets[i]
    solutions, failures = [], {}
    for k, (model, penalty) in enumerate(zip(attempt.models, attempt.penalties, strict=True)):
        start = None if attempt.start is None else attempt.start.solutions[k].coefficients
        try:
            solutions.append(model.fit(dataset, start, penalty))
        except base.Unsettled as error:
            failures[k] = error
        except MiscrError as error:
            prefix = f"Data set {i}: " if len(attempt.datasets) > 1 else ""
            raise MiscrError(f"{prefix}{error}") from None
    return failures or join(solutions, dataset.cohort)


def solve(
    models: Sequence[FlexibleModel | CoxModel],
    datasets: Sequence[Dataset],
    n_jobs: int | None,
    progress: bool | None,
) -> tuple[list[JointSolution], list[Penalty | None]]:
    """Each data set's solution, and the penalty that each model needed."""
    penalties: list[Penalty | None] = [None] * len(models)
    while True:
        first = _solve_one(_Attempt(models, datasets, penalties, start=None), 0)
        outcomes = [first]
        if isinstance(first, JointSolution) or any(isinstance(e, base.Collinear) for e in first.values()):
            attempt = _Attempt(
                models, datasets, penalties, first if isinstance(first, JointSolution) else None
            )
            shown = len(datasets) > 1 and progress
            outcomes += run_tasks(_solve_one, attempt, range(1, len(datasets)), n_jobs, shown, "Fitting")
        failures = [outcome for outcome in outcomes if isinstance(outcome, dict)]
        if not failures:
            break
        for k, model in enumerate(models):
            if errors := [failed[k] for failed in failures if k in failed]:
                penalties[k] = _next_penalty(model, datasets, penalties[k], errors)

    solutions = [outcome for outcome in outcomes if isinstance(outcome, JointSolution)]
    for k, (model, penalty) in enumerate(zip(models, penalties, strict=True)):
        own = [joint.solutions[k] for joint in solutions]
        if isinstance(model, FlexibleModel) and model.spec.life_table is not None:
            _check_excess(model, datasets[0], own[0], settled=penalty is None)
        if penalty is not None:
            _warn_of_penalty(model, datasets, own, penalty)
    return solutions, penalties


def _next_penalty(
    model: FlexibleModel | CoxModel,
    datasets: Sequence[Dataset],
    tried: Penalty | None,
    errors: Sequence[base.Unsettled],
) -> Penalty:
    """A stronger penalty than the one tried, unless the model is at fault and not the sparse data."""
    collinear = sum(isinstance(error, base.Collinear) for error in errors)
    stronger = [strength for strength in STRENGTHS if tried is None or strength > tried.strength]
    if collinear == len(datasets) or not stronger:
        raise MiscrError(str(errors[0]))
    return model.penalty(datasets, stronger[0])


def _check_excess(model: FlexibleModel, dataset: Dataset, solution: base.Solution, settled: bool) -> None:
    """Say so if the patients die no more than the population. An excess-hazard model can't describe that.

    With fewer deaths than expected and no excess in any of the patients, there is nothing to estimate.
    """
    cohort, expected = dataset.cohort, model.expected_deaths
    died = dataset.outcome(None) & model.clock.followed & (cohort.weights > 0)
    z = (solution.events - expected) / np.sqrt(cohort.variance_weights[died].sum())
    if z > _CLEAR:
        return
    in_some = _beats_the_life_table(model, dataset, solution, died)
    if z > 0 and in_some:
        return
    message = (
        f"There is no {'clear ' if z > 0 else ''}excess mortality in the cohort as a whole: "
        f"{solution.events:,.0f} deaths, where the life table expects {expected:,.1f}. An excess-hazard "
        "model can't give a relative survival above 1, and its intervals are poor near 1. Use "
        "miscr.pohar_perme, and check that the life table suits these patients."
    )
    if not in_some and z <= (-_CLEAR if settled else 0):
        raise MiscrError(message)
    warn(EstimateWarning(message))


def _beats_the_life_table(
    model: FlexibleModel, dataset: Dataset, solution: base.Solution, died: Array
) -> bool:
    """The likelihood-ratio test at 5%, against no excess hazard: a log likelihood of the sum of d log h*."""
    cohort, rates = dataset.cohort, model.expected_hazard(dataset)
    assert rates is not None
    without_excess = cohort.weights[died] @ np.log(np.maximum(rates[died], 1e-300))
    statistic = 2 * (solution.log_likelihood - without_excess) / base.unit_weight(cohort)
    return bool(statistic > special.chdtri(len(model.names), 0.05))


def _warn_of_penalty(
    model: FlexibleModel | CoxModel,
    datasets: Sequence[Dataset],
    solutions: Sequence[base.Solution],
    penalty: Penalty,
) -> None:
    resting = np.any([penalty.rests_on(solution.covariance) for solution in solutions], axis=0)
    names = [model.names[j] for j in np.flatnonzero(resting)]
    scope = " in some data sets" if len(datasets) > 1 else ""
    sentences = [f"In {model.label}, the likelihood is monotone or has no clear maximum{scope}."]
    sentences += _causes(model, datasets)
    sentences.append("It was fitted with a weak penalty" + (", the same in all." if scope else "."))
    if names:
        sentences.append(
            f"The coefficients of {listing(names)} rest on the penalty: don't report or test them. "
            "Predictions stay usable, but their intervals are rough for the patients concerned."
        )
    sentences.append("To avoid this, merge sparse levels, or use fewer terms or df.")
    warn(ConvergenceWarning(" ".join(sentences)))


def _causes(model: FlexibleModel | CoxModel, datasets: Sequence[Dataset]) -> list[str]:
    """Sentences on what in the data explains the lack of a maximum."""
    sentences = []
    declared = formula_factors(model.spec.formula)
    for name, variable in model.design.variables.items():
        spared: set[float] = set()
        for dataset in datasets:
            values, counted = dataset.variable(name).values, dataset.cohort.weights > 0
            seen = np.unique(values[counted])
            if variable.levels is not None or name in declared or len(seen) == 2:
                spared.update(np.setdiff1d(seen, values[counted & dataset.outcome(model.cause)]))
        if spared:
            labels = variable.with_values(np.array(sorted(spared))).labels()
            sentences.append(f"Level {listing(labels)} of column {name!r} has no events.")
    if isinstance(model, FlexibleModel):
        if model.spec.life_table is not None and not sentences:
            sentences.append("That happens when some patients have almost no excess deaths.")
        if not model.hazard_scale and model.clock.entry[model.clock.followed].min() > 0:
            sentences.append(
                "No one is at risk from time 0, so the cumulative hazard is known only up to a constant: "
                "scale='log_hazard' does not need it."
            )
    return sentences
