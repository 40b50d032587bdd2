"""Catch a formula's operators where they were meant as arithmetic. Between terms, `age**2` is just `age`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode

from miscr.errors import DataWarning, MiscrError, warn
from miscr.models.formula import Formula


def check_arithmetic(formula: Formula) -> None:
    """Refuse a power of one term, and a number used as a term. Warn of an operator that does nothing."""
    if not set("*^:-/").intersection(formula.source):
        return
    tree = DefaultFormulaParser(include_intercept=False).get_ast(formula.source)
    for node in _binary_nodes(tree):
        symbol = node.operator.symbol
        left, right = (_terms(argument, formula) for argument in node.args)
        if len(right) != 1 or not left:
            continue
        is_number = right[0].replace(".", "", 1).isdigit() and right[0] not in ("0", "1")
        if symbol in ("**", "^") and len(left) == 1 and is_number:
            raise MiscrError(_advice(formula, f"{left[0]}{symbol}{right[0]}", f"{left[0]}**{right[0]}"))
        if symbol in ("-", "/", "*") and is_number:
            written = f"{left[-1]} {symbol} {right[0]}"
            raise MiscrError(_advice(formula, written, written))
        if symbol in ("*", ":") and left == right:
            warn(DataWarning(_advice(formula, f"{left[0]}{symbol}{left[0]}", f"{left[0]}**2")))
        if symbol == "-" and not _has_term(left, right[0]):
            written = f"{left[-1]} - {right[0]}"
            warn(DataWarning(_advice(formula, written, written)))


def _advice(formula: Formula, written: str, meant: str) -> str:
    return (
        f"In the formula {formula.text!r}, {written!r} combines terms and does no arithmetic. "
        f"To compute it, write I({meant})."
    )


def _has_term(terms: list[str], wanted: str) -> bool:
    factors = set(wanted.split(":"))
    return wanted in ("0", "1") or any(set(term.split(":")) == factors for term in terms)


def _binary_nodes(node: Any) -> Iterator[ASTNode]:
    waiting = [node]
    while waiting:
        node = waiting.pop()
        if isinstance(node, ASTNode):
            waiting.extend(node.args)
            if len(node.args) == 2 and node.operator.symbol != "+":
                yield node


def _terms(node: Any, formula: Formula) -> list[str]:
    return [formula.aliases.restore(str(term)) for term in node.to_terms()]
