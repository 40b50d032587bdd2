"""What every result can do: be a table, print, show in a notebook, and save."""

from __future__ import annotations

import html
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from miscr.errors import MiscrError, check_choice, check_type

_SHOWN_ROWS = 60
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write UTF-8 CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe.

    Excel needs a byte-order mark to read accents, so a file that has any begins with one.
    """

    def inert(value: Any) -> Any:
        return "'" + value if isinstance(value, str) and _FORMULA.match(value) else value

    safe = frame.rename(columns=inert)
    is_ascii = all(str(name).isascii() for name in safe.columns)
    for name in safe.select_dtypes(exclude=["number", "bool", "datetime"]):
        is_ascii = is_ascii and all(str(value).isascii() for value in safe[name])
        safe[name] = safe[name].astype(object).map(inert)
    safe.to_csv(path, index=False, encoding="utf-8" if is_ascii else "utf-8-sig")


def show(value: Any) -> str:
    """A cell as people read it."""
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:.4g}"
    return str(value)


def distinct_labels(values: Iterable[Any]) -> dict[Any, str]:
    """Each value as people read it, with as many digits as it takes to tell them all apart."""
    present = list(dict.fromkeys(value for value in values if not pd.isna(value)))
    labels = {value: show(value) for value in present}
    for digits in range(5, 19):
        counts = Counter(labels.values())
        alike = [value for value in present if counts[labels[value]] > 1]
        if not alike:
            break
        for value in alike:
            labels[value] = f"{value:.{digits}g}" if isinstance(value, float) else repr(value)
    return labels


class Printable:
    """Printing and saving, for a class with a title, notes and a table."""

    title: str
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        raise NotImplementedError

    def heading(self) -> str:
        return self.title

    def readable(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Some rows of the table, as text."""
        return rows.astype(object).map(show)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Save the table. Labels that a spreadsheet would run as formulas get a leading apostrophe."""
        if not hasattr(path, "write"):
            check_type("The path", path, str | os.PathLike, "the name of a file")
        write_csv(self.to_frame(), path)

    def excerpt(self, most: int = _SHOWN_ROWS) -> tuple[pd.DataFrame, list[str]]:
        """The readable table, thinned evenly if it is long, and the lines that go below it."""
        frame = self.to_frame()
        if len(frame) <= most:
            return self.readable(frame), list(self.notes)
        rows = frame.iloc[:: -(-2 * len(frame) // most)]
        return self.readable(rows), [
            f"{len(rows)} of {len(frame):,} rows; the full table has all.",
            *self.notes,
        ]

    def __repr__(self) -> str:
        table, lines = self.excerpt()
        return "\n".join(
            [self.heading(), table.to_string(index=False) if len(table) else "(no rows)", *lines]
        )

    def _repr_html_(self) -> str:
        table, lines = self.excerpt()
        below = "".join(f"<p><small>{html.escape(line)}</small></p>" for line in lines)
        body = table.to_html(index=False, border=0)
        return (
            '<div class="tex2jax_ignore '
            f'mathjax_ignore"><p><b>{html.escape(self.heading())}</b></p>{body}{below}</div>'
        )


@dataclass(frozen=True, repr=False, eq=False)
class Findings(Printable):
    """The result of a test, a diagnostic or a sensitivity analysis: a tidy table, and usually a plot.

    Attributes:
        title: What the table shows.
        tables: Further tables by name, if the analysis has any.
        notes: Remarks and the warnings given.
    """

    title: str
    frame: pd.DataFrame
    figures: Mapping[str, Callable[[], Any]] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """The main table."""
        return self.frame.copy()

    def plot(self, which: str | None = None) -> Any:
        """Draw the first figure, or the one named, and return the matplotlib `Figure`."""
        if not self.figures:
            raise MiscrError(f"{self.title} has no figure. Use print() or to_frame().")
        check_choice("figure", which, [None, *self.figures])
        return self.figures[which or next(iter(self.figures))]()
