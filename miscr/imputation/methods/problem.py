"""What every imputation method is given."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from miscr.numerics.arrays import Array

PRIOR_PRECISION = 1 / 2.5**2
"""Slopes of standardised predictors have a normal prior with SD 2.5, which settles separation and
collinearity.
"""

JITTER = 1e-5
"""The share added to the diagonal of a cross-product matrix, to cover single-precision rounding."""


@dataclass
class Problem:
    """One variable's regression in one sweep.

    `x` and `x_new` are single-precision, predictors by rows, with the intercept first; the next regression
    overwrites them. `y` holds class numbers if `classes` is not 0. `memory` lasts from sweep to sweep;
    `events` go to the log. A regression of a skewed number is made on its `logarithm`. Without `converge`,
    one Newton step from the last sweep's mode is enough.
    """

    y: Array
    x: Array
    x_new: Array
    weights: Array | None
    classes: int
    memory: dict[str, Any]
    events: list[str]
    donors: int = 5
    logarithm: Callable[[Array], Array] | None = None
    converge: bool = True

    @property
    def response(self) -> Array:
        return self.y if self.logarithm is None else self.logarithm(self.y)


Method = Callable[[Problem, np.random.Generator], Array]
"""Gives a draw for each new row, or their probabilities as classes by rows."""
