"""What is missing, and how deaths of unknown cause differ from the others."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from miscr.analysis.source import Data
from miscr.data.followup import UNKNOWN
from miscr.data.variables import Variable, as_list
from miscr.diagnostics import figures
from miscr.diagnostics.gaps import Gaps
from miscr.errors import MiscrError, check_choice, check_type, is_number
from miscr.numerics.arrays import Array
from miscr.results.findings import Findings

_CODES = np.array(["known", "missing", "not applicable"])


def missingness(
    data: Data, covariates: Sequence[str] | None = None, *, where: Mapping[str, Any] | None = None
) -> Findings:
    """Missing values by variable, and their patterns in `tables["patterns"]`.

    The cause counts among the dead, and a conditional variable among the rows known to meet its condition.

    Args:
        data: A cohort, or its imputations.
        covariates: By default those of the imputation, or all columns but follow-up and identifiers.
        where: The conditions of conditional variables, as for `impute`.
    """
    gaps = Gaps.of(data, covariates, where)
    counts, names = gaps.counts, gaps.incomplete
    records = [
        (name, counts[rows].sum(), counts[gaps.missing(name)].sum()) for name, rows in gaps.applies.items()
    ]
    frame = pd.DataFrame(records, columns=["variable", "applicable", "missing"])
    frame["percent"] = 100 * frame["missing"] / frame["applicable"]
    states = [np.where(gaps.applies[name], gaps.missing(name), 2).astype(np.int8) for name in names]
    sizes = (
        pd.Series(counts)
        .groupby(states or [np.zeros(len(counts), np.int8)])
        .sum()
        .sort_values(ascending=False, kind="stable")
    )
    patterns = pd.DataFrame(
        {name: _CODES[sizes.index.get_level_values(j)] for j, name in enumerate(names)},
        index=range(len(sizes)),
    )
    patterns.insert(0, "patients" + "_" * ("patients" in names), sizes.to_numpy())
    whole = counts[~np.any([state == 1 for state in states] or [np.zeros(len(counts), bool)], axis=0)].sum()
    note = f"{whole:,} of {counts.sum():,} patients ({whole / counts.sum():.1%}) have nothing missing."
    return Findings(
        "Missing values",
        frame,
        {"missingness": partial(figures.missingness, frame, patterns)},
        {"patterns": patterns},
        (note,),
    )


def _grouped(variable: Variable, cuts: Any, dead: Array) -> tuple[Array, list[str]]:
    """Each row's group, with missing last, and the groups' names."""
    values = variable.values
    if variable.levels is not None:
        if cuts is not None:
            raise MiscrError(f"Column {variable.name!r} holds labels, so it takes no cuts=.")
        codes, labels = values, [str(level) for level in variable.levels]
    elif cuts is None and len(distinct := np.unique(values[~variable.missing])) <= 6:
        codes, labels = np.searchsorted(distinct, values), [f"{value:g}" for value in distinct]
    else:
        among = values[dead & ~variable.missing] if np.any(dead & ~variable.missing) else values
        cuts = [float(f"{np.nanmedian(among):.4g}")] if cuts is None else sorted(as_list(cuts))
        codes = np.searchsorted(cuts, values)
        labels = [
            f"up to {cuts[0]:g}",
            *(f"over {a:g} to {b:g}" for a, b in pairwise(cuts)),
            f"over {cuts[-1]:g}",
        ]
    return np.where(variable.missing, len(labels), codes).astype(np.intp), [*labels, "(missing)"]


def known_versus_unknown(
    data: Data,
    covariates: Sequence[str] | None = None,
    *,
    cuts: Mapping[str, Any] | None = None,
    where: Mapping[str, Any] | None = None,
) -> Findings:
    """Covariates among deaths of known cause, deaths of unknown cause and all patients.

    The p value is from Pearson's chi-square test on the deaths whose covariate is known.

    Args:
        data: A cohort, or its imputations.
        covariates: As for `missingness`.
        cuts: Cut points for numeric columns, such as `{"age": [70]}`. By default the median among the dead.
        where: As for `missingness`.
    """
    from scipy.stats import chi2_contingency

    gaps = Gaps.of(data, covariates, where)
    event, blocks = gaps.cohort.event, []
    names = [name for name in gaps.variables if name != gaps.cohort.roles.cause]
    if not (names and np.any(event == UNKNOWN) and np.any(event > 0)):
        raise MiscrError(
            "This needs covariates, and deaths of both known and unknown cause. Check Cohort(cause=...)."
        )
    check_type("cuts=", cuts, Mapping | None, "a mapping from columns to their cut points")
    for name, points in (cuts or {}).items():
        check_choice("covariate in cuts=:", name, names)
        if points is not None and not (as_list(points) and all(map(is_number, as_list(points)))):
            raise MiscrError(f"The cuts of column {name!r} must be numbers, not {points!r}.")
    for name in names:
        codes, labels = _grouped(gaps.variables[name], (cuts or {}).get(name), event != 0)
        block = pd.DataFrame({"variable": name, "level": labels})
        for group, rows in {"known": event > 0, "unknown": event == UNKNOWN, "all": True}.items():
            block[group] = np.bincount(codes, gaps.counts * (rows & gaps.applies[name]), len(labels)).astype(
                int
            )
            block[f"{group}_percent"] = 100 * block[group] / block[group].sum()
        table = block[["known", "unknown"]].to_numpy()[:-1]
        table = table[table.any(axis=1)]
        block["p_value"] = (
            chi2_contingency(table).pvalue if len(table) > 1 and table.any(axis=0).all() else np.nan
        )
        blocks.append(block[block["all"] > 0])
    frame = pd.concat(blocks, ignore_index=True)
    return Findings(
        "Deaths of known and unknown cause", frame, {"shares": partial(figures.known_and_unknown, frame)}
    )
