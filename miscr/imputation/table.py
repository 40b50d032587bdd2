"""A chain's current values, with derived variables and conditions kept consistent."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
import pandas as pd

from miscr.data import rules
from miscr.data.variables import Variable, fill_column
from miscr.errors import MiscrError, listing
from miscr.numerics.arrays import Array


@dataclass(frozen=True)
class Passive:
    """A rule that follows from other columns: a derived variable, or the condition under which one
    applies.
    """

    name: str
    rule: Any
    derived: bool
    inputs: frozenset[str]

    @property
    def what(self) -> str:
        return f"{'derived' if self.derived else 'where'}[{self.name!r}]"


def find_passives(frame: pd.DataFrame, derived: Mapping[str, Any], where: Mapping[str, Any]) -> list[Passive]:
    """The rules, each after those that it reads. `frame` has trial values in its missing cells."""
    frame, waiting, found = frame.drop(columns=list(derived), errors="ignore"), list(derived), {}
    while waiting:  # a derived variable may read another, in any order
        failures, before = [], len(waiting)
        for name in list(waiting):
            try:
                value = rules.evaluate(derived[name], frame, f"derived[{name!r}]")
            except MiscrError as error:
                failures.append(error)
                continue
            found[name] = Passive(name, derived[name], True, frozenset(rules.inputs(derived[name], frame)))
            frame[name] = value
            waiting.remove(name)
        if len(waiting) == before:
            raise failures[0]
    for name, rule in where.items():
        rules.condition(rule, frame, f"where[{name!r}]")
        found[name] = Passive(name, rule, False, frozenset(rules.inputs(rule, frame)))
    try:
        order = TopologicalSorter(
            {name: sorted(p.inputs & found.keys()) for name, p in found.items()}
        ).static_order()
        return [found[name] for name in order]
    except CycleError as error:
        raise MiscrError(
            f"The rules for {listing(error.args[1])} depend on themselves. Break the circle."
        ) from None


class RowValues(dict[str, Array]):
    """Some rows of a table by variable, NaN where a variable does not apply. Each is taken on first use."""

    def __init__(self, table: Table, rows: Array | slice) -> None:
        self.table, self.rows = table, rows

    def __missing__(self, name: str) -> Array:
        values = self.table.latent[name][self.rows]
        if name in self.table.applies:
            values = np.where(self.table.applies[name][self.rows], values, np.nan)
        self[name] = values
        return values


class Table:
    """`latent` holds a value in every cell that might be imputed; `values` hides those that don't apply."""

    def __init__(
        self,
        data: pd.DataFrame,
        variables: Mapping[str, Variable],
        holes: Mapping[str, Array],
        passives: Iterable[Passive],
    ) -> None:
        self.data, self.variables, self.holes, self.passives = data, variables, holes, list(passives)
        self.latent = {name: v.values.copy() if name in holes else v.values for name, v in variables.items()}
        self.applies: dict[str, Array] = {}
        self.derived: dict[str, pd.Series] = {}
        self._frame: pd.DataFrame | None = None
        self._stale = set(holes)

    def values(self, name: str) -> Array:
        values = self.latent[name]
        if name in self.applies and name in self.holes:
            values, rows = values.copy(), self.holes[name]
            values[rows[~self.applies[name][rows]]] = np.nan
        return values

    def at(self, rows: Array | slice) -> RowValues:
        return RowValues(self, rows)

    def frame(self, only: frozenset[str] | None = None) -> pd.DataFrame:
        """The current table, for users' rules. Of the columns that changed, `only` these are rebuilt."""
        if self._frame is None:
            self._frame = self.data.copy(deep=False)
        rebuilt = self._stale if only is None else self._stale & only
        for name in sorted(rebuilt):
            if name in self.derived:
                self._frame[name] = self.derived[name].array
            elif name in self.holes:
                filling = self.variables[name].with_values(self.values(name)[self.holes[name]])
                self._frame[name] = fill_column(self.data[name], self.holes[name], filling)
        self._stale = self._stale - rebuilt
        return self._frame

    def set(self, name: str, values: Array) -> list[str]:
        """Fill a variable's holes, and return the names of all that changed with it."""
        self.latent[name][self.holes[name]] = values
        self._stale.add(name)
        return self.refresh([name])

    def refresh(self, changed: list[str] | None = None) -> list[str]:
        """Evaluate the rules that read a changed column, or all of them."""
        names = list(changed or [])
        for passive in self.passives:
            if changed is not None and passive.inputs.isdisjoint(names):
                continue
            frame = self.frame(None if changed is None else passive.inputs)
            if passive.derived:
                column = self.derived[passive.name] = rules.evaluate(passive.rule, frame, passive.what)
                if passive.name in self.variables:
                    self.latent[passive.name] = recode(
                        Variable.encode(passive.name, column), self.variables[passive.name]
                    )
            else:
                self.applies[passive.name] = rules.condition(passive.rule, frame, passive.what)
            self._stale.add(passive.name)
            names.append(passive.name)
        return names

    def take(self, rows: Array) -> Table:
        """A table of these rows, perhaps repeated, in which every cell of an imputed variable can be set."""
        other = copy.copy(self)
        other.data, other._frame, other._stale = self.frame().iloc[rows].reset_index(drop=True), None, set()
        other.latent = {name: values[rows] for name, values in self.latent.items()}
        other.applies = {name: mask[rows] for name, mask in self.applies.items()}
        other.holes, other.derived = dict.fromkeys(self.holes, np.arange(len(rows))), {}
        return other


def recode(variable: Variable, like: Variable) -> Array:
    """The values in the coding of `like`. A level that it lacks gets the code after its last."""
    if variable.levels is None or like.levels is None:
        if variable.levels != like.levels and not variable.missing.all():
            raise MiscrError(
                f"derived[{like.name!r}] gives numbers at one time and labels at another. Keep to one."
            )
        return variable.values
    codes = [
        like.levels.index(level) if level in like.levels else len(like.levels) for level in variable.levels
    ]
    return np.array([*codes, np.nan])[np.where(variable.missing, -1, variable.values).astype(np.intp)]
