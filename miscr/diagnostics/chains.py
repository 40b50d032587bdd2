"""Whether the chains are long enough, and many enough."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from miscr.diagnostics import figures
from miscr.diagnostics.gaps import imputations
from miscr.errors import ConvergenceWarning, MiscrError, check_count, is_number, listing, logged, warn
from miscr.imputation.draws import Imputed, ModelTrace
from miscr.imputation.result import Imputations
from miscr.numerics.arrays import Array
from miscr.results.estimates import Estimates
from miscr.results.findings import Findings

R_HAT_LIMIT = 1.1
_COEFFICIENT_LIMIT = 1.25
"""A model has many coefficients, and in short chains the worst of them often exceeds 1.1 by chance."""
_DRIFT_LEVEL = 0.01


def r_hat(trace: Array) -> float:
    """Gelman and Rubin's (1992) potential scale reduction, from chains by sweeps."""
    n = trace.shape[1]
    within, between = trace.var(axis=1, ddof=1).mean(), trace.mean(axis=1).var(ddof=1)
    if within < 1e-24:
        return 1.0 if between < 1e-24 else np.inf
    return float(np.sqrt((n - 1) / n + between / within))


def drift(trace: Array) -> float:
    """The p value of a slope that the chains share. They start alike, so R-hat can miss one."""
    slopes = trace @ (np.arange(trace.shape[1]) - (trace.shape[1] - 1) / 2)
    if slopes.std() < 1e-12:
        return 1.0
    return float(
        2 * special.stdtr(len(slopes) - 1, -abs(slopes.mean()) / slopes.std(ddof=1) * np.sqrt(len(slopes)))
    )


def _on_whole_chains(test: Callable[[Array], float], trace: Array) -> float:
    """A conditional variable may have had no cells to fill, and the first sampler traced no coefficients."""
    whole = trace[np.isfinite(trace).all(axis=1)]
    return test(whole) if len(whole) > 1 else np.nan


def convergence(imp: Imputations, *, burn_in: int | None = None) -> Findings:
    """R-hat and trace plots of each imputed variable's mean and SD, or the shares of its levels.

    Under `compatible_with=`, each analysis model's coefficients are traced too. The table has the worst
    statistic of each variable and model, and `tables["statistics"]` has all. R-hat above 1.1 (for a
    coefficient, 1.25) gives a `ConvergenceWarning`, and so does a drift in the second half of the sweeps.

    Args:
        imp: The imputations.
        burn_in: The sweeps that R-hat leaves out. By default the first fifth.
    """
    sweeps = imputations(imp).specification().iterations
    if not imp.imputed or imp.m < 2 or sweeps < 4:
        raise MiscrError(
            "R-hat needs an imputed variable, 2 chains and 4 iterations. See Imputations.extend."
        )
    burn_in = sweeps // 5 if burn_in is None else burn_in
    check_count("burn_in", burn_in, 0, sweeps - 2)
    records = []
    traced: dict[str, Imputed | ModelTrace] = {**imp.imputed, **imp.models}
    for name, how in traced.items():
        for statistic, trace in zip(how.statistics, how.trace.transpose(2, 0, 1), strict=True):
            r_hat_of = _on_whole_chains(r_hat, trace[:, burn_in:])
            drift_p = _on_whole_chains(drift, trace[:, sweeps // 2 :])
            records.append((name, how.method, statistic, r_hat_of, drift_p))
    every = pd.DataFrame(records, columns=["variable", "method", "statistic", "r_hat", "drift_p"])
    groups = every.fillna({"r_hat": 0}).groupby("variable", sort=False)
    frame = (
        every.loc[groups["r_hat"].idxmax()]
        .assign(drift_p=groups["drift_p"].min().to_numpy())
        .reset_index(drop=True)
    )
    limits = np.where(frame["variable"].isin(list(imp.models)), _COEFFICIENT_LIMIT, R_HAT_LIMIT)
    with logged() as notes:
        for problem, rows in [
            (f"R-hat is above {R_HAT_LIMIT}", frame["r_hat"] > limits),
            ("The chains still drift", frame["drift_p"] < _DRIFT_LEVEL / len(every)),
        ]:
            if rows.any():
                warn(
                    ConvergenceWarning(
                        f"{problem} for {listing(frame['variable'][rows])}. Run longer, "
                        f"as with imp.extend(iterations={sweeps})."
                    )
                )
    return Findings(
        "Convergence of the chains",
        frame,
        {"traces": partial(figures.traces, traced, frame)},
        {"statistics": every},
        tuple(notes),
    )


def imputations_needed(
    result: Estimates, *, mc_error: float | None = None, share_of_se: float = 0.1
) -> Findings:
    """How many imputations bring each estimate's Monte Carlo error, sqrt(B / m), down to a target.

    `m_needed` takes the between-imputation variance B as estimated, and `m_safe` at its upper 95% limit.

    Args:
        result: A pooled result.
        mc_error: The target, on the estimates' own scale.
        share_of_se: Without `mc_error`, the target as a share of each standard error.
    """
    if not isinstance(result, Estimates) or result.m < 2:
        raise MiscrError("This needs a result that was pooled over two imputations or more.")
    target = share_of_se if mc_error is None else mc_error
    if not (is_number(target) and 0 < target < np.inf):
        raise MiscrError("mc_error and share_of_se must be positive numbers.")
    frame, m = result.frame[[*result.keys, "estimate", "se", "fmi", "mc_error"]].copy(), result.m
    frame["target"] = share_of_se * frame["se"] if mc_error is None else mc_error
    needed = (m * (frame["mc_error"] / frame["target"]) ** 2).mask(frame["mc_error"] == 0, 0.0)
    for name, factor in [("m_needed", 1.0), ("m_safe", (m - 1) / special.chdtri(m - 1, 0.95))]:
        frame[name] = np.ceil(needed * factor - 1e-9).clip(1, 1e15).astype("Int64")
    worst = frame.loc[[needed.idxmax()]] if needed.notna().any() else frame[:0]
    notes = tuple(
        f"With m = {m} now, the least precise row needs m = {count}." for count in worst["m_needed"]
    )
    return Findings("Imputations needed", frame, {"error": partial(figures.needed, worst, m)}, notes=notes)
