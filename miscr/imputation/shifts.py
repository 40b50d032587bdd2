"""Departures from missing at random: apply each to a draw, and measure what it achieved."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from miscr.data import rules
from miscr.data.variables import Variable
from miscr.errors import MiscrError, check_choice, listing
from miscr.imputation.spec import Shift
from miscr.imputation.table import Table
from miscr.numerics.arrays import Array

_LARGEST = 200.0  # exp of this is certainty, and still safe to multiply


@dataclass(frozen=True)
class BoundShift:
    """A shift of the log odds of the class at `position`, whose value is `code`; or else of the value."""

    shift: Shift
    position: int | None = None
    code: float | None = None

    @classmethod
    def of(cls, shift: Shift, variable: Variable, classes: Array | None, numeric: bool) -> BoundShift:
        """A `numeric` variable's value can be shifted, even where it is drawn among `classes`."""
        if classes is None and shift.level is not None:
            raise MiscrError(
                f"Column {variable.name!r} is imputed as continuous, so its shift takes no level=."
            )
        if classes is None or (numeric and shift.level is None):
            return cls(shift)
        if shift.level is None:
            if len(classes) != 2 or variable.levels not in (None, (False, True)):
                choices = listing(variable.levels or classes)
                raise MiscrError(
                    f"Say whose odds to shift in column {variable.name!r}: give level= as one of {choices}."
                )
            return cls(shift, 1, classes[1])
        code = variable.code(shift.level)
        check_choice(f"level of column {variable.name!r}:", code, classes)
        return cls(shift, int(np.searchsorted(classes, code)), code)

    def selected(self, table: Table) -> Array:
        """Which of the variable's holes are shifted."""
        holes = table.holes[self.shift.variable]
        if self.shift.where is None:
            return np.ones(len(holes), dtype=bool)
        return rules.condition(self.shift.where, table.frame(), "The shift's where=")[holes]

    def achieved(self, tables: Iterable[Table], shifted: Array, unshifted: Array, weights: Array) -> float:
        """The marginal shift among the selected holes, over all data sets.

        It is the change in the log odds of the level, or in the mean. `shifted` and `unshifted` are data sets
        by holes, and `tables` are the shifted data sets.
        """
        selected = np.ones(shifted.shape, dtype=bool)
        if self.shift.where is not None:
            selected = np.array([self.selected(table) for table in tables])
        means = []
        for values in (shifted, unshifted):
            counted = selected * weights * ~np.isnan(values)
            if not counted.any():
                return np.nan
            outcome = np.nan_to_num(values) if self.code is None else values == self.code
            means.append(np.average(outcome, weights=counted))
        if means[0] == means[1]:
            return 0.0
        if self.code is None:
            return float(means[0] - means[1])
        return float(special.logit(means[0]) - special.logit(means[1]))


def shift_odds(shifts: Sequence[BoundShift], table: Table, probabilities: Array) -> Array:
    """The probabilities (classes by holes), with each level's odds multiplied by exp(delta)."""
    for bound in shifts:
        if bound.position is None:
            continue
        if probabilities.ndim != 2:
            raise MiscrError(
                f"The method for column {bound.shift.variable!r} gives no probabilities to shift. "
                "Use 'multinomial'."
            )
        delta = np.clip(bound.shift.delta, -_LARGEST, _LARGEST) * bound.selected(table)
        probabilities[bound.position] *= np.exp(delta)
        probabilities /= probabilities.sum(axis=0)
    return probabilities


def shift_values(shifts: Sequence[BoundShift], table: Table, values: Array) -> Array:
    """The drawn values, with each delta added."""
    for bound in shifts:
        if bound.position is None:
            values = values + bound.shift.delta * bound.selected(table)
    return values
