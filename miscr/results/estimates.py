"""`Estimates`: the one long table that every verb returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from miscr.data.variables import as_list
from miscr.errors import MiscrError, as_flag, check_choice, check_count, listing
from miscr.pooling.rubin import VALUES
from miscr.results.findings import Printable, distinct_labels

RESERVED = {*VALUES, "at_risk", "time", "cause", "scenario", "term", "result"}
"""Column names of results, which a `by` column can't take."""


@dataclass(frozen=True)
class Style:
    """How a result is drawn: as steps from `origin` at time 0, or as lines. `contrasts` are row labels."""

    label: str = "Estimate"
    time_unit: str = ""
    origin: float | None = None
    steps: bool = False
    contrasts: tuple[str, ...] = ()
    ratios: bool = False


def interval_text(frame: pd.DataFrame, digits: int | None = None) -> list[str]:
    """Each row as "estimate (lower, upper)". By default, small numbers get more than three decimals."""
    out = []
    for estimate, lower, upper in zip(frame["estimate"], frame["lower"], frame["upper"], strict=True):
        width = upper - lower
        needed = int(np.ceil(-np.log10(width))) + 1 if 0 < width < np.inf else 3
        d = min(max(3, needed), 8) if digits is None else digits
        interval = "" if np.isnan(width) else f" ({lower:.{d}f}, {upper:.{d}f})"
        out.append("missing" if np.isnan(estimate) else f"{estimate:.{d}f}{interval}")
    return out


def _headings(frame: pd.DataFrame, keys: Sequence[str]) -> list[str]:
    """Each row's heading in a table. Two rows share one only if they agree in all these keys."""
    labels = {key: distinct_labels(frame[key]) for key in keys}
    headings: dict[tuple[Any, ...], str] = {}
    out = []
    for row in frame.to_dict("records"):
        values = tuple((key, row[key]) for key in keys if pd.notna(row[key]))
        if values not in headings:
            heading = ", ".join(labels[key][value] for key, value in values) or "estimate"
            if heading in headings.values():  # as "a, b" with "c", and "a" with "b, c"
                heading = ", ".join(f"{key} = {value!r}" for key, value in values)
            headings[values] = heading
        out.append(headings[values])
    return out


