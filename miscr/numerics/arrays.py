"""Small array tools."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt
import pandas as pd

Array: TypeAlias = npt.NDArray[Any]


def ratio(top: Array, bottom: Array) -> Array:
    """top / bottom, and 0 where the bottom is not positive."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom > 0)


def all_whole(values: Array, tolerance: float = 0.0) -> bool:
    """Whether every value that is not missing is a whole number."""
    return not np.any(np.abs(values - np.round(values)) > tolerance)


def lagged(values: Array, first: float) -> Array:
    """The values one step earlier along the last axis: f(t-) from f(t)."""
    out = np.empty(values.shape)
    out[..., :1] = first
    out[..., 1:] = values[..., :-1]
    return out


def tail_sums(values: Array) -> Array:
    """The sum from each position to the end, along the first axis."""
    return np.cumsum(values[::-1], axis=0)[::-1]


def head_sums(values: Array) -> Array:
    """Sums of the first 0, 1, ..., n entries along the first axis."""
    out = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=out[1:])
    return out


def chunks(n: int, width: int, cells: int = 32_768) -> Iterator[slice]:
    """Slices of `n` rows, small enough for a rows-by-`width` block to stay in cache."""
    step = max(8, cells // max(width, 1))
    return (slice(start, min(start + step, n)) for start in range(0, n, step))


def gram(x: Array, weights: Array) -> Array:
    """X' diag(weights) X, without a weighted copy of all of X."""
    total = np.zeros((x.shape[1], x.shape[1]))
    for rows in chunks(len(x), min(x.shape[1], 32)):
        block = x[rows]
        total += (block.T * weights[rows]) @ block
    return total


def ranked(values: Array) -> tuple[Array, Array]:
    """The distinct values in order, and each one's position. Heavy ties, as of days, are hashed and not
    sorted.
    """
    if len(values) < 20_000 or len(np.unique(values[:: len(values) // 4000])) > 3600:
        return np.unique(values, return_inverse=True)
    position, distinct = pd.factorize(values, sort=True)
    return distinct, position


def _mostly_distinct(keys: Array) -> bool:
    """Whether there are too few repeats to pay for a search. The rows of a 16th of the keys stand for all."""
    sample = keys if len(keys) < 20_000 else keys[(keys * 2654435761 >> 13) % 16 == 0]
    return len(pd.unique(sample)) > len(sample) / 2


def distinct_rows(columns: Sequence[Array], n: int) -> tuple[Array, Array]:
    """One row of each distinct pattern, and each row's pattern number."""
    pattern, count = np.zeros(n, dtype=np.int64), 1
    for column in columns:
        codes, values = pd.factorize(column)
        if len(values) * count > n // 2 and _mostly_distinct(pattern * len(values) + codes):
            return np.arange(n), np.arange(n)
        pattern, seen = pd.factorize(pattern * len(values) + codes)
        count = len(seen)
    chosen = np.empty(count, dtype=np.int64)
    chosen[pattern] = np.arange(n)
    return chosen, pattern


def dependent_columns(cross_products: Array, tolerance: float = 1e-11) -> list[int]:
    """The columns that are linear combinations of earlier ones, from their cross-products."""
    size = np.sqrt(np.maximum(np.diag(cross_products), 0.0))
    rest = ratio(cross_products, np.outer(size, size))
    dependent = []
    for j in range(len(rest)):
        if rest[j, j] > tolerance:
            rest[j + 1 :, j + 1 :] -= np.outer(rest[j + 1 :, j], rest[j, j + 1 :] / rest[j, j])
        else:
            dependent.append(j)
    return dependent


def is_step_function(values: Array, of: Array, most_steps: int = 20) -> bool:
    """Whether the values only cut another variable into a few ranges, as age groups do."""
    order = np.argsort(of, kind="stable")
    steps = np.diff(values[order]) != 0
    splits_ties = np.any(steps & (np.diff(of[order]) == 0))
    return bool(not splits_ties and steps.sum() < min(len(np.unique(values)), most_steps))
