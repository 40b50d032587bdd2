"""Estimators that set observed mortality against a life table."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from miscr.estimators.curve import Curve, Influence, Sample
from miscr.estimators.exposure import Exposure
from miscr.estimators.jackknife import excess_variance
from miscr.numerics.arrays import Array, lagged, ratio


def _squared_deaths(sample: Sample) -> Array:
    return (sample.weights if sample.squares is None else sample.squares) * (sample.event != 0)


def _with_moments(sample: Sample, survival: Array, own: Array, total: Array) -> Curve:
    """A death lowers log S by w / sum(w), where w is its `own` weight and sum(w) the `total` at risk.

    So var S = S^2 sum (w / sum(w))^2 over the deaths, and likewise for the cubes.
    """
    squares = _squared_deaths(sample) * own**2
    cubes = squares * own
    if sample.squares is not None:
        cubes *= ratio(sample.squares, sample.weights)
    return Curve(
        survival,
        variance=survival**2 * np.cumsum(ratio(sample.sets.exits(squares), total**2)),
        cubes=survival**3 * np.cumsum(ratio(sample.sets.exits(cubes), total**3)),
    )


def _expected_increments(sample: Sample, hazards: Exposure) -> Array:
    """The mean population hazard of those at risk, integrated over each interval between times."""
    return ratio(hazards.at - lagged(hazards.after, 0.0), sample.at_risk)


def pohar_perme(sample: Sample, weighted: Exposure) -> Curve:
    """Net survival (Pohar Perme, Stare and Esteve 2012), with weights w = exp(population hazard).

    Between exits the population term is exactly log(sum of w at the end / sum of w at the start).
    """
    sets, occupied = sample.sets, sample.at_risk > 0
    total = np.where(occupied, weighted.at, 0.0)
    observed = ratio(sets.exits(sample.weights * weighted.own * (sample.event != 0)), total)
    observed[sample.hazard == 1] = 1.0
    growth = np.where(occupied, ratio(total, lagged(weighted.after, sample.at_risk[0])), 1.0)
    survival = np.cumprod((1 - observed) * growth)
    curve = _with_moments(sample, survival, weighted.own, total)
    if sample.population is None:
        return curve
    excess = observed - np.log(growth)
    variance = excess_variance(
        sample, sample.population, power=1, own=weighted.own, total=total, excess=excess
    )
    return replace(curve, variance=survival**2 * variance)


def ederer2(sample: Sample, hazards: Exposure) -> Curve:
    """Observed survival over that expected of those still at risk (Ederer and Heise 1959)."""
    expected, ones = _expected_increments(sample, hazards), np.ones(len(sample.event))
    survival = np.cumprod(1 - sample.hazard) * np.exp(np.cumsum(expected))
    curve = _with_moments(sample, survival, ones, sample.at_risk)
    if sample.population is None:
        return curve
    excess = sample.hazard - expected
    variance = excess_variance(
        sample, sample.population, power=0, own=ones, total=sample.at_risk, excess=excess
    )
    return replace(curve, variance=survival**2 * variance)


def expected_ederer2(sample: Sample, hazards: Exposure) -> Curve:
    """The denominator of Ederer II. Life tables are taken as known, so it has no variance."""
    survival = np.exp(-np.cumsum(_expected_increments(sample, hazards)))
    return Curve(survival, np.zeros(len(survival)))


def crude_probabilities(sample: Sample, hazards: Exposure) -> list[Curve]:
    """Probabilities of death from the excess and from the expected hazard (Cronin and Feuer 2000).

    Their variances are the sums of (S(t_j) - D)^2 d / Y^2 and of D^2 d / Y^2, with D = F(t) - F(t_j).
    Under weights that may depend on the outcome, they are the robust counterparts.
    """
    survival = np.cumprod(1 - sample.hazard)
    expected = np.cumsum(lagged(survival, 1.0) * _expected_increments(sample, hazards))
    excess = 1 - survival - expected
    noise = ratio(sample.sets.exits(_squared_deaths(sample)), sample.at_risk**2)

    def covariance(a: Array, b: Array) -> Array:
        """That of the running sums of a dM / Y and b dM / Y, where dM is the deaths less those predicted."""
        if sample.population is None:
            return np.cumsum(a * b * noise)
        first, second = (Influence.of_residuals(sample, ratio(c, sample.at_risk)) for c in (a, b))
        return first.covariance(second)

    def curve(f: Array, centre: Array) -> Curve:
        one = np.ones(len(f))
        return Curve(
            f, covariance(centre, centre) - 2 * f * covariance(centre, one) + f**2 * covariance(one, one)
        )

    return [curve(excess, survival + excess), curve(expected, expected)]
