"""How flexible an imputation model may be, given how much the data say."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from miscr.numerics.arrays import Array

_LARGEST_FOR_NUMBERS = 399.0


@dataclass(frozen=True)
class Evidence:
    """The rows in which a variable is known, their weights, and their classes if it is categorical."""

    rows: Array
    weights: Array
    classes: Array | None

    def size(self, among: Array | None = None) -> float:
        """The effective sample of one equation, perhaps among some of the cohort's patients.

        For categories that is the rows outside the commonest class, divided by the number of other classes.
        For a number it is a quarter of the rows, up to a limit: analyses give numbers a smooth effect, and
        not a curve for each value.
        """
        weights = self.weights if among is None else self.weights * among[self.rows]
        if self.classes is None:
            return min(float(weights.sum()) / 4, _LARGEST_FOR_NUMBERS)
        counts = np.bincount(self.classes, weights)
        return float(counts.sum() - counts.max()) / max(len(counts) - 1, 1)


@dataclass(frozen=True)
class Flexibility:
    """The df of the splines of time and of age, and those of each in their product."""

    time: int
    age: int
    time_by_age: tuple[int, int]


_FLEXIBILITIES = {
    1000: Flexibility(time=7, age=4, time_by_age=(3, 2)),
    400: Flexibility(time=6, age=3, time_by_age=(2, 2)),
    150: Flexibility(time=4, age=2, time_by_age=(2, 1)),
    60: Flexibility(time=3, age=2, time_by_age=(1, 1)),
    20: Flexibility(time=2, age=1, time_by_age=(0, 0)),
    10: Flexibility(time=1, age=1, time_by_age=(0, 0)),
    0: Flexibility(time=0, age=0, time_by_age=(0, 0)),
}
"""By the least effective sample that supports each."""


def flexibility(size: float) -> Flexibility:
    return next(allowed for least, allowed in _FLEXIBILITIES.items() if size >= least)


def covariate_df(size: float, measurements: int) -> int:
    """The df of each measurement's spline, from 1 to 3, when so many share an effective sample."""
    return 1 + int(np.searchsorted([20, 75], size / max(measurements, 1), side="right"))


def interaction_columns(size: float) -> int:
    """How many columns a model may spend on the interactions that the data show."""
    return min(int(size / 15), 40)
