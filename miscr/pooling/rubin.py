"""Rubin's (1987) rules, on a chosen scale and at its boundaries."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import special

from miscr.errors import MiscrError, check_choice
from miscr.numerics.arrays import Array, chunks, ratio
from miscr.pooling import net
from miscr.pooling.scales import SCALES

Quantity = Literal["probability", "net", "positive", "real"]
"""What is estimated. Net survival is like a probability, but may exceed 1."""

DEFAULT_SCALES = {"probability": "cloglog", "net": "cloglog", "positive": "log", "real": "identity"}
VALUES = ["estimate", "se", "lower", "upper", "scale", "df", "fmi", "mc_error"]


@dataclass(frozen=True)
class Intervals:
    """How intervals are made. With `scale=None`, each quantity has its default."""

    level: float = 0.95
    scale: str | None = None
    distribution: str = "t"

    def __post_init__(self) -> None:
        if not isinstance(self.level, float | np.floating) or not 0 < self.level < 1:
            raise MiscrError(f"level must lie between 0 and 1, such as 0.95, not {self.level!r}.")
        check_choice("scale", self.scale, [None, *SCALES])
        check_choice("distribution", self.distribution, ["t", "normal"])

    @property
    def z(self) -> float:
        """The normal quantile of the level."""
        return float(special.ndtri((1 + self.level) / 2))

    def quantile(self, df: Array) -> Array:
        p = (1 + self.level) / 2
        out = np.full(len(df), self.z)
        if self.distribution == "t":
            finite = np.isfinite(df)
            out[finite] = special.stdtrit(df[finite], p)
        return out


@dataclass(frozen=True)
class Rubin:
    """The pooled mean, its total and between-imputation variances, df and fraction of missing information."""

    mean: Array
    total: Array
    between: Array
    df: Array
    fmi: Array


def rubin(q: Array, u: Array, df_complete: Array) -> Rubin:
    """Pool estimates `q` with variances `u` over the first axis, with Barnard and Rubin's (1999) df."""
    m = len(q)
    deviation = q - q[0]  # exactly 0 where the data sets agree
    mean = q[0] + deviation.mean(axis=0)
    between = deviation.var(axis=0, ddof=1) if m > 1 else np.zeros_like(mean)
    between[between <= (1e-12 * mean) ** 2] = 0.0
    total = u.mean(axis=0) + (1 + 1 / m) * between
    share = np.minimum(ratio((1 + 1 / m) * between, total), 1.0)
    df = df_complete
    if m > 1:
        finite = np.isfinite(df_complete)
        v = df_complete[finite]
        inverse = share**2 / (m - 1)
        inverse[finite] += (v + 3) / ((v + 1) * v * np.maximum(1 - share[finite], 1e-3))
        with np.errstate(divide="ignore"):
            df = 1 / inverse
    return Rubin(mean, total, between, df, np.where(between > 0, share + 2 * (1 - share) / (df + 3), 0.0))


def pool_rows(
    estimates: Array,
    variances: Array,
    quantity: Quantity,
    intervals: Intervals,
    df_complete: Array | float = np.inf,
    steps: Array | None = None,
) -> dict[str, Array]:
    """The value columns of a result, from arrays of data sets by rows on the estimates' own scale.

    A row that is missing in any data set is missing. Where a data set lies on or past the boundary of
    the scale, the row is pooled on the identity scale. Net survival near 1 is pooled on the log scale,
    and by default gets a score interval from its `steps`: what one more death adds to -log S.
    """
    m, n = estimates.shape
    out = {name: np.full(n, np.nan) for name in VALUES}
    chosen = intervals.scale or DEFAULT_SCALES[quantity]
    out["scale"] = np.full(n, chosen, dtype=object)
    df = np.broadcast_to(np.asarray(df_complete, dtype=float), n)
    for part in chunks(n, m, 2**18):
        p, v = estimates[:, part], np.maximum(variances[:, part], 0.0)
        todo: Any = np.isfinite(p).all(axis=0)
        plan = [(chosen, todo)]
        if quantity == "net" and SCALES[chosen].high == 1:
            near_one = net.reaches_one(p, v, intervals.z)
            if intervals.scale is None:
                near_one |= net.bends_cloglog(p, v)
            plan.insert(0, ("log", near_one.any(axis=0)))
        for name, wanted in [*plan, ("identity", todo)]:
            scale = SCALES[name]
            rows = np.flatnonzero(todo & wanted & ((p > scale.low) & (p < scale.high)).all(axis=0))
            if len(rows):
                todo[rows] = False
                bounded = name != chosen and name == "identity" and quantity != "real"
                pooled = _on_scale(
                    p[:, rows], v[:, rows], name, intervals, df[part][rows], quantity if bounded else "real"
                )
                for column, values in pooled.items():
                    out[column][part.start + rows] = values
        if quantity == "net" and intervals.scale is None and steps is not None:
            use_score_limits({name: out[name][part] for name in VALUES}, steps[:, part], near_one, intervals)
    return out


def use_score_limits(pooled: dict[str, Array], steps: Array, known: Array, intervals: Intervals) -> None:
    """Replace the limits of the rows on the log scale. A row's step is the mean of its `known` ones."""
    rows = np.flatnonzero((pooled["scale"] == "log") & known.any(axis=0))
    step = np.mean(steps[:, rows], axis=0, where=known[:, rows])
    t = intervals.quantile(pooled["df"][rows])
    limits = net.score_limits(pooled["estimate"][rows], pooled["se"][rows], step, t)
    pooled["lower"][rows], pooled["upper"][rows] = limits


def _on_scale(
    p: Array, v: Array, name: str, intervals: Intervals, df: Array, bounds: Quantity
) -> dict[str, Array | str]:
    scale = SCALES[name]
    pooled = rubin(scale.forward(p), v * scale.slope(p) ** 2, df)
    estimate = np.where(pooled.between == 0, p[0], scale.back(pooled.mean))
    t, se = intervals.quantile(pooled.df), np.sqrt(pooled.total)
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        a, b = scale.back(pooled.mean - t * se), scale.back(pooled.mean + t * se)
        slope = np.abs(scale.slope(estimate))
    lower, upper = np.minimum(np.minimum(a, b), estimate), np.maximum(np.maximum(a, b), estimate)
    if bounds == "probability":
        inside = (p.min(axis=0) >= 0) & (p.max(axis=0) <= 1) & (estimate > 0) & (estimate < 1) & (se > 0)
        lower[inside], upper[inside] = wilson(estimate[inside], se[inside], t[inside])
    elif bounds != "real":
        lower = np.where(p.min(axis=0) >= 0, np.maximum(lower, 0.0), lower)
    return {
        "estimate": estimate,
        "se": se / slope,
        "lower": lower,
        "upper": upper,
        "scale": name,
        "df": pooled.df,
        "fmi": np.where(np.isnan(se), np.nan, pooled.fmi),
        "mc_error": np.sqrt(pooled.between / len(p)) / slope,
    }


def wilson(p: Array, se: Array, t: Array) -> tuple[Array, Array]:
    """Wilson's score interval for the sample size that would give `p` this SE. It stays inside (0, 1)."""
    k = (t * se) ** 2 / (p * (1 - p))
    centre, half = p + k / 2, np.sqrt(k * p * (1 - p) + k**2 / 4)
    return (centre - half) / (1 + k), (centre + half) / (1 + k)
