"""Warn where ages or times in completed units, taken as exact, bias an analysis against a life table."""

from __future__ import annotations

import numpy as np

from miscr.data.cohort import Cohort
from miscr.data.followup import recorded_step
from miscr.data.population import Population
from miscr.errors import DataWarning, warn
from miscr.numerics.arrays import Array, all_whole, ratio

_LEAST_BIAS = 0.01
"""A smaller relative bias in survival is not worth a warning."""

_LEAST_SHARE_OF_SE = 0.5
_SAMPLE = 5_000


def check_rounding(cohort: Cohort, population: Population, groups: Array, since: float, until: float) -> None:
    """One warning, if either bias is large both in itself and beside the SE, in any of the `groups`.

    The biases are those of log survival from `since` to `until`. A user who gave `completed=` has decided.
    """
    if cohort.roles.completed is not None:
        return
    until = min(until, cohort.time.max())
    patients = np.bincount(groups, cohort.heads)
    deaths = np.bincount(groups, cohort.heads * (cohort.event != 0) * (cohort.time <= until))
    se = np.sqrt(ratio(np.maximum(deaths, 1), patients * np.maximum(patients - deaths, 1)))
    least = np.maximum(_LEAST_BIAS, _LEAST_SHARE_OF_SE * se)

    sentences, remedy = [], []
    bias = _age_bias(cohort, population, groups, since, until)
    if np.any(bias > least):
        sentences.append(
            f"Column {cohort.roles.age!r} holds whole numbers, which are taken as exact ages, as in Stata. "
            f"If they are completed years, expected survival to time {until:.4g} is up to "
            f"{np.expm1(bias[bias > least].max()):.1%} too high, and net survival as much too low."
        )
        remedy.append("age")
    bias = _time_bias(cohort, groups, until)
    if np.any(bias > least):
        sentences.append(
            f"Column {cohort.roles.time!r} counts whole units and has deaths at 0, so it seems rounded down. "
            f"Then survival is about {bias[bias > least].max():.1%} too low."
        )
        remedy.append("time")
    if sentences:
        dates = ", or dates of birth in birth=" if "age" in remedy else ""
        sentences.append(f"Give Cohort(completed={remedy}){dates}. completed=[] keeps them as exact.")
        warn(DataWarning(" ".join(sentences), topic="completed units"))


def _age_bias(cohort: Cohort, population: Population, groups: Array, since: float, until: float) -> Array:
    """Each group's mean rise in the population's cumulative hazard, were everyone half a year older."""
    size = groups.max() + 1
    if cohort.exact_age is not None or not all_whole(population.age):
        return np.zeros(size)
    rows = np.arange(0, len(groups), max(1, len(groups) // _SAMPLE))
    recorded = population.take(rows)
    rise = np.zeros(len(rows))
    for time, sign in [(until, 1), (since, -1)]:
        times = np.full(len(rows), time)
        rise += sign * (recorded.older(0.5).at_own(times)[0] - recorded.at_own(times)[0])
    # The oldest have the largest rise, but count only as far as they are still there to be followed.
    weights = cohort.weights[rows] * np.exp(-recorded.at_own(np.full(len(rows), until / 2))[0])
    return ratio(np.bincount(groups[rows], weights * rise, size), np.bincount(groups[rows], weights, size))


def _time_bias(cohort: Cohort, groups: Array, until: float) -> Array:
    """Each group's hazard in one unit, shortly before `until`. Rounding down counts that unit too soon."""
    size, dead = groups.max() + 1, cohort.event != 0
    if cohort.roles.time is None or not np.any(dead & (cohort.time == 0)):
        return np.zeros(size)
    step = recorded_step(cohort.time[cohort.time != cohort.roles.max_time], cohort.roles.time_unit)
    if step is None:
        return np.zeros(size)
    ticks = np.round(cohort.time / step)
    last = np.floor(until / step + 0.01)
    first = last // 2
    deaths = np.bincount(groups, cohort.weights * dead * (ticks >= first) * (ticks <= last))
    at_risk = np.bincount(groups, cohort.weights * np.clip(ticks - first + 1, 0, last - first + 1))
    return ratio(deaths, at_risk)
