"""Figures of predicted risks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from miscr.results.drawing import colour, literal, panels

_MOST_POINTS = 20_000


def agreement(risks: pd.DataFrame, pairs: Sequence[tuple[str, str]]) -> Any:
    figure, axes = panels(len(pairs), size=(4.4, 4.2))
    shown = risks.iloc[:: -(-len(risks) // _MOST_POINTS)]
    for ax, (a, b) in zip(axes, pairs, strict=True):
        above = shown[b] > 1 + 1e-12
        ax.scatter(
            shown[a], shown[b], s=5, c=np.where(above, colour(1), colour(0)), alpha=0.3, lw=0, rasterized=True
        )
        ax.axline((0, 0), slope=1, color="0.3", lw=0.8)
        if above.any():
            ax.axhline(1, color=colour(1), lw=0.8, linestyle="--")
        ax.set(xlabel=literal(f"Risk, {a}"), ylabel=literal(f"Risk, {b}"))
    return figure


def calibration(frame: pd.DataFrame) -> Any:
    figure, axes = panels(frame["cause"].nunique(), size=(4.4, 4.2))
    for ax, (cause, rows) in zip(axes, frame.groupby("cause", sort=False), strict=True):
        for j, (model, own) in enumerate(
            rows.groupby("model", sort=False) if "model" in rows else [("", rows)]
        ):
            ax.vlines(own["predicted"], own["lower"], own["upper"], color=colour(j), lw=1)
            ax.plot(
                own["predicted"], own["observed"], "os"[j % 2], color=colour(j), markersize=4, label=model
            )
        ax.axline((0, 0), slope=1, color="0.3", lw=0.8)
        ax.set(xlabel="Predicted risk", ylabel="Observed risk", title=literal(cause))
        if "model" in rows:
            ax.legend(frameon=False, fontsize=9)
    return figure
