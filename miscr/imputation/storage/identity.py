"""What tells one of a user's functions from another, the same in every process.

A function is its code, and the values that it is bound to: arguments, defaults, the attributes of its object,
and the outer variables that it reads. A value that the code itself changes, such as a count of its calls, is
left out. A library's functions and classes are known by name.
"""

from __future__ import annotations

import datetime
import dis
import functools
import hashlib
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from numbers import Number
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from miscr.imputation.storage.specification import name_of

_DEEPEST = 12
_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_CHANGING_METHODS = {
    "append",
    "appendleft",
    "extend",
    "add",
    "update",
    "setdefault",
    "pop",
    "insert",
    "clear",
}
_PLAIN = Number | str | bytes | None | np.generic | datetime.date | datetime.timedelta | PurePath | range


def code_text(code: CodeType) -> str:
    constants: list[Any] = []
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            constants.append(code_text(constant))
        elif isinstance(constant, frozenset):
            constants.append(sorted(map(repr, constant)))
        else:
            constants.append(repr(constant))
    return repr((code.co_code, code.co_names, constants))


def outline(function: Any) -> str:
    """The part of a function's identity that is in the fingerprint of every format."""
    if hasattr(function, "get_params"):
        settings = {k: name_of(v) if callable(v) else repr(v) for k, v in function.get_params().items()}
        return name_of(function) + repr(settings)
    if not hasattr(function, "__code__"):
        return name_of(function)
    bound = [*(function.__defaults__ or ()), *(cell.cell_contents for cell in function.__closure__ or ())]
    return code_text(function.__code__) + repr([v for v in bound if isinstance(v, int | float | str)])


def identity(function: Any) -> str:
    return hashlib.sha256(repr(_describe(function, ())).encode()).hexdigest()


def _describe(value: Any, within: tuple[int, ...]) -> Any:
    """Plain values that stand for this one. `within` are the objects that lead to it."""
    if isinstance(value, _PLAIN):
        return repr(value)
    if id(value) in within or len(within) > _DEEPEST:
        return type(value).__name__
    within = (*within, id(value))

    def each(values: Iterable[Any]) -> list[Any]:
        return [_describe(one, within) for one in values]

    if isinstance(value, np.ndarray | pd.Index | pd.Series | pd.DataFrame):
        return _digest_of_array(value)
    if isinstance(value, Mapping):
        return each(value.keys()), each(value.values())
    if isinstance(value, list | tuple):
        return each(value)
    if isinstance(value, set | frozenset):
        return sorted(map(repr, each(value)))
    if isinstance(value, functools.partial):
        return each([value.func, value.args, value.keywords])
    if isinstance(value, MethodType):
        return each([value.__func__, value.__self__])
    if isinstance(value, FunctionType):
        return each(_parts_of_function(value))
    if isinstance(value, ModuleType | type | np.ufunc):
        return value.__name__
    return each(_parts_of_object(value))


def _digest_of_array(values: Any) -> str:
    labels = []
    if isinstance(values, pd.DataFrame):
        labels = list(values.columns)
    elif not isinstance(values, pd.Series):
        labels, values = list(values.shape), pd.Series(np.ravel(values))
    try:
        hashes = pd.util.hash_pandas_object(values)
    except TypeError:  # cells that are lists or the like
        hashes = pd.util.hash_pandas_object(values.astype(str))
    return repr(labels) + hashlib.sha256(hashes.to_numpy().tobytes()).hexdigest()


def _is_from_library(kind: type) -> bool:
    module = sys.modules.get(kind.__module__)
    if kind.__module__ == "builtins":
        return True
    return str(getattr(module, "__file__", "")).startswith(_LIBRARIES)


def _parts_of_function(function: FunctionType) -> list[Any]:
    code = function.__code__
    outer = {}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        try:
            outer[name] = cell.cell_contents
        except ValueError:  # not yet assigned
            continue
    if code.co_filename.startswith(_LIBRARIES):
        return [function.__qualname__, getattr(function, "__wrapped__", None)]
    for instruction in _instructions(code):
        if instruction.opname == "LOAD_GLOBAL" and instruction.argval in function.__globals__:
            outer[instruction.argval] = function.__globals__[instruction.argval]
    changed = _changed_names(code)
    constant = {name: value for name, value in outer.items() if name not in changed}
    return [code_text(code), function.__defaults__, function.__kwdefaults__, constant]


def _parts_of_object(value: Any) -> list[Any]:
    kind = type(value)
    methods = {
        name: method
        for base in reversed(kind.__mro__)
        if not _is_from_library(base)
        for name, method in vars(base).items()
        if isinstance(method, FunctionType) and name not in ("__init__", "__post_init__")
    }
    if hasattr(value, "get_params"):  # an estimator is cloned, so only its settings count
        return [kind.__name__, value.get_params(deep=False), methods]
    changed = set().union(*(_changed_names(method.__code__) for method in methods.values()))
    attributes = getattr(value, "__dict__", {})
    kept = {name: attribute for name, attribute in attributes.items() if name not in changed}
    if _is_from_library(kind):  # its private attributes may be caches
        kept = {name: attribute for name, attribute in kept.items() if not name.startswith("_")}
    return [name_of(value), methods, kept, attributes.get("__wrapped__")]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _changed_names(code: CodeType) -> set[str]:
    """The outer variables and attributes that the code assigns, appends to, or assigns an item of."""
    changed = set()
    steps = list(_instructions(code))
    for j, step in enumerate(steps):
        if step.opname in ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR"):
            changed.add(step.argval)
        if step.opname not in ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR") or j + 2 >= len(steps):
            continue
        following, after = steps[j + 1], steps[j + 2]
        if following.opname in ("LOAD_METHOD", "LOAD_ATTR") and following.argval in _CHANGING_METHODS:
            changed.add(step.argval)
        if after.opname == "STORE_SUBSCR" or (after.opname == "COPY" and after.arg == 2):
            changed.add(step.argval)
    return changed
