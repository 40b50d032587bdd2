"""Population mortality, and how patients are matched to its strata."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import resources
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from miscr.data.files.columns import Options
from miscr.data.files.excel import as_text
from miscr.data.files.mortality import read_mortality
from miscr.data.files.tables import read_table
from miscr.data.rategrid import RateGrid, build_grid
from miscr.data.ratenames import MEASURES, is_sex_column, sex_of
from miscr.data.rules import Rule, selection
from miscr.data.variables import Variable, as_list, plain
from miscr.errors import MiscrError, as_path, check_choice, check_type, listing
from miscr.numerics.arrays import Array, distinct_rows


def _spelling(label: Any) -> str:
    """Labels match regardless of case and type: "male" is "Male", and 2.0 is "2"."""
    return as_text(plain(label)).strip().casefold()


@dataclass(frozen=True, eq=False, repr=False)
class LifeTable(RateGrid):
    """Mortality rates of the general population, by age, calendar year and strata such as sex.

    Make one with `read`, `from_frame` or `us`. Strata are matched to the cohort's columns of the same name.
    """

    @classmethod
    def from_frame(
        cls,
        data: pd.DataFrame,
        *,
        age: str | None = None,
        year: str | None = None,
        rate: str | None = None,
        survival: str | None = None,
        death: str | None = None,
        strata: Sequence[str] | None = None,
        where: Rule | None = None,
    ) -> LifeTable:
        """A life table from one row per cell. Columns with the usual names need not be named.

        Args:
            data: The long table.
            age: Column of whole years of age, or of groups such as `70-74` and `85+`.
            year: Column of calendar years or periods. Without one, the rates hold in all years.
            rate: Column of rates per person-year.
            survival: Or a column of probabilities of surviving the year.
            death: Or a column of probabilities of dying within the year.
            strata: The further columns that define a cell. By default, sex and all that tell rows apart.
            where: The rows to use, such as `{"geo": "AT"}` in a table of many countries.
        """
        check_type("A life table's data", data, pd.DataFrame, "a DataFrame")
        for role, column in {"age": age, "year": year}.items():
            check_type(f"{role}=", column, Hashable, "the name of a column")
        if where is not None:
            data = data[selection(where, data, "The life table's where=")]
        measure = {"rate": rate, "survival": survival, "death": death}
        return cls(**vars(build_grid(data, age, year, measure, None if strata is None else as_list(strata))))

    @classmethod
    def read(
        cls, path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]], **options: Any
    ) -> LifeTable:
        """Read a Stata popmort file, R's rate table, a long or wide table, or one that an office publishes.

        Args:
            path: The file, or several (such as one for each sex).
            **options: Those of `from_frame` and of `miscr.read_table`. In a table with a column for each sex
                or year, naming one of them as `rate`, `survival` or `death` says what they all hold.
        """
        of_table = list(signature(cls.from_frame).parameters)[1:]
        for name in options:
            check_choice(
                "option of LifeTable.read:", name, [*of_table, *list(signature(read_table).parameters)[1:]]
            )
        columns = {name: options.pop(name, None) for name in of_table}
        named = {kind: columns[kind] for kind in MEASURES if columns[kind] is not None}
        sheet = options.pop("sheet", None)
        options |= {name: tuple(as_list(options.get(name))) for name in ("text", "numbers", "skip")}
        frames = []
        for file in as_list(path) or [path]:
            frame, melted = read_mortality(as_path(file), sheet, Options(**options), named)
            if melted:
                columns |= dict.fromkeys(MEASURES)
            frames.append(frame)
        return cls.from_frame(pd.concat(frames, ignore_index=True), **columns)

    @classmethod
    def us(cls) -> LifeTable:
        """United States rates by `sex` ("male", "female"), from the National Center for Health Statistics."""
        with (resources.files("miscr.data") / "us_mortality.csv").open() as stream:
            return cls.from_frame(pd.read_csv(stream).melt(["sex", "year"], var_name="age", value_name="qx"))

    def recode(self, **labels: Mapping[Any, Any]) -> LifeTable:
        """The table with the cohort's labels, as in `table.recode(sex={1: "Male", 2: "Female"})`."""
        keys = [list(key) for key in self.keys]
        for name, mapping in labels.items():
            check_choice("stratum", name, self.strata)
            check_type(
                f"{name}=", mapping, Mapping | pd.Series, "a mapping from the table's labels to the cohort's"
            )
            j, new = self.strata.index(name), {_spelling(old): label for old, label in mapping.items()}
            for old in new:
                check_choice(f"value of {name!r}", old, {_spelling(key[j]) for key in self.keys})
            for key in keys:
                key[j] = new.get(_spelling(key[j]), key[j])
        return replace(self, keys=tuple(map(tuple, keys)))

    def rename(self, **names: str) -> LifeTable:
        """The table with the cohort's column names, as in `table.rename(sex="gender")`."""
        for name in names:
            check_choice("stratum", name, self.strata)
        return replace(self, strata=tuple(names.get(name, name) for name in self.strata))

    def __post_init__(self) -> None:
        if len({tuple(map(_spelling, key)) for key in self.keys}) < len(self.keys):
            raise MiscrError(
                f"The life table's strata {listing(self.keys)} are not distinct. Give each one label."
            )

    @property
    def extent(self) -> str:
        _, years, ages = self.rates.shape
        text = f"ages {self.first_age} to {self.first_age + ages - 1}{'+' * self.open_age}"
        return text + (f", years {self.first_year} to {self.first_year + years - 1}" if self.dated else "")

    def __repr__(self) -> str:
        return f"LifeTable of {self.extent}" + (f", by {', '.join(self.strata)}" if self.strata else "")

    def columns_among(self, names: Sequence[Any]) -> list[Any]:
        """The cohort's column for each stratum: the one of its name, or else the only one spelt like it."""
        found = []
        for stratum in self.strata:
            alike = [name for name in names if str(name).lower() == str(stratum).lower()]
            if not alike and is_sex_column(stratum):
                alike = [name for name in names if is_sex_column(name)]
            if stratum not in names and len(alike) != 1:
                raise MiscrError(
                    f"The life table is stratified by {stratum!r}, but the cohort has no such column. "
                    "Add the column, or rename it to match. To use one stratum, give "
                    "LifeTable.read(where=...)."
                )
            found.append(stratum if stratum in names else alike[0])
        return found

    def _matchable(self, key: Sequence[Any]) -> tuple[str, ...]:
        """A stratum's labels in one spelling. For sex, "males", "Men" and "M" are one."""
        return tuple(
            _spelling((is_sex_column(name) and sex_of(label)) or label)
            for name, label in zip(self.strata, key, strict=True)
        )

    def locate(self, columns: Sequence[Variable], n: int) -> Array:
        """The position of each of `n` patients' stratum, from a variable for each of `strata`."""
        if not self.strata:
            return np.zeros(n, dtype=np.intp)
        chosen, pattern = distinct_rows([column.values for column in columns], n)
        labels = [column.with_values(column.values[chosen]).labels() for column in columns]
        position = {self._matchable(key): j for j, key in enumerate(self.keys)}
        position |= {tuple(map(_spelling, key)): j for j, key in enumerate(self.keys)}
        wanted = [tuple(plain(v) for v in key) for key in zip(*labels, strict=True)]
        positions = [
            position.get(tuple(map(_spelling, key)), position.get(self._matchable(key), -1)) for key in wanted
        ]
        found = np.array(positions)[pattern]
        if (found < 0).any():
            raise MiscrError(self._mismatch([wanted[p] for p in np.unique(pattern[found < 0])], found < 0))
        return found

    def _mismatch(self, absent: list[tuple[Any, ...]], rows: Array) -> str:
        who = f"{rows.sum():,} patients (at positions {listing(np.flatnonzero(rows), 4)})"
        for j, name in enumerate(self.strata):
            have = list(dict.fromkeys(key[j] for key in self.keys))
            if lacking := {key[j] for key in absent if _spelling(key[j]) not in map(_spelling, have)}:
                return (
                    f"Column {name!r} is {listing(sorted(lacking))} for {who}, but the life table has only "
                    f"{listing(have)}. If the coding differs, use table.recode({name}={{{have[0]!r}: ...}}); "
                    "otherwise add the stratum to the table."
                )
        return (
            f"The life table lacks {listing(self.strata)} = {listing(absent)}, for {who}. Add these strata."
        )
