"""A specification as storable values. Functions and estimators are code, so only their names are kept."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from miscr.data.lifetable import LifeTable
from miscr.errors import MiscrError, check_choice, is_number, listing
from miscr.imputation.spec import Shift, Specification, Unsaved
from miscr.models.specs import Cox, FineGray, RoystonParmar

_CLASSES = {c.__name__: c for c in (Specification, Shift, Unsaved, RoystonParmar, Cox, FineGray, LifeTable)}
_TYPE = "<type>"


def name_of(function: Any) -> str:
    return getattr(function, "__qualname__", type(function).__name__)


def pack_spec(value: Any, index: pd.Index, describe: Callable[[Any], str] = name_of) -> Any:
    """`describe` says what is kept of a function. A mask is aligned with the cohort's `index`."""
    if is_dataclass(value) and type(value) in _CLASSES.values():
        return {_TYPE: type(value).__name__} | {
            f.name: pack_spec(getattr(value, f.name), index, describe) for f in fields(value)
        }
    if isinstance(value, Mapping):
        return {key: pack_spec(item, index, describe) for key, item in value.items()}
    if isinstance(value, pd.Index | pd.api.extensions.ExtensionArray):
        value = list(value)
    if isinstance(value, list | tuple | set | frozenset | range):
        items = sorted(value, key=repr) if isinstance(value, set | frozenset) else value
        return tuple(pack_spec(item, index, describe) for item in items)
    if isinstance(value, pd.Series):
        value = np.asarray(value if value.index.equals(index) else value.reindex(index))
    if isinstance(value, np.ndarray):
        return value.tolist() if value.dtype == object else value
    if callable(value) or hasattr(value, "fit"):
        return {_TYPE: "Unsaved", "name": describe(value)}
    return value


def unpack_spec(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(unpack_spec, value))
    if not isinstance(value, dict):
        return value
    items = {key: unpack_spec(item) for key, item in value.items() if key != _TYPE}
    if _TYPE not in value:
        return items
    if value[_TYPE] == "RoystonParmar":
        _migrate_spline(items)
    return _CLASSES[value[_TYPE]](**items)


def _migrate_spline(model: dict[str, Any]) -> None:
    """Before format 3, a number in `knots` was taken as the df, and a list in `df` as the knots."""
    if is_number(model["knots"]) or isinstance(model["df"], tuple | np.ndarray):
        model["df"], model["knots"] = model["knots"], model["df"]


def unsaved(spec: Specification) -> list[str]:
    """The places that lack their function, such as `derived.score`."""
    places = [
        f"{option}.{name}"
        for option in ("methods", "where", "derived")
        for name, v in getattr(spec, option).items()
        if isinstance(v, Unsaved)
    ]
    return places + [f"delta.{j}" for j, shift in enumerate(spec.delta) if isinstance(shift.where, Unsaved)]


def restore(spec: Specification, functions: Mapping[str, Any]) -> Specification:
    """The specification with these functions put back in their places."""
    for place, function in functions.items():
        check_choice("place for a function", place, unsaved(spec))
        option, name = place.split(".", 1)
        if option == "delta":
            spec = replace(
                spec,
                delta=tuple(
                    replace(s, where=function) if str(j) == name else s for j, s in enumerate(spec.delta)
                ),
            )
        else:
            changes: dict[str, Any] = {option: {**getattr(spec, option), name: function}}
            spec = replace(spec, **changes)
    return spec


def check_restored(spec: Specification) -> None:
    if places := unsaved(spec):
        raise MiscrError(
            f"A stored file keeps no functions, and this needs those of {listing(places)}. "
            f"Give them again: miscr.load(path, functions={{{places[0]!r}: ...}})."
        )
