"""Formulas to design matrices, with levels and knots fixed for all data sets and scenarios."""

from __future__ import annotations

import ast
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError

from miscr import limits
from miscr.data.dataset import Dataset
from miscr.errors import MiscrError, listing, name_rows
from miscr.models.transforms import CONTEXT
from miscr.numerics.arrays import Array


@contextmanager
def _explained(formula: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except (FormulaicError, SyntaxError) as error:
        if isinstance(error.__cause__, MiscrError):
            raise error.__cause__ from None
        reason = str(error).splitlines()[0]
        raise MiscrError(
            f"The formula {formula!r} can't be used: {reason} Correct it; `quote` odd names."
        ) from None


def parse(formula: str) -> Any:
    """The terms, in the order written."""
    if not isinstance(formula, str):
        raise MiscrError(f"A formula is text such as 'age + stage', not {formula!r}.")
    if re.search(r"\bstrata\(", formula):
        raise MiscrError("Give strata as Cox(..., strata=[...]), not in the formula.")
    with _explained(formula):
        parsed = Formula(formula.strip().removeprefix("~").strip() or "1", _ordering="none")
    if not isinstance(parsed, SimpleFormula) or "1" not in map(str, parsed):
        raise MiscrError(
            f"The formula {formula!r} must list covariates only: drop its response, '0 +' or '- 1'."
        )
    return parsed


def _syntax(factor: Any) -> ast.expr:
    """A computed factor as Python, with `np` standing in for each quoted name."""
    return ast.parse(re.sub(r"`[^`]+`", "np", factor.expr).strip(), mode="eval").body


def _reads(factor: Any) -> list[str]:
    """The columns that one factor of a term reads."""
    if factor.eval_method.value != "python":
        return [factor.expr] if factor.eval_method.value == "lookup" else []
    quoted = re.findall(r"`([^`]+)`", factor.expr)
    nodes = list(ast.walk(_syntax(factor)))
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    names = [node.id for node in nodes if isinstance(node, ast.Name) and node not in called]
    return quoted + [name for name in names if name not in ("np", "contr", "float", "int", "str")]


def formula_variables(formula: str) -> list[str]:
    """The columns that a formula reads."""
    return list(dict.fromkeys(name for names in formula_terms(formula).values() for name in names))


def formula_terms(formula: str) -> dict[str, list[str]]:
    """The columns that each term of a formula reads."""
    return {
        str(term): list(dict.fromkeys(name for factor in term.factors for name in _reads(factor)))
        for term in parse(formula)
        if str(term) != "1"
    }


def formula_factors(formula: str) -> list[str]:
    """The columns that a formula declares to be factors, as in `C(stage)`."""
    names = []
    for factor in (factor for term in parse(formula) for factor in term.factors):
        if factor.eval_method.value != "python":
            continue
        call = _syntax(factor)
        if not (isinstance(call, ast.Call) and getattr(call.func, "id", None) == "C" and call.args):
            continue
        if isinstance(call.args[0], ast.Name):
            names += _reads(factor)[:1]
    return names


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
    """

    def __init__(self, formula: str, dataset: Dataset) -> None:
        self.formula = formula
        parsed = parse(formula)
        variables = {name: dataset.complete(name) for name in formula_variables(formula)}
        self.variables = {name: v.with_values(v.values[:1]) for name, v in variables.items()}
        sizes = {name: len(v.levels) for name, v in variables.items() if v.levels is not None}
        for name in sizes:
            variables[name].check_levels()
            if sizes[name] < 2:
                raise MiscrError(
                    f"Column {name!r} has only one level, so it has no effect to estimate. Drop it."
                )
        terms = [term for term in parsed if str(term) != "1"]
        reads = {
            term: list(dict.fromkeys(name for f in term.factors for name in _reads(f))) for term in terms
        }
        width = sum(math.prod(sizes.get(name, 1) for name in names) for names in reads.values())
        limits.check_size(
            f"Columns of {formula!r}", width, limits.COEFFICIENTS, "Group levels or drop interactions."
        )
        plain = [t for t in terms if all(f.eval_method.value == "lookup" for f in t.factors)]
        self._computed = [term for term in terms if term not in plain]

        factors = {term: {name: sizes[name] for name in reads[term] if name in sizes} for term in plain}
        counts = [math.prod(factors[term].values()) for term in plain]
        starts = np.concatenate([[0], np.cumsum(counts)]).astype(int)
        grid = {name: np.full(starts[-1] + 1, v.values[0]) for name, v in variables.items()}
        for term, start, count in zip(plain, starts, counts, strict=False):
            cells = dict(zip(factors[term], np.indices(tuple(factors[term].values())), strict=True))
            for name in reads[term]:
                grid[name][start : start + count] = cells[name].ravel() if name in cells else 1.0
        reference = {name: v.values for name, v in variables.items()} if self._computed else grid
        options = {"context": CONTEXT, "output": "numpy", "na_action": "ignore"}
        with _explained(formula):
            matrix = parsed.get_model_matrix(self._frame(reference), **options)
            spec = matrix.model_spec
            if self._computed:
                self._check_finite(np.asarray(matrix), spec.column_names, dataset.cohort.data.index)
                for name in {name for term in self._computed for name in reads[term]} - set(sizes):
                    # A table holds 1 for a numeric column, which a transform such as C() may refuse.
                    grid[name][:] = variables[name].values[np.abs(variables[name].values).argmax()]
                matrix = spec.get_model_matrix(self._frame(grid), context=CONTEXT)
        self.names = [str(name) for name in spec.column_names[1:]]
        where = spec.term_slices
        self.terms = {
            str(t): slice(where[t].start - 1, where[t].stop - 1) for t in terms if where[t].stop > 1
        }
        self._lookups = []
        for term, start, count in zip(plain, starts, counts, strict=False):
            numeric = [name for name in reads[term] if name not in sizes]
            table = np.asarray(matrix, dtype=float)[start : start + count, where[term]]
            table = table / math.prod(grid[name][start] or 1.0 for name in numeric)
            if str(term) in self.terms:
                self._lookups.append(_Lookup(self.terms[str(term)], factors[term], numeric, table))
        self._spec = spec.subset(self._computed, ordering="none") if self._computed else None
        self._computed_columns = [
            j for t in self._computed for j in range(where[t].start - 1, where[t].stop - 1)
        ]

    def _frame(self, columns: Mapping[str, Array]) -> pd.DataFrame:
        labelled = {name: v.with_values(columns[name]).labels() for name, v in self.variables.items()}
        return pd.DataFrame(labelled or {"": [0.0]})

    def _check_finite(self, x: Array, names: Any, index: Any = None) -> None:
        if (bad := ~np.isfinite(x.astype(float))).any():
            rows = "for the values given" if index is None else "in " + name_rows(index, bad.any(axis=1))
            terms = listing(np.array(names)[bad.any(axis=0)])
            raise MiscrError(f"The term {terms} is not finite {rows}. Change the formula or these values.")

    def matrix(
        self, columns: Mapping[str, Array], n: int, intercept: bool = False, check: bool = True
    ) -> Array:
        """The design for `n` rows, with a last column of ones if `intercept`."""
        out = np.empty((n, len(self.names) + intercept))
        out[:, len(self.names) :] = 1.0
        for lookup in self._lookups:
            lookup.fill(out, columns)
        if self._spec is not None:
            with _explained(self.formula):
                computed = np.asarray(self._spec.get_model_matrix(self._frame(columns), context=CONTEXT))
            if check:
                self._check_finite(computed, self._spec.column_names)
            out[:, self._computed_columns] = computed
        return out

    def of(self, dataset: Dataset, intercept: bool = False) -> Array:
        return self.matrix(dataset.columns(self.variables), len(dataset.cohort), intercept)
