"""Figures of the sensitivity analyses."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from miscr.results.drawing import colour, draw_curve, draw_forest, literal, panels, series, time_label
from miscr.results.estimates import Style

_MOST_PANELS = 24


def _has_curves(frame: pd.DataFrame, keys: Sequence[str]) -> bool:
    return "time" in keys and frame["time"].nunique() > 4


def _panels(parts: list[Any], **options: Any) -> tuple[Any, list[tuple[Any, Any]]]:
    figure, axes = panels(min(len(parts), _MOST_PANELS), **options)
    if len(parts) > _MOST_PANELS:
        figure.supxlabel(f"The first {_MOST_PANELS} of {len(parts)} panels; the table has all.", fontsize=9)
    return figure, list(zip(axes, parts, strict=False))


def _legend(figure: Any, ax: Any) -> Any:
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False, fontsize=9
    )
    return figure


def _band(ax: Any, rows: pd.DataFrame) -> None:
    rows = rows.sort_values("delta")
    ax.plot(rows["delta"], rows["estimate"], "o-", color=colour(0), markersize=4)
    ax.fill_between(rows["delta"], rows["lower"], rows["upper"], color=colour(0), alpha=0.16, lw=0)
    ax.set_xlabel("Delta")


def compared(frame: pd.DataFrame, run: str, keys: Sequence[str], style: Style) -> Any:
    """The runs together, in a panel for each curve, or for each row if there are few times."""
    curves = _has_curves(frame, keys)
    parts = list(series(frame, [key for key in keys if key != "time" or not curves]))
    figure, pairs = _panels(parts, size=(7.0, 4.2) if len(parts) == 1 else (4.2, 3.0))
    for ax, (name, rows) in pairs:
        if curves:
            for j, (label, own) in enumerate(rows.groupby(run, sort=False)):
                contrast = own[list(keys)].isin(style.contrasts).any(axis=None)
                draw_curve(
                    ax,
                    own,
                    style,
                    label if isinstance(label, str) else f"{run} {label:g}",
                    j,
                    label in ("imputed", 0),
                    not contrast,
                )
            ax.set(xlabel=time_label(style), ylabel=literal(style.label))
        elif frame[run].dtype.kind in "fi":
            _band(ax, rows)
            ax.set_ylabel(literal(style.label))
        else:
            draw_forest(ax, rows, list(rows[run]))
            ax.set_xlabel(literal(style.label))
        ax.set_title(literal(name), fontsize=10)
    return _legend(figure, pairs[0][0]) if curves else figure


def recovered(frame: pd.DataFrame, runs: Sequence[str], keys: Sequence[str], style: Style) -> Any:
    """Pooled against true results: curves in a panel for each run, or else the runs in a panel for each
    row.
    """
    truth = frame.assign(estimate=frame["truth"], lower=frame["truth_lower"], upper=frame["truth_upper"])
    if not _has_curves(frame, keys):
        figure, pairs = _panels(
            list(series(frame, keys)), size=(4.2, 1.4 + 0.2 * min(frame.groupby(list(runs)).ngroups, 40))
        )
        for ax, (name, rows) in pairs:
            draw_forest(ax, rows[:40], [f"{runs[0]} {value:g}" for value in rows[runs[0]][:40]])
            ax.lines[-1].set_label("imputed")
            ax.plot(rows["truth"][:40], -np.arange(len(rows[:40])), "x", color=colour(1), label="true")
            ax.set_xlabel(literal(style.label))
            ax.set_title(literal(name), fontsize=10)
        return _legend(figure, pairs[0][0])
    parts = list(series(frame, runs))
    figure, pairs = _panels(parts, columns=3 if len(parts) < 10 else 4, size=(3.4, 2.6), sharey=True)
    for ax, (name, rows) in pairs:
        for j, (label, own) in enumerate(series(rows, [key for key in keys if key != "time"])):
            origin = not own[list(keys)].isin(style.contrasts).any(axis=None)
            draw_curve(ax, truth.loc[own.index], style, f"{label}, true".lstrip(", "), 2 * j, origin=origin)
            draw_curve(ax, own, style, f"{label}, imputed".lstrip(", "), 2 * j + 1, origin=origin)
        ax.set_xlabel(time_label(style))
        ax.set_title(literal(name), fontsize=10)
    figure.supylabel(literal(style.label), fontsize=10)
    return _legend(figure, pairs[0][0])


def tipping(search: pd.DataFrame, tips: Sequence[float], null: float, style: Style) -> Any:
    figure, (ax,) = panels(1, size=(6.5, 4))
    _band(ax, search)
    ax.axhline(null, color="0.3", lw=0.8)
    for tip in (tip for tip in tips if not np.isnan(tip)):
        ax.axvline(tip, color=colour(1), linestyle="--", label=f"tips at {tip:.3g}")
        ax.legend(frameon=False)
    ax.set_ylabel(literal(style.label))
    return figure
