"""Figures of `Estimates`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from miscr.results.drawing import draw_curve, draw_forest, literal, log_axis, panels, series, time_label
from miscr.results.findings import show


def plot_estimates(result: Any, ax: Any, at_risk: bool, bands: bool) -> Any:
    """What `Estimates.plot` does."""
    frame, style = result.frame, result.style
    if "time" not in result.keys:
        ax = ax or panels(1, size=(7.5, 1.2 + 0.28 * len(frame)))[1][0]
        draw_forest(
            ax, frame, [", ".join(map(show, row)) for row in frame[list(result.keys)].to_numpy()], bands
        )
        if "term" in result.keys:
            ax.axvline(float(style.ratios), color="0.6", lw=0.8)
            if style.ratios:
                ax.set_xscale("log")
                log_axis(ax.xaxis)
        ax.set_xlabel(literal(style.label))
        return ax
    keys, contrast = [key for key in result.keys if key != "time"], result.is_contrast()
    parts = [(rows, flag) for flag in (False, True) if len(rows := frame[contrast == flag])]
    table = _risk_rows(parts[0][0], keys) if at_risk and "at_risk" in frame else []
    size = (7.2 if len(parts) == 1 else 5.4, 4.2 + (0.5 + 0.2 * len(table)) * bool(table))
    axes = panels(len(parts), size=size)[1] if ax is None else [ax] * len(parts)
    for panel, (rows, is_contrast) in zip(axes, parts, strict=True):
        taken = sum(not line.get_label().startswith("_") for line in panel.lines)
        alone = rows["scenario"].iloc[0] if "scenario" in keys else result.title
        for j, (name, curve) in enumerate(series(rows, keys), taken):
            draw_curve(panel, curve, style, name or alone, j, bands, origin=not is_contrast)
        panel.set(xlabel=time_label(style), ylabel=literal(style.label))
        if is_contrast and (ax is None or len(parts) == 1):
            panel.axhline(float(style.ratios), color="0.6", lw=0.8)
            panel.set_ylabel("Ratio" if style.ratios else "Contrast")
            if style.ratios:
                panel.set_yscale("log")
                log_axis(panel.yaxis)
        panel.set_xlim(left=0)
        panel.legend(frameon=False, fontsize=9)
    if table:
        _draw_at_risk(axes[0], table, style.steps)
    return axes[0]


def _risk_rows(frame: pd.DataFrame, keys: Sequence[str]) -> list[tuple[str, pd.DataFrame]]:
    """One row of numbers for each group. Causes, and results on the same patients, share theirs."""
    frame = frame.dropna(subset="at_risk")
    groups = [key for key in keys if key not in ("cause", "result")]
    if "result" in keys and (frame.groupby([*groups, "time"], dropna=False)["at_risk"].nunique() > 1).any():
        groups.insert(0, "result")
    return [(name, rows.drop_duplicates("time").sort_values("time")) for name, rows in series(frame, groups)][
        :12
    ]


def _draw_at_risk(ax: Any, table: list[tuple[str, pd.DataFrame]], whole: bool) -> None:
    for old in [text for text in ax.texts if text.get_gid() == "at risk"]:
        old.remove()
    times = table[0][1]["time"].to_numpy()
    if not whole:
        ax.set_xticks(times[:: -(-len(times) // 8)])
    ticks = [t for t in ax.get_xticks() if 0 <= t <= ax.get_xlim()[1]]

    def write(text: str, x: float, line: int, dx: float = 0, **look: Any) -> None:
        place = {
            "xycoords": ("data", "axes fraction"),
            "textcoords": "offset points",
            "annotation_clip": False,
        }
        ax.annotate(text, (x, 0), (dx, -48 - 13 * line), fontsize=8.5, gid="at risk", **place, **look)

    write("At risk", 0, 0, -24, ha="right", weight="bold")
    for line, (name, rows) in enumerate(table, int(len(table) > 1)):
        write(literal(name), 0, line, -24, ha="right")
        numbers = np.append(rows["at_risk"], 0)[np.searchsorted(rows["time"], ticks)]
        for tick, number in zip(ticks, numbers, strict=True):
            write(f"{number:,.0f}", tick, line, ha="center")
