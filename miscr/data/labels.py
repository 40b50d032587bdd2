"""Check the labels that a rule names. One that no row has selects no one, and would go unnoticed."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from miscr.data.variables import among, as_list, get_column, plain, sorted_labels
from miscr.errors import DataWarning, suggestion, warn

_QUOTED_NAME = re.compile(r"""`([^`]+)`|'[^']*'|"[^"]*\"""")


def unknown_labels(rule: Any, frame: pd.DataFrame, what: str) -> list[str]:
    """A sentence for each label that the rule looks for and its column does not hold."""
    sentences = []
    for name, labels in _named_labels(rule, frame):
        distinct = get_column(frame, name).dropna().drop_duplicates()
        for label in labels:
            if pd.isna(label) is True or among(distinct, [label]).any():
                continue
            sentences.append(
                f"{what} names {plain(label)!r}, which no row of column {name!r} has. "
                + suggestion(label, sorted_labels(distinct))
            )
    return list(dict.fromkeys(sentences))


def warn_of_unknown_labels(rule: Any, frame: pd.DataFrame, what: str) -> None:
    for sentence in unknown_labels(rule, frame, what):
        warn(DataWarning(sentence))


def _named_labels(rule: Any, frame: pd.DataFrame) -> Iterator[tuple[Any, list[Any]]]:
    if isinstance(rule, Mapping):
        for name, labels in rule.items():
            yield name, as_list(labels)
    elif isinstance(rule, str):
        for name, labels in _compared(rule):
            # An expression may compare dates with text, which pandas converts.
            if name in frame.columns and frame[name].dtype.kind not in "mM":
                yield name, labels


def _compared(expression: str) -> Iterator[tuple[str, list[Any]]]:
    """The constants with which an expression compares a column, by `==`, `!=`, `in` or `isin`."""
    names: dict[str, str] = {}

    def as_identifier(piece: re.Match[str]) -> str:
        if piece[1] is None:
            return piece[0]
        alias = f"_quoted_{len(names)}_"
        names[alias] = piece[1]
        return alias

    # In pandas, & and | bind as loosely as `and` and `or`.
    code = _QUOTED_NAME.sub(as_identifier, expression)
    code = re.sub(r"""('[^']*'|"[^"]*")|[&|]""", lambda piece: piece[1] or " and ", code)
    try:
        tree = ast.parse(code.replace("@", "").strip(), mode="eval")
    except SyntaxError:  # evaluating it says what is wrong
        return
    for node in ast.walk(tree):
        for column, value in _comparisons(node):
            try:
                yield names.get(column, column), as_list(ast.literal_eval(value))
            except ValueError:  # not a constant
                continue


def _comparisons(node: ast.AST) -> Iterator[tuple[str, ast.expr]]:
    match node:
        case ast.Compare(
            left=ast.Name(id=name), ops=[ast.Eq() | ast.NotEq() | ast.In() | ast.NotIn()], comparators=[value]
        ):
            yield name, value
        case ast.Compare(left=value, ops=[ast.Eq() | ast.NotEq()], comparators=[ast.Name(id=name)]):
            yield name, value
        case ast.Call(func=ast.Attribute(value=ast.Name(id=name), attr="isin" | "eq" | "ne"), args=[value]):
            yield name, value
