"""Pooling of estimates that were made outside miscr's verbs."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from miscr.data.variables import as_list
from miscr.errors import MiscrError, check_choice, is_number, listing
from miscr.numerics.arrays import Array
from miscr.pooling import net
from miscr.pooling.joint import joint_test
from miscr.pooling.rubin import VALUES, Intervals, Quantity, pool_rows, use_score_limits
from miscr.pooling.scales import SCALES
from miscr.results.estimates import Estimates, Style
from miscr.results.findings import Findings


def _terms(fit: Any) -> list[Any]:
    if isinstance(fit.params, pd.Series):
        return list(fit.params.index)
    if np.ndim(fit.params) != 1:
        raise MiscrError("This model has a matrix of parameters. Pool a table of terms, estimates and SEs.")
    return list(getattr(fit.model, "exog_names", None) or range(len(fit.params)))


def _complete_df(fit: Any) -> float:
    if hasattr(getattr(fit, "model", None), "status"):  # a Cox model: events less coefficients
        return float(np.sum(fit.model.status) - len(fit.params))
    return float(getattr(fit, "df_resid", np.inf))


def _as_table(item: Any) -> pd.DataFrame:
    if isinstance(item, Estimates):
        if item.m > 1:
            raise MiscrError("These results are already pooled. Give one result for each completed data set.")
        return item.to_frame()
    if hasattr(item, "params") and not isinstance(item, pd.DataFrame):
        return pd.DataFrame(
            {"term": _terms(item), "estimate": np.asarray(item.params), "se": np.asarray(item.bse)}
        )
    if not isinstance(item, pd.DataFrame) or not {"estimate", "se"} <= set(item.columns):
        raise MiscrError(
            "Give se= with numbers, or else statsmodels results or tables with 'estimate' and 'se'."
        )
    return item if item.index.dtype.kind == "i" and not item.index.name else item.reset_index()


def _by_key(tables: list[pd.DataFrame]) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    """The key columns, and every table in the first one's order."""
    keys = [name for name in tables[0].columns if name not in (*VALUES, "at_risk")]
    if any(not set(keys) <= set(table.columns) for table in tables) or (
        not keys and max(map(len, tables)) > 1
    ):
        raise MiscrError("Every table needs the same key columns, such as 'term', that identify its rows.")
    if not keys:
        return tables[0][keys], tables
    indexes = [pd.MultiIndex.from_frame(table[keys]) for table in tables]
    for i, index in enumerate(indexes):
        odd = (
            index[index.duplicated()]
            if index.has_duplicates
            else index.symmetric_difference(indexes[0], sort=False)
        )
        if len(odd):
            raise MiscrError(
                f"Rows are pooled by {listing(keys)}, but data set {i} repeats, "
                f"adds or lacks {listing(odd, 4)}. "
                "Use the same terms and times in every data set, and drop columns that are not keys."
            )
    aligned = [
        table.iloc[index.get_indexer(indexes[0])] for table, index in zip(tables, indexes, strict=True)
    ]
    return tables[0][keys].reset_index(drop=True), aligned


def _from_numbers(estimates: Any, se: Any) -> list[pd.DataFrame]:
    """A table for each data set. Labelled vectors keep their labels as terms."""
    q, s = (
        [row for _, row in x.iterrows()] if isinstance(x, pd.DataFrame) else list(x) for x in (estimates, se)
    )
    if len(q) != len(s) or any(
        np.shape(a) != np.shape(b) or np.ndim(a) > 1 for a, b in zip(q, s, strict=True)
    ):
        raise MiscrError("Give estimates and their SEs in the same shape: a number or a vector per data set.")
    if q and np.ndim(q[0]) == 0:
        return [pd.DataFrame({"estimate": [a], "se": [b]}) for a, b in zip(q, s, strict=True)]
    return [
        pd.DataFrame({"estimate": a, "se": b}).rename_axis("term").reset_index()
        for a, b in zip(q, s, strict=True)
    ]


def _steps(table: pd.DataFrame, level: float) -> Array:
    estimate, lower, upper = table[["estimate", "lower", "upper"]].to_numpy().T
    return net.step_of(estimate, lower, upper, Intervals(level).z)


