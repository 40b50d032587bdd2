"""The stacked formats of R's `as.mids` and Stata's `mi import flong`."""

from __future__ import annotations

from collections.abc import Hashable
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from miscr import limits
from miscr.data.cohort import Cohort
from miscr.data.dataset import Cells
from miscr.data.followup import UNKNOWN
from miscr.data.variables import Variable, get_column
from miscr.errors import DataWarning, MiscrError, check_choice, check_type, listing, logged, name_rows, warn
from miscr.imputation.draws import Draws
from miscr.imputation.storage.stata import for_stata
from miscr.imputation.table import recode

_STYLES = {"mice": (".imp", ".id"), "stata": ("mi_m", "mi_id")}


def to_long(imp: Draws, style: str) -> pd.DataFrame:
    """Both programs take the missing cells of data set 0 as the ones that were imputed."""
    check_choice("style", style, _STYLES)
    cohort, (number, patient) = imp.cohort, _STYLES[style]
    if clash := {number, patient} & set(cohort.data.columns):
        raise MiscrError(f"The data already have a column {listing(clash)}. Rename it.")
    limits.check_size(
        "Cells of the long table", (imp.m + 1) * cohort.data.size, limits.TABLE_CELLS, "Use save()."
    )
    original = imp[0]
    for name, cells in imp.cells.items():
        original[name] = original[name].mask(np.isin(np.arange(len(cohort)), cells.rows))
    stack = pd.concat([original, *imp], ignore_index=True)
    if style == "stata":
        for name in stack.columns:
            stack[name] = for_stata(stack[name], imputed=name in imp.cells)
    stack.insert(0, number, np.repeat(np.arange(imp.m + 1), len(cohort)))
    stack.insert(1, patient, np.tile(np.arange(1, len(cohort) + 1), imp.m + 1))
    return stack


def _find(data: pd.DataFrame, given: str | None, usual: list[str], option: str) -> str:
    check_type("The long table", data, pd.DataFrame, "a DataFrame")
    check_type(f"{option}=", given, Hashable, "the name of a column")
    name = given or next((name for name in usual if name in data), None)
    if name is None:
        raise MiscrError(f"The long table has none of the columns {listing(usual)}. Name it in {option}=.")
    get_column(data, name)
    return name


def from_long(data: pd.DataFrame, number: str | None, patient: str | None, roles: dict[str, Any]) -> Draws:
    """Patients are matched by their identifier, not by position."""
    number = _find(data, number, [".imp", "_mi_m", "mi_m"], "imputation")
    patient = _find(data, patient, [".id", "_mi_id", "mi_id"], "id")
    parts = dict(
        list(data.drop(columns="_mi_miss", errors="ignore").groupby(number, observed=True, dropna=False))
    )
    if 0 not in parts or len(parts) < 2:
        raise MiscrError(
            f"Column {number!r} must number the incomplete data 0 and the imputations from 1. In R, "
            "use include = TRUE."
        )
    original = parts.pop(0).drop(columns=number).set_index(patient)
    completed = []
    for i, part in parts.items():
        part = part.set_index(patient)
        if (
            part.index.has_duplicates
            or len(part) != len(original)
            or not part.index.isin(original.index).all()
        ):
            raise MiscrError(
                f"Data set {i} does not hold each {patient!r} of data set 0 once. Export all rows (flong)."
            )
        completed.append(part.reindex(original.index))
    for role in roles:
        check_choice("keyword of Cohort:", role, list(signature(Cohort).parameters)[1:])
    with logged() as notes:
        cohort = Cohort(original.rename_axis(None), **roles)
        cells = {
            name: found
            for name in original.columns
            if (found := _cells(cohort, name, [p[name] for p in completed]))
        }
    log = pd.DataFrame([("", "warning", note) for note in notes], columns=["variable", "event", "message"])
    return Draws(cohort, len(completed), cells, None, {}, {}, log)


def _cells(cohort: Cohort, name: str, columns: list[pd.Series]) -> Cells | None:
    original, roles = cohort.data[name], cohort.roles
    if all(
        np.array_equal(column.isna(), original.isna()) and column.dropna().equals(original.dropna())
        for column in columns
    ):
        return None
    if (
        name in (roles.time, roles.start, roles.stop, roles.entry, roles.weights, roles.birth)
        or name == roles.status != roles.cause
    ):
        raise MiscrError(
            f"Column {name!r} defines the follow-up, but differs between data sets. "
            "Impute only covariates and causes."
        )
    if name == roles.cause:
        base, rows = cohort.variable(name), np.flatnonzero(cohort.event == UNKNOWN)
        values = np.array(
            [recode(Variable.encode(name, c.astype(object).astype("category")), base) for c in columns]
        )
        wrong = ~(values < len(cohort.causes)) & (cohort.event != 0)
        wrong |= (values != base.values) & (cohort.event > 0)
        if wrong.any():
            where = name_rows(original.index, wrong.any(axis=0))
            raise MiscrError(
                f"Column {name!r} is changed, or not one of {listing(cohort.causes)}, "
                f"for the deaths in {where}. Mend the imputation."
            )
        if any((c.notna() & original.isna())[cohort.event == 0].any() for c in columns):
            warn(DataWarning(f"Column {name!r} was also imputed for the living. Those values are left out."))
        return Cells(base, rows, values[:, rows])
    stacked = Variable.encode(name, pd.concat([original, *columns], ignore_index=True))
    values, base = stacked.values.reshape(len(columns) + 1, -1), cohort.variable(name)
    differs = ((values[1:] != values[0]) & ~(np.isnan(values[1:]) & np.isnan(values[0]))).any(axis=0)
    if (changed := differs & ~base.missing).any():
        raise MiscrError(
            f"Column {name!r} is known in data set 0 but differs later, "
            f"in {name_rows(original.index, changed)}. Set it to missing there."
        )
    rows = np.flatnonzero(differs)
    if stacked.levels != base.levels:  # a level that only the imputations hold
        return Cells(stacked.with_values(values[0]), rows, values[1:, rows], derived=True)
    return Cells(base, rows, values[1:, rows])
