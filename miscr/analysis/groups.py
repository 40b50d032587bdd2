"""The groups that `by` columns define, the same in every data set."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from miscr import limits
from miscr.data.dataset import Dataset
from miscr.data.variables import Variable, plain
from miscr.errors import MiscrError
from miscr.numerics.arrays import Array, ranked


@dataclass(frozen=True)
class Groups:
    """`codes` is each row's group in the first data set; `moved` are the rows whose group ever differs,
    and `moved_codes` their groups by data set.
    """

    names: tuple[str, ...]
    labels: list[tuple[Any, ...]]
    codes: Array
    moved: Array
    moved_codes: Array

    @classmethod
    def of(cls, datasets: Sequence[Dataset], names: Sequence[str]) -> Groups:
        first, n, m = datasets[0], len(datasets[0].cohort), len(datasets)
        for name in names:
            first.variable(name)
        if len(set(names)) < len(names):
            raise MiscrError(f"A column is named twice in {list(names)}. Name each once.")
        filled = np.zeros(n, dtype=bool)
        for name in first.filled.keys() & set(names):
            filled[first.filled[name].rows] = True
        moved = np.flatnonzero(filled)
        code, labels = np.zeros(n + m * len(moved), dtype=np.intp), [()]
        for name in names:
            variable = first.complete(name)
            stacked = np.concatenate(
                [variable.values, *(d.complete(name).values[moved] for d in datasets if len(moved))]
            )
            values, position = _ranked(stacked, variable)
            limits.check_size(
                f"Groups of column {name!r}",
                len(values),
                limits.LEVELS,
                "It looks continuous or like an identifier: group it first.",
            )
            own = _labels(variable, values)
            combined = code * len(values) + position
            used = np.bincount(combined) > 0
            code, cells = (np.cumsum(used) - 1)[combined], np.flatnonzero(used)
            limits.check_size(f"Groups of {list(names)}", len(cells), limits.GROUPS, "Use fewer columns.")
            labels = [(*labels[cell // len(values)], own[cell % len(values)]) for cell in cells]
        return cls(tuple(names), labels, code[:n], moved, code[n:].reshape(m, len(moved)))

    def in_dataset(self, i: int) -> Array:
        codes = self.codes.copy()
        codes[self.moved] = self.moved_codes[i]
        return codes

    def candidates(self, group: int) -> Array:
        """The rows that are in the group in any data set."""
        member = self.codes == group
        member[self.moved] = (self.moved_codes == group).any(axis=0)
        return np.flatnonzero(member)


def _ranked(values: Array, variable: Variable) -> tuple[Array, Array]:
    if variable.levels is None:
        return ranked(values)
    return np.arange(len(variable.levels), dtype=float), values.astype(np.intp)


def _labels(variable: Variable, values: Array) -> list[Any]:
    if variable.levels is not None:
        return list(variable.levels)
    if variable.duration:
        return list(pd.to_timedelta(values, unit="D").round("us"))
    return [plain(value) for value in (values if np.any(values % 1) else values.astype(np.int64))]
