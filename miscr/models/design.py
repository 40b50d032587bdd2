"""Formulas to design matrices, with levels, knots and summaries fixed for all data sets and scenarios."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.parser import types

from miscr import limits
from miscr.data.dataset import Dataset
from miscr.errors import MiscrError, listing, name_rows
from miscr.models.formula import Term, explained, formula_factors, parse
from miscr.models.summaries import Summaries, may_read_other_rows, one_row_each
from miscr.numerics.arrays import Array


@dataclass(frozen=True)
class _Lookup:
    """A term of plain columns: a row of `table` chosen by its factors, times its numeric columns."""

    columns: slice
    factors: dict[str, int]
    numeric: list[str]
    table: Array

    def fill(self, out: Array, columns: Mapping[str, Array]) -> None:
        values: Any = None
        if self.factors:
            codes = [columns[name].astype(np.intp) for name in self.factors]
            cell = codes[0] if len(codes) == 1 else np.ravel_multi_index(codes, tuple(self.factors.values()))
            values = self.table.take(cell, axis=0)
        for name in self.numeric:
            values = columns[name][:, None] if values is None else values * columns[name][:, None]
        out[:, self.columns] = values


class Design:
    """A formula's columns, without the intercept.

    formulaic decides the coding. Terms that transform no numeric column are then served from small
    tables, which spares its overhead in each of the many data sets and scenarios.

    Attributes:
        names: The name of each column.
        terms: The columns of each term.
        variables: The variables that the formula reads, each with a single value.
        relative_terms: Those whose value in one row depends on other rows, as a rank does.
    """

    def __init__(self, formula: str, dataset: Dataset) -> None:
        self.formula = parse(formula)
        self._rows = len(dataset.cohort)
        variables = {name: dataset.complete(name) for name in self.formula.variables}
        self.variables = {name: v.with_values(v.values[:1]) for name, v in variables.items()}
        self._levels = {name: len(v.levels) for name, v in variables.items() if v.levels is not None}
        self._check_levels()
        self._plain = [term for term in self.formula.terms if term.plain]
        self._computed = [term for term in self.formula.terms if not term.plain]

        columns = {name: variable.values for name, variable in variables.items()}
        try:
            self._build(columns, one_row_each(dataset.cohort), dataset.cohort.data.index)
        except MiscrError:
            if dataset.cohort.weights.all():
                raise
            # Rows of weight 0 may lie beyond what a transform learnt without them.
            self._build(columns, slice(None), dataset.cohort.data.index)

    def _check_levels(self) -> None:
        for name, count in self._levels.items():
            self.variables[name].check_levels()
            if count < 2:
                raise MiscrError(
                    f"Column {name!r} has only one level, so it has no effect to estimate. Drop it."
                )
        declared = formula_factors(self.formula.text)
        for name in self._levels.keys() - declared:
            self.variables[name].warn_if_numbers()
        cells = [math.prod(self._levels.get(name, 1) for name in term.reads) for term in self.formula.terms]
        self._check_width(sum(cells))

    def _check_width(self, width: int) -> None:
        remedy = "Group levels or drop interactions."
        limits.check_size(f"Columns of {self.formula.text!r}", width, limits.COEFFICIENTS, remedy)

    def _build(self, columns: Mapping[str, Array], patients: Array | slice, index: pd.Index) -> None:
        """Learn the summaries from these `patients`, and the coding from formulaic."""
        grid, starts = self._grid(columns)
        with explained(self.formula.text, self.formula.aliases):
            spec = self._specification(columns, patients)
            first = self._frame(columns if self._computed else grid)
            matrix = spec.get_model_matrix(first, context=self._context)
            spec = matrix.model_spec
            on_grid = matrix
            if self._computed and self._plain:
                on_grid = spec.get_model_matrix(self._frame(grid), context=self._context)
        self._name_columns(spec)
        self._check_width(len(self.names))
        self._lookups = self._tables(np.asarray(on_grid, dtype=float)[:, 1:], grid, starts)

        self._spec = None
        self.relative_terms: list[str] = []
        if self._computed:
            x = np.asarray(matrix, dtype=float)[:, 1:]
            self._check_finite(x, index)
            self._spec = spec.subset([self._coded(term) for term in self._computed], ordering="none")
            own = [self.terms[term.name] for term in self._computed if term.name in self.terms]
            self._computed_columns = [j for block in own for j in range(block.start, block.stop)]
            self.relative_terms = self._relative_terms(columns, x)

    def _specification(self, columns: Mapping[str, Array], patients: Array | slice) -> formulaic.ModelSpec:
        """The formula for formulaic, with its summaries fixed and its transforms' state learnt."""
        rows = patients if self._computed else slice(1)
        summaries = Summaries(self._frame({name: values[rows] for name, values in columns.items()}))
        self._code = {factor: summaries.fix(factor) for factor in self.formula.factors}
        self._context = summaries.context

        widths = {}
        for factor, code in self._code.items():
            if factor.method == "python":
                widths[factor] = summaries.learn(code)
            else:
                widths[factor] = self._levels.get(factor.name, 2) - 1
        self._check_width(sum(math.prod(widths[f] for f in term.factors) for term in self.formula.terms))

        intercept = types.Term([types.Factor("1", eval_method="literal")])
        terms = [intercept, *map(self._coded, self.formula.terms)]
        return formulaic.ModelSpec(
            formula=formulaic.SimpleFormula(terms, _ordering="none"),
            output="numpy",
            na_action="ignore",
            transform_state=summaries.state,
        )

    def _coded(self, term: Term) -> types.Term:
        return types.Term(types.Factor(self._code[f], eval_method=f.method) for f in term.factors)

    def _name_columns(self, spec: formulaic.ModelSpec) -> None:
        self.names: list[str] = []
        self.terms: dict[str, slice] = {}
        for term in self.formula.terms:
            coded = spec.column_names[spec.term_slices[self._coded(term)]]
            if coded:
                self.terms[term.name] = slice(len(self.names), len(self.names) + len(coded))
                self.names += [self._readable(str(name), term) for name in coded]

    @property
    def term_of_column(self) -> list[str]:
        return [term for term, block in self.terms.items() for _ in range(block.start, block.stop)]

    def _readable(self, name: str, term: Term) -> str:
        """A column's name, with each factor as it was written in place of its code."""
        written = {self._code[factor]: factor.name for factor in term.factors}
        longest_first = sorted(written, key=len, reverse=True)
        return re.sub("|".join(map(re.escape, longest_first)), lambda code: written[code[0]], name)

    def _factors(self, term: Term) -> dict[str, int]:
        return {name: self._levels[name] for name in term.reads if name in self._levels}

    def _grid(self, columns: Mapping[str, Array]) -> tuple[dict[str, Array], Array]:
        """A row for each cell of each plain term, and where each term's rows start."""
        counts = [math.prod(self._factors(term).values()) for term in self._plain]
        starts = np.concatenate([[0], np.cumsum(counts)]).astype(int)
        grid = {name: np.full(starts[-1] + 1, values[0]) for name, values in columns.items()}
        for term, start, count in zip(self._plain, starts, counts, strict=False):
            factors = self._factors(term)
            cells = dict(zip(factors, np.indices(tuple(factors.values())), strict=True))
            for name in term.reads:
                grid[name][start : start + count] = cells[name].ravel() if name in cells else 1.0
        # A transform such as C() may refuse the 1 that stands for a number, so it gets a value of the data's.
        for name in {name for term in self._computed for name in term.reads} - set(self._levels):
            grid[name][:] = columns[name][np.abs(columns[name]).argmax()]
        return grid, starts

    def _tables(self, on_grid: Array, grid: Mapping[str, Array], starts: Array) -> list[_Lookup]:
        lookups = []
        for term, start, stop in zip(self._plain, starts, starts[1:], strict=False):
            if term.name not in self.terms:
                continue
            numeric = [name for name in term.reads if name not in self._levels]
            table = on_grid[start:stop, self.terms[term.name]]
            table = table / math.prod(grid[name][start] or 1.0 for name in numeric)
            lookups.append(_Lookup(self.terms[term.name], self._factors(term), numeric, table))
        return lookups

    def _relative_terms(self, columns: Mapping[str, Array], x: Array) -> list[str]:
        """The terms that change when a few rows are taken out of the table."""
        suspects = [t for t in self._computed if any(may_read_other_rows(self._code[f]) for f in t.factors)]
        if not suspects:
            return []
        changes = np.zeros(len(self.names), dtype=bool)
        spaced = np.linspace(self._rows - 1, 0, 7).astype(np.intp)
        for rows in (spaced, spaced[1:2]):
            try:
                alone = self._matrix({name: values[rows] for name, values in columns.items()}, len(rows))
            except MiscrError:
                return [term.name for term in suspects]
            changes |= ~np.isclose(alone, x[rows], rtol=1e-9, atol=1e-12).all(axis=0)
        return [t.name for t in suspects if t.name in self.terms and changes[self.terms[t.name]].any()]

    def _frame(self, columns: Mapping[str, Array]) -> pd.DataFrame:
        labelled = {
            self.formula.aliases.of(name): variable.with_values(columns[name]).labels()
            for name, variable in self.variables.items()
        }
        return pd.DataFrame(labelled or {"": [0.0]})

    def _check_finite(self, x: Array, index: Any = None) -> None:
        if (bad := ~np.isfinite(x)).any():
            rows = "for the values given" if index is None else "in " + name_rows(index, bad.any(axis=1))
            terms = listing(self.names[j] for j in np.flatnonzero(bad.any(axis=0)))
            raise MiscrError(f"The term {terms} is not finite {rows}. Change the formula or these values.")

    def _check_whole(self, columns: Mapping[str, Array], n: int) -> None:
        """A term that reads other rows means the same only in the whole cohort, with its own values."""
        for term in self._computed:
            if term.name not in self.relative_terms:
                continue
            if n != self._rows or any(np.ptp(columns[name]) == 0 for name in term.reads):
                raise MiscrError(
                    f"The term {term.name!r} depends on the other patients, so it has no value for a "
                    "scenario, a subgroup or a new patient. Compute it as a column of the table first."
                )

    def _matrix(self, columns: Mapping[str, Array], n: int, intercept: bool = False) -> Array:
        out = np.empty((n, len(self.names) + intercept))
        out[:, len(self.names) :] = 1.0
        for lookup in self._lookups:
            lookup.fill(out, columns)
        if self._spec is not None:
            with explained(self.formula.text, self.formula.aliases):
                computed = self._spec.get_model_matrix(self._frame(columns), context=self._context)
                out[:, self._computed_columns] = np.asarray(computed)
        return out

    def matrix(
        self, columns: Mapping[str, Array], n: int, intercept: bool = False, check: bool = True
    ) -> Array:
        """The design for `n` rows, with a last column of ones if `intercept`."""
        if self.relative_terms:
            self._check_whole(columns, n)
        x = self._matrix(columns, n, intercept)
        if check and self._computed:
            self._check_finite(x)
        return x

    def of(self, dataset: Dataset, intercept: bool = False) -> Array:
        return self.matrix(dataset.columns(self.variables), len(dataset.cohort), intercept)
