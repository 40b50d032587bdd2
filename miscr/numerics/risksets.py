"""Who is at risk when: one sort, after which every sum over risk sets is linear in n."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from miscr.numerics.arrays import Array, head_sums, ranked, tail_sums

TIE_TOLERANCE = 1e-11
"""Times that differ by less than this share of the longest follow-up are tied."""

SINGLE_TOLERANCE = 5e-7
"""The relative error of a number in single precision, once it is printed to seven digits."""


def merge_ties(times: Array) -> Array:
    """Give times that differ only by rounding, such as 0.3 and 0.1 + 0.2, the same value."""
    ordered = np.sort(times)
    gaps = np.diff(ordered)
    distinct = gaps > TIE_TOLERANCE * ordered[-1]
    if not (~distinct & (gaps > 0)).any():
        return times
    kept = ordered[np.concatenate([[True], distinct])]
    return kept[np.searchsorted(kept, times, side="right") - 1]


def snap(times: Array, grid: Array) -> Array:
    """Move each time onto the grid point it is tied with, if there is one."""
    if not len(grid):
        return times
    tolerance = TIE_TOLERANCE * grid[-1]
    nearest = grid[np.minimum(np.searchsorted(grid, times - tolerance), len(grid) - 1)]
    return np.where(np.abs(nearest - times) <= tolerance, nearest, times)


def _has_digits(values: Array, digits: int) -> Array:
    """Where a number has at most this many significant decimal digits."""
    with np.errstate(all="ignore"):
        mantissa = values / 10 ** np.floor(np.log10(values))
        return np.abs(mantissa - np.round(mantissa, digits - 1)) < 1e-13


def _looks_rounded(values: Array, printed: bool) -> Array:
    """Where a number has just the digits of single precision, as Stata's `float` has, or its `printed` form.

    Whole numbers, halves and short decimals fit single precision too, but were not rounded to it.
    """
    with np.errstate(over="ignore"):
        fits = values.astype(np.float32) == values
    if printed:
        fits |= _has_digits(values, 9)
    return fits & ~_has_digits(values, 5) & (values * 64 % 1 != 0)


def as_recorded(times: Array, recorded: Array) -> Array:
    """Each time as the data record it: 1/12 is 0.083333336 in single precision, and the reverse."""
    rounded = _looks_rounded(times, printed=False)  # a time such as 0.999999 is meant to lie before 1
    sample = recorded[:: max(1, len(recorded) // 1000)]
    if not (rounded.any() or _looks_rounded(sample, printed=True).any()):
        return times
    grid = np.unique(recorded)
    above = np.minimum(np.searchsorted(grid, times), len(grid) - 1)
    below = np.maximum(above - 1, 0)
    nearest = grid[np.where(times - grid[below] < grid[above] - times, below, above)]
    close = np.abs(nearest - times) <= SINGLE_TOLERANCE * nearest
    return np.where(close & (rounded | _looks_rounded(nearest, printed=True)), nearest, times)


@dataclass(frozen=True)
class RiskSets:
    """Row i is at risk at `times[j]` when `first[i] <= j <= last[i]`.

    That is entry < t <= exit, except that those who enter at 0 are at risk at 0.
    """

    times: Array
    last: Array
    first: Array | None

    @classmethod
    def build(cls, exit: Array, entry: Array | None = None, extra: Array | None = None) -> RiskSets:
        """Risk sets at every exit, every late entry, and the `extra` times."""
        late = np.empty(0) if entry is None else entry[entry > 0]
        times, position = ranked(np.concatenate([exit, late]))
        if extra is not None:
            wider = np.union1d(times, snap(extra, times))
            times, position = wider, np.searchsorted(wider, times)[position]
        first = None
        if entry is not None and len(late):
            first = np.zeros(len(exit), dtype=np.intp)
            first[entry > 0] = position[len(exit) :] + 1
        return cls(times, position[: len(exit)], first)

    def locate(self, times: Array) -> Array:
        """The position of times that are on the grid."""
        return np.searchsorted(self.times, snap(times, self.times))

    def exits(self, weights: Array) -> Array:
        """The weight that leaves at each time."""
        return np.bincount(self.last, weights, len(self.times))

    def entries(self, weights: Array) -> Array:
        """The weight that enters late, just after each time."""
        if self.first is None:
            return np.zeros(len(self.times))
        return np.bincount(self.first, weights, len(self.times) + 1)[1:]

    def at_risk(self, weights: Array) -> Array:
        """The weight at risk at each time."""
        total = tail_sums(self.exits(weights))
        if self.first is None:
            return total
        # Count heads too, so that an empty risk set is exactly 0 and not a rounding residue.
        present = (weights != 0).astype(float)
        occupied = tail_sums(self.exits(present) - self.entries(present)) > 0
        return np.where(occupied, total - tail_sums(self.entries(weights)), 0.0)

    def accumulate(self, increments: Array) -> Array:
        """For each row, the sum of the increments over its time at risk."""
        total = head_sums(increments)
        return total[self.last + 1] - (0.0 if self.first is None else total[self.first])
