"""Whether a finished life table looks like human mortality. A wrong column can be right in every cell."""

from __future__ import annotations

import numpy as np

from miscr.errors import LifeTableWarning, warn
from miscr.numerics.arrays import Array

_SPIKE = 8
"""Between 60 and 90, no real rate is this many times both of its neighbours."""


def check_plausible(rates: Array, ages: Array, column: str) -> None:
    """`rates` are strata by periods by the table's own `ages`."""
    problem = _problem(rates, ages)
    if problem is not None:
        message = (
            f"The life table does not look like mortality: {problem}. Check that column {column!r} is right."
        )
        warn(LifeTableWarning(message))


def _problem(rates: Array, ages: Array) -> str | None:
    if np.isin(rates, [0, 1]).all() and rates.any():
        return "its rates are all 0 or 1"
    middle, old = rates[..., (ages >= 30) & (ages < 60)], rates[..., (ages >= 75) & (ages < 95)]
    if middle.size and old.size and np.any(np.median(old, axis=-1) < np.median(middle, axis=-1) / 2):
        return "its rates are lower in the old than in the middle-aged"
    inner, neighbours = rates[..., 1:-1], np.maximum(rates[..., :-2], rates[..., 2:])
    spikes = (inner > _SPIKE * neighbours) & (neighbours > 0) & (ages[1:-1] >= 60) & (ages[1:-1] < 90)
    if spikes.any():
        return f"a rate at age {ages[1:-1][np.argwhere(spikes)[0, -1]]} is over {_SPIKE} times its neighbours"
    return None
