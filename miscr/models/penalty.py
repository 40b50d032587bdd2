"""A weak penalty for a likelihood that has no finite maximum, as when a level has no (excess) deaths.

The penalty is `strength / 2` times the mean, over the patients, of the squared distance of their linear
predictor from that of a model without effects. It carries the information of `strength` deaths, and does not
depend on the units, origins or reference levels of the covariates.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from miscr.numerics import newton
from miscr.numerics.arrays import Array

STRENGTHS = (0.25, 1.0, 4.0)
"""Tried in turn, until every data set has a maximum."""

_NOTABLE = 0.05
"""The share of the information above which an estimate rests on the penalty."""


@dataclass(frozen=True)
class Penalty:
    """(theta - centre)' precision (theta - centre) / 2, to be taken from a log likelihood.

    `unit` is the weight of one patient in that likelihood: 1, or the mean sampling weight.
    """

    strength: float
    precision: Array
    centre: Array
    unit: float

    def apply(self, likelihood: newton.Objective) -> newton.Objective:
        def penalised(theta: Array) -> tuple[float, Array, Array]:
            value, score, information = likelihood(theta)
            if not np.isfinite(value):
                return value, score, information
            pull = self.precision @ (theta - self.centre)
            return value - self.value(theta), score - pull, information + self.precision

        return penalised

    def value(self, theta: Array) -> float:
        distance = theta - self.centre
        return float(distance @ self.precision @ distance / 2)

    def rests_on(self, covariance: Array) -> Array:
        """Which coefficients owe a notable share of their variance to the penalty: diag(VPV) / diag(V)."""
        return np.diag(covariance @ self.precision @ covariance) > _NOTABLE * np.diag(covariance)

    def unseen_variance(self, information: Array) -> Array:
        """The model-based variance in the directions that the penalty holds in place.

        Patients without deaths have almost no influence there, so a sandwich needs this added.
        """
        size = np.sqrt(np.diag(information))
        scale = np.outer(size, size)
        shares, directions = linalg.eigh(self.precision / scale, information / scale)
        held = directions[:, shares > _NOTABLE] / size[:, None]
        return self.unit * held @ held.T
