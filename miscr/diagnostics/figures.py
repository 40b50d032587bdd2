"""Figures of the missing data and the imputations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from miscr.imputation.draws import Imputed, ModelTrace
from miscr.numerics.arrays import Array
from miscr.results.drawing import colour, literal, panels

_MOST_PATTERNS = 15


def _label_rows(ax: Any, labels: Any) -> Array:
    ax.set_yticks(range(len(labels)), [literal(label) for label in labels])
    ax.set_ylim(len(labels) - 0.5, -0.5)
    return np.arange(len(labels))


def missingness(frame: pd.DataFrame, patterns: pd.DataFrame) -> Any:
    from matplotlib.colors import ListedColormap

    shown = patterns[:_MOST_PATTERNS]
    figure, (bars, grid) = panels(2, size=(5.2, 1.8 + 0.22 * max(len(frame), len(shown))))
    bars.barh(_label_rows(bars, frame["variable"]), frame["percent"], color=colour(1))
    bars.set(xlabel="Missing (% of those it applies to)", xlim=(0, None))
    states = shown.iloc[:, 1:]
    codes = (states == "missing").to_numpy(int) + 2 * (states == "not applicable").to_numpy(int)
    if codes.size:
        grid.pcolormesh(
            *(np.arange(n + 1) - 0.5 for n in codes.shape[::-1]),
            codes,
            cmap=ListedColormap(["#cfe3f0", colour(1), "white"]),
            vmin=0,
            vmax=2,
            edgecolors="white",
        )
    _label_rows(grid, [f"{count:,}" for count in shown.iloc[:, 0]])
    grid.set_xticks(range(states.shape[1]), [literal(name) for name in states], rotation=45, ha="right")
    grid.set_ylabel("Patients")
    grid.set_title("Commonest patterns (orange: missing; blank: does not apply)", fontsize=9)
    return figure


def _paired_bars(ax: Any, labels: Any, first: Any, second: Any, names: tuple[str, str]) -> Array:
    y = _label_rows(ax, labels)
    ax.barh(y - 0.2, first, 0.38, color=colour(0), label=names[0])
    ax.barh(y + 0.2, second, 0.38, color=colour(1), label=names[1])
    return y


def _legend(figure: Any, ax: Any) -> Any:
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    return figure


def known_and_unknown(frame: pd.DataFrame) -> Any:
    figure, axes = panels(frame["variable"].nunique(), size=(3.6, 2.2))
    for ax, (name, rows) in zip(axes, frame.groupby("variable", sort=False), strict=True):
        _paired_bars(
            ax,
            rows["level"],
            rows["known_percent"],
            rows["unknown_percent"],
            ("known cause", "unknown cause"),
        )
        ax.set(title=literal(name), xlabel="% of deaths")
    return _legend(figure, axes[0])


def dixon(frame: pd.DataFrame) -> Any:
    table = frame.pivot_table("p_adjusted", "variable", "compared_on", sort=False)
    figure, (ax,) = panels(1, size=(3.5 + 0.45 * table.shape[1], 2.2 + 0.32 * len(table)))
    image = ax.imshow(-np.log10(table.to_numpy().clip(1e-6)), cmap="Oranges", vmin=0, vmax=6, aspect="auto")
    for row, column in np.argwhere(table.to_numpy() < 0.05):
        ax.plot(column, row, "o", color="white", markeredgecolor="black", markersize=5)
    _label_rows(ax, table.index)
    ax.set_xticks(range(table.shape[1]), [literal(name) for name in table], rotation=45, ha="right")
    ax.set(ylabel="Missing or not", xlabel="Compared on (dot: adjusted p < 0.05)")
    figure.colorbar(image, label="-log10 adjusted p")
    return figure


def little(patterns: pd.DataFrame) -> Any:
    shown = patterns.loc[(patterns["chi2"] - patterns["df"]).nlargest(_MOST_PATTERNS).index]
    figure, (ax,) = panels(1, size=(7.5, 1.6 + 0.35 * len(shown)))
    _paired_bars(ax, shown["missing"], shown["df"], shown["chi2"], ("degrees of freedom", "chi-square"))
    ax.set(ylabel="What is missing", xlabel="The pattern's part in Little's test")
    return _legend(figure, ax)


def traces(imputed: Mapping[str, Imputed | ModelTrace], worst: pd.DataFrame) -> Any:
    figure, axes = panels(len(worst), size=(3.6, 2.3))
    for ax, row in zip(axes, worst.itertuples(), strict=True):
        how = imputed[row.variable]
        trace = how.trace[:50, :, how.statistics.index(row.statistic)]
        for j, chain in enumerate(trace):
            ax.plot(np.arange(len(chain)) + 1, chain, color=colour(j), lw=0.7, alpha=0.7)
        ax.set(xlabel="Iteration", ylabel=literal(row.statistic))
        ax.xaxis.get_major_locator().set_params(integer=True)
        ax.set_title(literal(f"{row.variable}: R-hat {row.r_hat:.2f}"), fontsize=10)
    return figure


def needed(worst: pd.DataFrame, m: int) -> Any:
    figure, (ax,) = panels(1, size=(6, 3.6))
    for error, target, safe in worst[["mc_error", "target", "m_safe"]].to_numpy(float):
        counts = np.linspace(min(m, 5), 1.2 * max(m, safe), 200)
        ax.plot(counts, error * np.sqrt(m / counts), color=colour(0), label="least precise row")
        ax.plot(m, error, "o", color=colour(0), label="now")
        ax.axhline(target, color=colour(1), linestyle="--", label="target")
        ax.legend(frameon=False)
    ax.set(xlabel="Imputations", ylabel="Monte Carlo error", ylim=(0, None))
    return figure


def distributions(frame: pd.DataFrame, curves: Mapping[str, Array], centiles: Array) -> Any:
    figure, axes = panels(frame["variable"].nunique(), size=(3.6, 2.3))
    for ax, (name, rows) in zip(axes, frame.groupby("variable", sort=False), strict=True):
        if name in curves:
            ax.plot(curves[name][0], centiles, color=colour(0), lw=2, label="observed", zorder=3)
            ax.plot(curves[name][1:].T, centiles, color=colour(1), lw=0.6, alpha=0.6)[0].set_label("imputed")
            ax.set_ylabel("Cumulative %")
        else:
            labels = rows["statistic"].str.removeprefix("share ")
            y = _paired_bars(ax, labels, rows["observed"], rows["imputed"], ("observed", "imputed"))
            ax.hlines(y + 0.2, rows["imputed_min"], rows["imputed_max"], color="black", lw=1)
            ax.set_xlabel("Share")
        ax.set_title(literal(name), fontsize=10)
    return _legend(figure, axes[0])


def support(axes_values: Mapping[str, Array], unknown: Array) -> Any:
    figure, axes = panels(len(axes_values), size=(4.8, 3.2))
    for ax, (label, values) in zip(axes, axes_values.items(), strict=True):
        ax.hist(
            [values[~unknown], values[unknown]],
            20,
            stacked=True,
            color=[colour(0), colour(1)],
            label=["known cause", "unknown cause"],
        )
        ax.set(xlabel=label, ylabel="Deaths")
    return _legend(figure, axes[0])
