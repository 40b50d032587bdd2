"""A table with the roles that are proposed for its columns."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from miscr.data.variables import factorise, plain
from miscr.data.vocabulary import key_of
from miscr.errors import DataWarning, MiscrError, name_rows, warn

MOST_LEVELS = 12


@dataclass
class Proposal:
    """`roles` are arguments of `Cohort`.

    Attributes:
        remarks: What was assumed, for the user to check.
        undecided: Why it is not known who is dead. The roles then make no cohort until the user decides.
        status_column: The column of vital status, also while its labels are undecided.
        us_table: Whether the patients are matched by the built-in life table.
    """

    frame: pd.DataFrame
    roles: dict[str, Any] = field(default_factory=dict)
    covariates: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    undecided: str | None = None
    status_column: str | None = None
    us_table: bool = False

    def find(self, *patterns: str) -> Any:
        return find(self.frame.columns, *patterns)

    def add(self, name: str, values: Any) -> str:
        """Add a column under a name that is free, and return that name."""
        while name in self.frame.columns:
            name += "_"
        self.frame = self.frame.assign(**{name: values})
        return name

    def leave_out(self, rows: pd.Series, reason: str) -> None:
        if rows.all():
            raise MiscrError(f"No patient is left, since {reason} in every row. Check the export.")
        if rows.any():
            where = name_rows(self.frame.index, rows)
            warn(DataWarning(f"Left out {rows.sum():,} of {len(rows):,} rows, since {reason}: {where}."))
            self.frame = self.frame[~rows]

    def adjust_for(self, names: Iterable[Any]) -> None:
        """Propose these covariates, if they vary and are mostly known, and their levels are few."""
        for name in names:
            if name is None or name in self.covariates:
                continue
            column = self.frame[name]
            few = column.dtype.kind in "fiu" or column.nunique() <= 2 * MOST_LEVELS
            if few and column.nunique() > 1 and column.isna().mean() < 0.5:
                self.covariates.append(name)


def find(names: Iterable[Any], *patterns: str) -> Any:
    """The name whose letters and digits fit the earliest pattern, or None. GDC's prefixes are ignored."""
    keys = {name: key_of(re.sub(r"^(cases|demographic|diagnoses)\.", "", str(name))) for name in names}
    for pattern in patterns:
        for name, key in keys.items():
            if re.fullmatch(pattern, key):
                return name
    return None


def levels_of(column: pd.Series) -> list[Any]:
    """A column's labels, with whole numbers as integers."""
    levels = [plain(level) for level in factorise(column)[1]]
    return [int(level) if isinstance(level, float) and level.is_integer() else level for level in levels]


def as_numbers(column: pd.Series) -> pd.Series:
    return pd.to_numeric(column.astype(object), errors="coerce").astype(float)
