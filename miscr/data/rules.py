"""Users' conditions and derivations: a mapping, an expression, a function or a vector."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from miscr.data.copies import detached
from miscr.data.labels import unknown_labels
from miscr.data.variables import among, as_list, get_column
from miscr.errors import DataWarning, MiscrError, listing, warn
from miscr.numerics.arrays import Array

Rule: TypeAlias = str | Mapping[str, Any] | Callable[[pd.DataFrame], Any] | pd.Series | Array


def evaluate(rule: Rule, frame: pd.DataFrame, what: str) -> pd.Series:
    """The rule's value in each row. Expressions are code; the table's cells never are."""
    result: Any = rule
    if isinstance(rule, Mapping):
        result = np.ones(len(frame), dtype=bool)
        for name, labels in rule.items():
            result &= among(get_column(frame, name), as_list(labels))
    elif isinstance(rule, str) or callable(rule):
        try:
            if isinstance(rule, str):
                result = frame.eval(rule, engine="python", local_dict={"np": np, "pd": pd})
            else:
                result = rule(detached(frame))
        except MiscrError:
            raise
        except Exception as error:
            raise MiscrError(f"{what} failed with {type(error).__name__}: {error}. Correct it.") from error
    if np.shape(result) != (len(frame),):
        raise MiscrError(f"{what} must give one value for each of the {len(frame):,} rows.")
    if isinstance(result, pd.Series) and not result.index.equals(frame.index):
        if not (frame.index.is_unique and result.index.is_unique and frame.index.isin(result.index).all()):
            raise MiscrError(f"{what} has another index than the data. Give it the same one, or an array.")
        return result.reindex(frame.index)
    return pd.Series(result, index=frame.index)


def condition(rule: Rule, frame: pd.DataFrame, what: str) -> Array:
    """Where the rule holds. A missing value counts as false."""
    result = evaluate(rule, frame, what)
    if result.dtype != bool and not among(result.dropna(), [True, False]).all():
        raise MiscrError(f"{what} must be true or false in each row, not {listing(result.unique(), 4)}.")
    return result.to_numpy(dtype=bool, na_value=False)


def selection(rule: Rule, frame: pd.DataFrame, what: str) -> Array:
    """Where a rule that picks a subgroup holds. It must pick someone, and each unknown label is reported."""
    selected = condition(rule, frame, what)
    unknown = unknown_labels(rule, frame, what)
    if not selected.any():
        raise MiscrError(
            " ".join([f"{what} selects no one.", *(unknown or ["Check its labels and limits."])])
        )
    for sentence in unknown:
        warn(DataWarning(sentence))
    return selected


def inputs(rule: Rule, frame: pd.DataFrame) -> set[str]:
    """The columns that a rule reads: those without which it fails or changes."""
    if isinstance(rule, Mapping):
        return set(rule)
    if not (isinstance(rule, str) or callable(rule)):
        return set()
    sample = frame.iloc[:: max(1, len(frame) // 1000)]
    try:
        whole = evaluate(rule, sample, "")
    except MiscrError:  # tied to the full table's rows
        sample, whole = frame, evaluate(rule, frame, "The rule")

    def needs(name: str) -> bool:
        try:
            return not evaluate(rule, sample.drop(columns=[name]), "").equals(whole)
        except MiscrError:
            return True

    return {name for name in frame.columns if (callable(rule) or str(name) in rule) and needs(name)}
