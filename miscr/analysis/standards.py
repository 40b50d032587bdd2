"""Standard populations for age standardisation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from miscr.data.dataset import Dataset
from miscr.errors import DataWarning, MiscrError, check_choice, is_number, listing, name_rows, warn
from miscr.numerics.arrays import Array

ICSS = {
    "icss1": {15: 0.07, 45: 0.12, 55: 0.23, 65: 0.29, 75: 0.29},
    "icss2": {15: 0.28, 45: 0.17, 55: 0.21, 65: 0.20, 75: 0.14},
    "icss3": {15: 0.60, 45: 0.10, 55: 0.10, 65: 0.10, 75: 0.10},
}
"""The International Cancer Survival Standards (Corazziari, Quinn and Capocaccia 2004), by lowest age."""


@dataclass(frozen=True)
class Standard:
    """Strata of a column, with weights that sum to 1. `keys` are lowest ages, or the column's own values."""

    column: str
    keys: Array
    labels: list[str]
    weights: Array
    by_age: bool

    @classmethod
    def of(cls, standard: Any, dataset: Dataset) -> Standard:
        named = isinstance(standard, str)
        if named:
            check_choice("standard", standard.lower(), ICSS)
            standard = ICSS[standard.lower()]
        if not isinstance(standard, Mapping) or not standard:
            raise MiscrError(
                "Give standard= as 'icss1', as weights by lowest age, or as {column: {level: weight}}."
            )
        column, weights = next(iter(standard.items()))
        by_age = not isinstance(weights, Mapping)
        if by_age:
            if dataset.cohort.roles.age is None:
                raise MiscrError(
                    "Age standardisation needs age at diagnosis. Name its column in Cohort(age=...)."
                )
            column, weights = dataset.cohort.roles.age, standard
        elif len(standard) > 1:
            raise MiscrError("standard= takes one column. Combine the columns into one first.")
        variable = dataset.complete(column)
        if (
            not by_age
            and variable.levels is not None
            and (empty := [k for k in weights if k not in variable.levels])
        ):
            raise MiscrError(
                f"The standard's group {listing(empty)} of column {column!r} is empty. "
                "Merge it with a neighbour."
            )
        if not weights or not all(is_number(weight) for weight in weights.values()):
            raise MiscrError(f"The standard's weights must be numbers, not {listing(weights.values())}.")
        if by_age and variable.levels is not None:
            raise MiscrError(f"Column {column!r} holds labels. Convert it to numbers of years.")
        coded = dict(sorted((variable.code(key), key) for key in weights))
        keys, shares = np.array(list(coded)), np.array([weights[key] for key in coded.values()], dtype=float)
        if not np.all(np.isfinite(shares) & (shares > 0)):
            raise MiscrError(f"The standard's weights must be positive, not {listing(shares)}.")
        labels = [str(key) for key in coded.values()]
        if by_age:
            labels = [f"{low:g}-{high - 1:g}" for low, high in pairwise(keys)] + [f"{keys[-1]:g}+"]
        if named and (young := variable.values < keys[0]).any():
            rows = name_rows(dataset.cohort.data.index, young)
            warn(
                DataWarning(
                    f"Column {column!r} is below 15 in {rows}. "
                    f"The standard is for adults; they count as {labels[0]}."
                )
            )
        if named:
            keys[0] = -np.inf
        return cls(column, keys, labels, shares / shares.sum(), by_age)

    def describe(self, strata: Array) -> str:
        """Some strata in words."""
        kind = "age group" if self.by_age else "group"
        return f"{kind} {listing(self.labels[s] for s in strata)} of column {self.column!r}"

    def strata(self, dataset: Dataset) -> Array:
        values = dataset.complete(self.column).values
        stratum = np.searchsorted(self.keys, values, side="right") - 1
        outside = (stratum < 0) if self.by_age else self.keys[stratum] != values
        if outside.any():
            rows = name_rows(dataset.cohort.data.index, outside)
            raise MiscrError(
                f"Column {self.column!r} is in none of the standard's groups in {rows}. Add a group for them."
            )
        return stratum