@dataclass(frozen=True, repr=False, eq=False)
class Estimates(Printable):
    """Pooled estimates with their intervals.

    Attributes:
        title: What was estimated.
        keys: The columns that identify a row.
        m: The number of data sets; 1 for complete data.
        level: The confidence level.
        notes: The warnings given while the result was made.
    """

    title: str
    frame: pd.DataFrame
    keys: tuple[str, ...]
    m: int
    level: float
    style: Style = Style()
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.frame)

    def to_frame(self, detail: bool = False) -> pd.DataFrame:
        """One row per estimate: the keys, then `estimate`, `se`, `lower`, `upper`, `scale`, `df`, `fmi`,
        `mc_error` and, for nonparametric curves, `at_risk`.

        Args:
            detail: Add Rubin's `relative_efficiency`, and a `p_value` for coefficients and contrasts.
        """
        frame = self.frame.copy()
        if as_flag("detail", detail):
            frame["relative_efficiency"] = 1 / (1 + frame["fmi"] / self.m)
            tested = self.is_contrast() | ("term" in self.keys)
            p, se = frame["estimate"], frame["se"].where(frame["se"] > 0)
            logged = (frame["scale"] == "log") & (p > 0)
            z = (p / se).where(~logged, np.log(p.where(logged)) * p / se).abs()
            frame["p_value"] = (2 * special.stdtr(frame["df"], -z)).where(tested)
        return frame

    def is_contrast(self) -> pd.Series:
        """Which rows are differences, ratios or other combinations."""
        return self.frame[list(self.keys)].isin(self.style.contrasts).any(axis=1)

    def select(self, **keys: Any) -> Estimates:
        """The rows with these key values, as in `select(cause="cancer", time=[5, 10])`."""
        frame = self.frame
        for name, values in keys.items():
            check_choice("key", name, self.keys)
            for value in as_list(values):
                check_choice(name, value, self.frame[name].unique())
            frame = frame[frame[name].isin(as_list(values))]
        return replace(self, frame=frame.reset_index(drop=True))

    def table(self, columns: str | Sequence[str] | None = None, digits: int | None = None) -> pd.DataFrame:
        """A table for a paper, with cells that read "0.962 (0.952, 0.970)".

        Args:
            columns: The keys that go across. By default the result's name if several were combined,
                else the cause and scenario.
            digits: Decimal places.
        """
        if digits is not None:
            check_count("digits", digits, 0, 20)
        usual = ["result"] if "result" in self.keys else [k for k in ("cause", "scenario") if k in self.keys]
        across = usual if columns is None else as_list(columns)
        for name in across:
            check_choice("key", name, self.keys)
        frame = self.frame.drop_duplicates(list(self.keys)) if self.keys else self.frame
        if columns is None and "result" in self.keys and "cause" in self.keys:
            # Causes go across too, so that curves with and without a cause share their rows.
            single = frame.groupby("result")["cause"].transform("nunique") < 2
            frame, across = frame.assign(cause=frame["cause"].mask(single)), ["result", "cause"]
        down = [key for key in self.keys if key not in across]
        headings = _headings(frame, across)
        cells: dict[tuple[Any, ...], dict[str, str]] = {}
        for row, heading, text in zip(
            frame.to_dict("records"), headings, interval_text(frame, digits), strict=True
        ):
            cells.setdefault(tuple(row[k] if pd.notna(row[k]) else "" for k in down), {})[heading] = text
        table = pd.DataFrame(list(cells.values())).fillna("")
        if not down:
            return table
        return table.set_index([pd.Index([key[j] for key in cells], name=k) for j, k in enumerate(down)])

    def plot(self, ax: Any = None, *, at_risk: bool = True, bands: bool = True) -> Any:
        """Draw curves with their bands, or a forest plot if there is no time, and return the `Axes`.

        Args:
            ax: matplotlib axes to draw on, perhaps beside other results. By default a new figure,
                in which contrasts get a panel of their own.
            at_risk: Add the numbers at risk below nonparametric curves.
            bands: Draw the confidence intervals.
        """
        from miscr.results.plots import plot_estimates

        return plot_estimates(self, ax, at_risk, bands)

    def heading(self) -> str:
        unit = f"; time in {self.style.time_unit}" if self.style.time_unit and "time" in self.keys else ""
        return self.title + (f", pooled over {self.m} imputations" if self.m > 1 else "") + unit

    def readable(self, rows: pd.DataFrame) -> pd.DataFrame:
        table = super().readable(rows[list(self.keys)])
        for key in self.keys:
            labels = distinct_labels(rows[key])
            table[key] = [labels.get(value, "") for value in rows[key]]
        table[f"estimate ({100 * self.level:g}% CI)"] = interval_text(rows)
        table["se"], table["scale"] = (
            rows["se"].map("{:.3g}".format, na_action="ignore").fillna(""),
            rows["scale"],
        )
        if self.m > 1:
            table["fmi"] = rows["fmi"].map("{:.2f}".format, na_action="ignore").fillna("")
        if "at_risk" in rows:
            table["at_risk"] = rows["at_risk"].map("{:,.0f}".format, na_action="ignore").fillna("")
        return table


def combine(results: Mapping[str, Estimates]) -> Estimates:
    """Several results as one, with a `result` key, to share a figure (`plot`) or a table (`table`).

    Args:
        results: Each result under its name, as in `{"Overall": a, "Net": b}`.
    """
    if (
        not isinstance(results, Mapping)
        or not results
        or not all(isinstance(r, Estimates) for r in results.values())
    ):
        raise MiscrError("Give combine a mapping from names to results, such as {'Overall': a, 'Net': b}.")
    parts = list(results.values())
    settings: dict[str, set[Any]] = {
        "levels": {r.level for r in parts},
        "time units": {r.style.time_unit for r in parts} - {""},
    }
    for what, seen in settings.items():
        if len(seen) > 1:
            raise MiscrError(f"The results have different {what}: {listing(seen)}. Make them with the same.")
    if any("result" in r.keys for r in parts):
        raise MiscrError("One of the results is already combined. Combine all the originals in one call.")
    keys = ["result", *sorted(dict.fromkeys(k for r in parts for k in r.keys), key=lambda k: k == "time")]
    frame = pd.concat([r.frame.assign(result=name) for name, r in results.items()], ignore_index=True)
    labels, origins = {r.style.label for r in parts}, {r.style.origin for r in parts}
    style = replace(
        parts[0].style,
        label=labels.pop() if len(labels) == 1 else "Survival" if origins == {1.0} else "Estimate",
        origin=origins.pop() if len(origins) == 1 else None,
        steps=all(r.style.steps for r in parts),
        contrasts=tuple(c for r in parts for c in r.style.contrasts),
    )
    notes = tuple(dict.fromkeys(note for r in parts for note in r.notes))
    frame = frame[[*keys, *(name for name in frame.columns if name not in keys)]]
    return Estimates(style.label, frame, tuple(keys), max(r.m for r in parts), parts[0].level, style, notes)
