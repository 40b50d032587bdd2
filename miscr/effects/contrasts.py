"""Differences, ratios, linear combinations and users' functions of standardised curves."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from miscr.data.variables import as_list
from miscr.errors import MiscrError, check_choice, is_number
from miscr.numerics.arrays import Array
from miscr.pooling.rubin import Quantity

Key = tuple[Any, Any]
"""A scenario and a cause."""


@dataclass(frozen=True)
class Contrast:
    """A function of the curves at `inputs`. `evaluate` takes times by inputs, and gives values and
    Jacobian.
    """

    name: str
    cause: Any
    inputs: list[int]
    evaluate: Callable[[Array], tuple[Array, Array]]
    quantity: Quantity = "real"
    linear: bool = True

    def moments(self, estimates: Array, covariances: Array) -> tuple[Array, Array]:
        """The delta method at each time."""
        with np.errstate(all="ignore"):
            values, jacobian = self.evaluate(estimates[:, self.inputs])
            block = covariances[:, self.inputs][:, :, self.inputs]
            return values, np.einsum("ti,tij,tj->t", jacobian, block, jacobian)


def _linear(coefficients: Sequence[float]) -> Callable[[Array], tuple[Array, Array]]:
    return lambda x: (
        (x * coefficients).sum(axis=1),
        np.broadcast_to(np.asarray(coefficients, dtype=float), x.shape),
    )


def _ratio(x: Array) -> tuple[Array, Array]:
    quotient = x[:, 0] / x[:, 1]
    return quotient, np.column_stack([1 / x[:, 1], -quotient / x[:, 1]])


class _Values(Mapping[Any, float]):
    """What a user's function reads: `values[scenario]` for the current cause, or `values[scenario,
    cause]`.
    """

    def __init__(self, keys: Sequence[Key], cause: Any, row: Array) -> None:
        self.all, self.cause, self.row = keys, cause, row
        self.by_scenario = False

    def position(self, key: Any) -> int:
        if not isinstance(key, tuple):
            check_choice("scenario", key, self)
            key, self.by_scenario = (key, self.cause), True
        check_choice("(scenario, cause)", key, self.all)
        return self.all.index(key)

    def __getitem__(self, key: Any) -> float:
        return self.row[self.position(key)]

    def __iter__(self) -> Iterator[Any]:
        return iter(dict.fromkeys(scenario for scenario, _ in self.all))

    def __len__(self) -> int:
        return len(list(iter(self)))


def _numerical(
    function: Callable[..., Any], keys: Sequence[Key], cause: Any
) -> Callable[[Array], tuple[Array, Array]]:
    """A user's function has no formula to differentiate, so its Jacobian is by central differences."""

    def values(x: Array) -> Array:
        return np.array([float(function(_Values(keys, cause, row))) for row in x])

    def evaluate(x: Array) -> tuple[Array, Array]:
        steps = 1e-6 * np.maximum(np.abs(x), 1e-12)
        slopes = [(values(x + steps * e) - values(x - steps * e)) for e in np.eye(x.shape[1])]
        return values(x), np.column_stack(slopes) / (2 * steps)

    return evaluate


def build_contrasts(wanted: Any, keys: list[Key], reference: Any, reverse: bool = False) -> list[Contrast]:
    """What `contrast=` asks for. `reverse` subtracts each scenario from the reference."""
    scenarios, causes = (list(dict.fromkeys(part)) for part in zip(*keys, strict=True))
    reference = scenarios[0] if reference is None else reference
    check_choice("reference", reference, scenarios)
    contrasts = []
    for item in [wanted] if isinstance(wanted, Mapping) else as_list(wanted):
        if callable(item):
            item = {getattr(item, "__name__", "contrast").replace("<lambda>", "contrast"): item}
        if isinstance(item, Mapping):
            contrasts += [c for name, rule in item.items() for c in _custom(name, rule, keys, causes)]
            continue
        check_choice("contrast", item, ["difference", "ratio"])
        if len(scenarios) < 2:
            raise MiscrError(f"A {item} needs two scenarios. Give them in at=.")
        for scenario, cause in keys:
            if scenario != reference:
                a, b = (reference, scenario) if reverse and item == "difference" else (scenario, reference)
                inputs = [keys.index((a, cause)), keys.index((b, cause))]
                if item == "ratio":
                    contrasts.append(Contrast(f"{a} / {b}", cause, inputs, _ratio, "positive", linear=False))
                else:
                    contrasts.append(Contrast(f"{a} - {b}", cause, inputs, _linear([1.0, -1.0])))
    labels = [*keys, *((c.name, c.cause) for c in contrasts)]
    if len(set(labels)) < len(labels) or {c.name for c in contrasts} & set(scenarios):
        raise MiscrError("A contrast has the same name as a scenario or another contrast. Rename it.")
    return contrasts


def _custom(name: str, rule: Any, keys: list[Key], causes: list[Any]) -> list[Contrast]:
    """One contrast for each cause, or a single one if the rule names the causes itself."""
    if not callable(rule) and not (isinstance(rule, Mapping) and rule):
        raise MiscrError(
            f"Contrast {name!r} must be a function, or coefficients such as {{'a': 1, 'b': -1}}."
        )
    if not callable(rule) and not all(is_number(coefficient) for coefficient in rule.values()):
        raise MiscrError(f"The coefficients of contrast {name!r} must be numbers.")
    contrasts = []
    for cause in causes:
        probe = _Values(keys, cause, np.linspace(0.2, 0.4, len(keys)))
        if callable(rule):
            with np.errstate(all="ignore"):
                rule(probe)
            inputs, evaluate = list(range(len(keys))), _numerical(rule, keys, cause)
        else:
            inputs, evaluate = [probe.position(key) for key in rule], _linear(list(rule.values()))
        contrasts.append(
            Contrast(name, cause if probe.by_scenario else None, inputs, evaluate, linear=not callable(rule))
        )
        if not probe.by_scenario:
            break
    return contrasts
