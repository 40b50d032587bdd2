"""The types of the verbs' keywords, and the error for a misspelt one."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from inspect import signature
from typing import Any, Literal, ParamSpec, TypeVar

from numpy.typing import ArrayLike

from miscr.errors import MiscrError, suggestion

Columns = str | Sequence[str]
Times = ArrayLike
ScaleName = Literal["identity", "log", "logit", "cloglog", "loglog"]
Distribution = Literal["t", "normal"]
Comparison = Literal["difference", "ratio"]
Weighting = Literal["groups", "individual"]
AgeStandard = Literal["icss1", "icss2", "icss3"] | Mapping[Any, Any]

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def suggesting(
    remedies: Mapping[str, str] | None = None,
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """Make a verb answer an unknown keyword with the nearest known one, or with its entry in `remedies`."""

    def decorate(verb: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        parameters = signature(verb).parameters
        keywords = [name for name, one in parameters.items() if one.kind is one.KEYWORD_ONLY]

        @wraps(verb)
        def checked(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
            unknown = [name for name in kwargs if name not in parameters]
            if unknown:
                remedy = (remedies or {}).get(unknown[0]) or suggestion(unknown[0], keywords)
                raise MiscrError(f"{verb.__name__} has no option {unknown[0]!r}. {remedy}")
            return verb(*args, **kwargs)

        return checked

    return decorate
