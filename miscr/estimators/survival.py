"""Kaplan-Meier, Nelson-Aalen and Aalen-Johansen."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from miscr.estimators.curve import Curve, Influence, Sample
from miscr.numerics.arrays import Array, lagged, ratio


def _hazard_variance(sample: Sample, factor: Array) -> Array:
    """The robust variance of the running sum of `factor` times the counting-process residuals."""
    influence = Influence.of_residuals(sample, factor)
    return influence.covariance(influence)


def kaplan_meier(sample: Sample) -> Curve:
    """Kaplan and Meier (1958), with Greenwood's variance or its robust counterpart."""
    survival = np.cumprod(1 - sample.hazard)
    if sample.squares is None:
        return Curve(survival, survival**2 * np.cumsum(sample.hazard * sample.per_survivor))
    return Curve(survival, survival**2 * _hazard_variance(sample, sample.per_survivor))


def nelson_aalen(sample: Sample) -> Curve:
    """The sum of d / Y, with Aalen's (1978) variance, the sum of d / Y^2, or its robust counterpart."""
    inverse = ratio(np.ones(1), sample.at_risk)
    variance = (
        np.cumsum(sample.hazard * inverse) if sample.squares is None else _hazard_variance(sample, inverse)
    )
    return Curve(np.cumsum(sample.hazard), variance)


def aalen_johansen(sample: Sample, causes: Iterable[int]) -> list[Curve]:
    """The cumulative incidence of each cause (Aalen and Johansen 1978).

    With Y at risk, d deaths, a of the cause, S the survival just before and D = F(t) - F(t_j), the
    variance is the sum of D^2 d / (Y (Y - d)) + S^2 a (Y - a) / Y^3 - 2 D S a / Y^2.
    """
    sets, hazard, per_survivor = sample.sets, sample.hazard, sample.per_survivor
    before = lagged(np.cumprod(1 - hazard), 1.0)
    per_head, greenwood = ratio(before, sample.at_risk), hazard * per_survivor
    curves = []
    for cause in causes:
        own = sample.event == cause
        share = ratio(sets.exits(sample.weights * own), sample.at_risk)
        f = np.cumsum(before * share)
        if sample.squares is None:
            cross = per_head * share
            aa = np.cumsum(f * f * greenwood + cross * before * (1 - share) + 2 * f * cross)
            ab, bb = np.cumsum(f * greenwood + cross), np.cumsum(greenwood)
        else:
            b = Influence.of_residuals(sample, per_survivor)
            a = Influence(
                sample, per_head[sets.last] * own + f[sets.last] * b.jump, per_head * share + f * greenwood
            )
            aa, ab, bb = a.covariance(a), a.covariance(b), b.covariance(b)
        certain = f > 1 - 1e-12
        curves.append(Curve(np.where(certain, 1.0, f), np.where(certain, 0.0, aa - 2 * f * ab + f * f * bb)))
    return curves
