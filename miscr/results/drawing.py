"""The drawing tools that all figures share. matplotlib is imported on first use."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from miscr.results.findings import distinct_labels, show

COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#882255"]
"""Okabe and Ito's palette, which readers with colour blindness can tell apart."""
_DASHES = ["-", "--", ":", "-."]
_MOST_POINTS = 4_000


def literal(text: Any) -> str:
    """A label that matplotlib will neither read as mathematics nor hide from the legend."""
    escaped = show(text).replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


def colour(j: int) -> str:
    return COLOURS[j % len(COLOURS)]


def panels(
    count: int, columns: int = 3, size: tuple[float, float] = (4.0, 3.2), **shared: Any
) -> tuple[Any, list[Any]]:
    """A figure with `count` plain axes."""
    import matplotlib.pyplot as plt

    count = max(count, 1)
    columns = 2 if count == 4 else min(columns, count)
    rows = -(-count // columns)
    figure, axes = plt.subplots(
        rows,
        columns,
        figsize=(size[0] * columns, size[1] * rows),
        squeeze=False,
        layout="constrained",
        **shared,
    )
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    for ax in axes.flat[count:]:
        ax.remove()
    return figure, list(axes.flat[:count])


def series(frame: pd.DataFrame, keys: Sequence[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """The rows of each combination of the keys that vary, under a readable name."""
    varying = [key for key in keys if frame[key].nunique(dropna=False) > 1]
    if not varying:
        yield "", frame
        return
    if "result" in varying and "cause" in varying and frame.groupby("result")["cause"].nunique().max() < 2:
        varying.remove("cause")
    labels = {key: distinct_labels(frame[key]) for key in varying}
    for values, rows in frame.groupby(varying, sort=False, dropna=False, observed=True):
        parts = []
        for key, value in zip(varying, values, strict=True):
            if pd.isna(value):
                continue
            speaks_for_itself = isinstance(value, str) or key in ("result", "cause", "scenario", "term")
            parts.append(labels[key][value] if speaks_for_itself else f"{key} {labels[key][value]}")
        yield ", ".join(parts), rows


def log_axis(axis: Any) -> None:
    """Plain numbers on a logarithmic axis."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def draw_curve(
    ax: Any, rows: pd.DataFrame, style: Any, label: str, j: int, bands: bool = True, origin: bool = True
) -> None:
    """One curve: steps if it is whole, else a line through the times that were asked for."""
    rows = rows.sort_values("time")
    if len(rows) > _MOST_POINTS:
        rows = rows.iloc[np.linspace(0, len(rows) - 1, _MOST_POINTS).astype(int)]
    t, y, low, high = (rows[name].to_numpy(float) for name in ("time", "estimate", "lower", "upper"))
    look = {
        "color": colour(j),
        "linestyle": _DASHES[j // len(COLOURS) % 4],
        "label": literal(label),
        "lw": 1.6,
    }
    if style.steps and style.origin is not None and origin:
        t, y, low, high = np.r_[0, t], *(np.r_[style.origin, v] for v in (y, low, high))
    marker = "o" if len(t) < 10 and not style.steps else ""
    ax.plot(t, y, drawstyle="steps-post" if style.steps else "default", marker=marker, markersize=4, **look)
    if bands and len(t) > 1:
        ax.fill_between(t, low, high, step="post" if style.steps else None, color=colour(j), alpha=0.16, lw=0)
    elif bands:
        ax.vlines(t, low, high, color=colour(j))


def draw_forest(ax: Any, rows: pd.DataFrame, labels: Sequence[str], bands: bool = True) -> None:
    """Estimates one below the other."""
    y = -np.arange(len(rows))
    if bands:
        ax.hlines(y, rows["lower"], rows["upper"], color=COLOURS[0])
    ax.plot(rows["estimate"], y, "o", color=COLOURS[0], markersize=5)
    ax.set_yticks(y, [literal(label) for label in labels])


def time_label(style: Any) -> str:
    return f"Time ({style.time_unit})" if style.time_unit else "Time"
