"""The building blocks of predictors. A basis turns patients' current values into a few columns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np
from scipy import linalg

from miscr.numerics import splines
from miscr.numerics.arrays import Array, dependent_columns

Rows: TypeAlias = Array | slice
Values: TypeAlias = Mapping[str, Array]
"""The current values of some rows, by variable. They are NaN where a variable does not apply."""

_SAMPLE = 20_000
"""Knots and scales are taken from about this many evenly spaced rows."""

_BEND_SCALE = 0.4
"""A spline's non-linear columns are scaled by this, which narrows their coefficients' prior alike."""


class Basis(Protocol):
    """`reads` names the variables that `columns` needs. Its result is labels by rows."""

    @property
    def labels(self) -> list[str]: ...

    @property
    def reads(self) -> frozenset[str]: ...

    def columns(self, values: Values, rows: Rows) -> Array: ...


def thinned(sample: Array, size: int = _SAMPLE) -> Array:
    """Evenly spaced entries along the last axis: all, or from `size` to twice as many."""
    return sample[..., :: max(1, sample.shape[-1] // size)]


def whitening(columns: Array) -> tuple[Array, Array]:
    """The means of some columns, and the matrix that then makes them uncorrelated with variance 1.

    Each result is a column's part that the earlier ones don't explain. A column with none is left out.
    """
    centre = columns.mean(axis=1, keepdims=True)
    centred = columns - centre
    covariance = centred @ centred.T / columns.shape[1]
    kept = np.setdiff1d(np.arange(len(columns)), dependent_columns(covariance, 1e-9))
    kept = kept[np.ptp(columns[kept], axis=1) > 0]
    factor = np.linalg.cholesky(covariance[np.ix_(kept, kept)])
    return centre, linalg.solve_triangular(factor, np.eye(len(columns))[kept], lower=True)


@dataclass(frozen=True, eq=False)
class Fixed:
    """Columns that never change, such as those of follow-up time."""

    labels: list[str]
    matrix: Array
    reads: frozenset[str] = frozenset()

    @classmethod
    def of(cls, label: str, values: Array) -> Fixed:
        return cls([label], values[None].astype(np.float32))

    @classmethod
    def standardised(cls, label: str, values: Array) -> Fixed:
        return cls.of(label, (values - values.mean()) / max(values.std(), 1e-9))

    def columns(self, values: Values, rows: Rows) -> Array:
        return self.matrix[:, rows]


@dataclass(frozen=True, eq=False)
class OfVariable:
    """A basis that reads one variable."""

    labels: list[str]
    name: str

    @property
    def reads(self) -> frozenset[str]:
        return frozenset([self.name])


@dataclass(frozen=True, eq=False)
class Indicators(OfVariable):
    """Whether a categorical variable has each of these codes."""

    codes: Array

    def columns(self, values: Values, rows: Rows) -> Array:
        return values[self.name] == self.codes[:, None]


@dataclass(frozen=True, eq=False)
class Applies(OfVariable):
    """Whether a conditional variable applies."""

    def columns(self, values: Values, rows: Rows) -> Array:
        return ~np.isnan(values[self.name])[None]


@dataclass(frozen=True, eq=False)
class Tents(OfVariable):
    """Indicators of the inner `codes` of a numeric variable. Between two codes they are interpolated."""

    codes: Array

    def columns(self, values: Values, rows: Rows) -> Array:
        positions = np.arange(len(self.codes))
        position = np.interp(values[self.name], self.codes, positions)
        return np.maximum(1 - np.abs(position - positions[1:-1, None]), 0.0)


@dataclass(frozen=True)
class Logarithm:
    """log(x + offset). A value below the `lowest` known one, as a normal draw may be, counts as that."""

    lowest: float
    offset: float

    def __call__(self, x: Array) -> Array:
        return np.log(np.maximum(x, self.lowest) + self.offset)

    def inverse(self, logged: Array) -> Array:
        return np.maximum(np.exp(logged) - self.offset, 0.0)


@dataclass(frozen=True, eq=False)
class Linear(OfVariable):
    """A number or its logarithm, standardised."""

    centre: float
    scale: float
    logarithm: Logarithm | None = None

    def columns(self, values: Values, rows: Rows) -> Array:
        x = values[self.name]
        if self.logarithm is not None:
            x = self.logarithm(x)
        return ((x - self.centre) / self.scale)[None]


@dataclass(frozen=True, eq=False)
class Spline:
    """A restricted cubic spline of a one-column basis.

    Its columns are uncorrelated in the sample that placed the knots, so the prior treats all shapes alike.
    """

    labels: list[str]
    of: Basis
    knots: Array
    centre: Array
    rotation: Array

    @classmethod
    def fit(cls, of: Basis, sample: Array, centiles: Sequence[float], linear: bool = True) -> Spline:
        """Knots go at these centiles of the sample. Ties give fewer columns, and perhaps none.

        Without `linear`, the spline has only its bends.
        """
        sample = thinned(sample[~np.isnan(sample)]).astype(float)
        knots = np.unique(np.percentile(sample, centiles)) if len(sample) else np.empty(0)
        if len(knots) < 2:
            knots = np.array([0.0, 1.0])
        centre, rotation = np.zeros((1, 1)), np.zeros((0, 1))
        if len(sample):
            centre, rotation = whitening(splines.basis(sample, knots).T)
        rotation[1:] *= _BEND_SCALE
        labels = [of.labels[0], *(f"bend {j} of {of.labels[0]}" for j in range(1, len(rotation)))]
        kept = slice(0 if linear else 1, len(rotation))
        return cls(labels[kept], of, knots, centre, rotation[kept])

    @property
    def reads(self) -> frozenset[str]:
        return self.of.reads

    def columns(self, values: Values, rows: Rows) -> Array:
        x = self.of.columns(values, rows)[0].astype(float)
        return self.rotation @ (splines.basis(x, self.knots).T - self.centre)


def even_centiles(df: int) -> list[float]:
    """Knots for a covariate. The outer ones lie inside the range, so that the tails are straight."""
    return list(np.linspace(3, 97, df + 1))


def early_centiles(df: int) -> list[float]:
    """Knots for time. They crowd into the first weeks, when hazard ratios change fastest."""
    return list(0.5 + 98.5 * np.linspace(0, 1, df + 1) ** 1.7)
