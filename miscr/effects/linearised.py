"""A standardised curve with all that its variance needs, and the protocol of what computes one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from miscr.numerics.arrays import Array

Parts = tuple[int, ...]
"""The hazards that act, as positions among the models. Population mortality comes after the last model."""


@dataclass(frozen=True)
class Linearised:
    """Estimates by time; gradients, times by parameters; and, if wanted, each pattern's deviation from
    the mean.
    """

    estimate: Array
    gradient: Array
    deviations: Array | None

    def scaled(self, factor: Array | float, shift: Array | float = 0.0) -> Linearised:
        """factor * self + shift, each by time."""
        column = np.reshape(factor, (-1, 1))
        deviations = None if self.deviations is None else self.deviations * column
        return Linearised(self.estimate * factor + shift, self.gradient * column, deviations)

    def __add__(self, other: Linearised) -> Linearised:
        deviations = None if self.deviations is None else self.deviations + other.deviations
        return Linearised(self.estimate + other.estimate, self.gradient + other.gradient, deviations)

    def __sub__(self, other: Linearised) -> Linearised:
        return self + other.scaled(-1.0)

    def __truediv__(self, other: Linearised) -> Linearised:
        with np.errstate(all="ignore"):
            quotient = self.estimate / other.estimate
            return (self - other.scaled(quotient)).scaled(1 / other.estimate, quotient)


@dataclass(frozen=True)
class Patients:
    """Covariate patterns under one scenario: the columns that each part sees, and weights that sum to 1.

    `individual` asks for each pattern's own values, and `gradients` for the gradients. `heads` is the
    number of patients with each pattern, if it is not 1.
    """

    columns: Sequence[Mapping[str, Array]]
    weights: Array
    individual: bool
    gradients: bool = True
    heads: Array | None = None


class World(Protocol):
    """A family of fitted models, averaged over the patients of one scenario."""

    def survival(self, parts: Parts, times: Array) -> Linearised: ...

    def restricted_mean(self, parts: Parts, times: Array) -> Linearised: ...

    def incidences(self, parts: Parts, times: Array, integrated: bool) -> list[Linearised]:
        """Each part's cumulative incidence, or its integral, the time lost."""
        ...

    def density(self, parts: Parts, times: Array) -> Linearised:
        """Minus the derivative of survival."""
        ...