def pool(
    estimates: Any,
    se: Any = None,
    *,
    scale: str | None = None,
    df_complete: float | None = None,
    level: float = 0.95,
    distribution: str = "t",
) -> Estimates:
    """Rubin's rules for your own estimates.

    Args:
        estimates: One item per data set: a number, a vector, a statsmodels result, an `Estimates`, or a
            table with key columns, `estimate` and `se`. Rows are matched by key.
        se: The standard errors of numbers or vectors, on the estimates' own scale.
        scale: Where to pool. By default `"identity"`, or the scales that `Estimates` used.
        df_complete: The complete-data df, for Barnard and Rubin's correction. Taken from statsmodels results.
        level: The confidence level.
        distribution: `"t"` for Rubin's t, or `"normal"`.

    >>> round(float(pool([0.6, 0.7, 0.8], [0.05] * 3, scale="cloglog").to_frame().estimate[0]), 4)
    0.7021
    """
    Intervals(level, scale, distribution)
    for what, given in [("The estimates", estimates), ("se=", [] if se is None else se)]:
        if not isinstance(given, Iterable) or isinstance(given, str) or getattr(given, "ndim", 1) == 0:
            raise MiscrError(f"{what} must have one item for each data set, not {listing([given])}.")
    items = _from_numbers(estimates, se) if se is not None else list(estimates)
    if not items:
        raise MiscrError("There is nothing to pool. Give one item for each data set.")
    if df_complete is None:
        df_complete = min(_complete_df(item) for item in items) if hasattr(items[0], "params") else np.inf
    if not (is_number(df_complete) and df_complete > 0):
        raise MiscrError(f"df_complete must be positive, not {df_complete!r}.")
    frame, tables = _by_key([_as_table(item) for item in items])
    keys = tuple(frame.columns)
    try:
        q, s = (np.array([table[name].to_numpy(float) for table in tables]) for name in ("estimate", "se"))
    except (TypeError, ValueError):
        raise MiscrError(
            "The estimates and their SEs must be numbers. Check what the analysis gave."
        ) from None
    own = isinstance(items[0], Estimates)
    bad = (s < 0) | (~np.isfinite(q + s) & (not own))
    if bad.any():
        where = listing(np.flatnonzero(bad.any(axis=1)))
        raise MiscrError(
            f"Data sets {where} have a missing estimate or a missing or negative SE. Mend their analysis."
        )
    scales = np.full(len(frame), scale or "identity", dtype=object)
    if own and scale is None:  # a data set that fell back to a wider scale decides for its row
        used = np.array([table["scale"] for table in tables])
        scales = np.where(
            (used == "log").any(axis=0),
            "log",
            used[(used != "identity").argmax(axis=0), np.arange(len(frame))],
        )
    pooled = pd.DataFrame(index=frame.index, columns=VALUES, dtype=float).astype({"scale": object})
    for name in set(scales):
        rows = scales == name
        if np.any((q[:, rows] < SCALES[name].low) | (q[:, rows] > SCALES[name].high)) and not own:
            raise MiscrError(
                f"Some estimates lie outside the range of the {name} scale. Choose another scale=."
            )
        quantity: Quantity = "probability" if SCALES[name].high == 1 else "positive"
        values = pool_rows(
            q[:, rows], s[:, rows] ** 2, quantity, Intervals(level, name, distribution), df_complete
        )
        if own and scale is None and name == "log":  # net survival near 1 keeps its score interval
            steps = np.array(
                [_steps(table[rows], item.level) for table, item in zip(tables, items, strict=True)]
            )
            use_score_limits(values, steps, used[:, rows] == "log", Intervals(level, name, distribution))
        for column in VALUES:
            pooled.loc[rows, column] = values[column]
    if "at_risk" in tables[0]:
        pooled["at_risk"] = np.mean([table["at_risk"] for table in tables], axis=0)
    title, style = (items[0].title, items[0].style) if own else ("Estimates", Style())
    notes = tuple(dict.fromkeys(note for item in items if isinstance(item, Estimates) for note in item.notes))
    return Estimates(title, pd.concat([frame, pooled], axis=1), keys, len(items), level, style, notes)


def wald_test(fits: Sequence[Any], terms: Any, *, method: str = "D1") -> Findings:
    """Test that several coefficients of statsmodels results are all 0. For miscr's models, see
    `Fit.wald_test`.

    Args:
        fits: One statsmodels result per data set.
        terms: Names of coefficients. The name of a factor stands for all its levels.
        method: `"D1"` pools estimates and covariances; `"D2"` pools the chi-square statistics.
    """
    if (
        not isinstance(fits, Iterable)
        or not (fits := list(fits))
        or not all(hasattr(f, "params") for f in fits)
    ):
        raise MiscrError(
            "Give wald_test a list of statsmodels results, one for each data set. "
            "For the result of miscr.fit, call its method: fit.wald_test(terms)."
        )
    estimates, covariances = [], []
    names = _select_terms(fits[0], as_list(terms))
    for fit in fits:
        own = _terms(fit)
        for name in names:
            check_choice("coefficient", name, own)
        rows = [own.index(name) for name in names]
        estimates.append(np.asarray(fit.params)[rows])
        covariances.append(np.asarray(fit.cov_params())[np.ix_(rows, rows)])
    return wald_findings(names, np.array(estimates), np.array(covariances), method)


def _terms_of_coefficients(fit: Any) -> dict[Any, str]:
    """The term of each coefficient, as the formula's own record has it.

    Without that record there are only the names, in which a level stands in brackets after its factor.
    """
    terms = {name: re.sub(r"\[.*?\](?=:|$)", "", str(name)) for name in _terms(fit)}
    data = getattr(getattr(fit, "model", None), "data", None)
    record = getattr(data, "model_spec", None) or getattr(data, "design_info", None)
    if record is not None:
        for term, block in record.term_slices.items():
            written = term.name() if hasattr(term, "name") else str(term)  # patsy's, or formulaic's
            terms |= {name: written for name in record.column_names[block] if name in terms}
    return terms


def _select_terms(fit: Any, wanted: Sequence[Any]) -> list[Any]:
    """The coefficients that belong to the wanted terms: `stage` stands for `stage[T.2]` and `stage[T.3]`."""
    if not wanted:
        raise MiscrError("Name at least one term to test.")
    terms = _terms_of_coefficients(fit)
    chosen = set()
    for written in wanted:
        found = {name for name, term in terms.items() if written in (name, term, without_lists(term))}
        if not found:
            check_choice("term", written, dict.fromkeys([*terms.values(), *terms]))
        chosen |= found
    return [name for name in terms if name in chosen]


def without_lists(term: str) -> str:
    """A short way to write a term: `C(x, levels=)` for `C(x, levels=[1, 2])`."""
    return re.sub(r"\[[^\[\]]*\]", "", term)


def wald_findings(names: Sequence[Any], estimates: Array, covariances: Array, method: str) -> Findings:
    return Findings(
        f"Wald test of {listing(names)}", pd.DataFrame([joint_test(estimates, covariances, method)])
    )
