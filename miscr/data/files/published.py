"""Life tables as statistical offices print them, with headings over several lines.

Each function takes a sheet's cells. It returns a long table, or None if the sheet is not in its layout.
"""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from miscr.data.ratenames import MEASURES, NAMES, find_column, measures_named, sex_of, sexes_named
from miscr.data.vocabulary import key_of
from miscr.errors import LifeTableWarning, MiscrError, warn

Cells = list[list[str]]
PERIOD = re.compile(r"(1[6-9]|2[0-2])\d\d(\s*(?:[-\u2013]|to)\s*\d{4})?")
_TOP = 30
"""Headings are looked for in this many lines."""


def _age_rows(rows: Cells, column: int) -> Cells:
    """The rows of figures, without footnotes."""
    return [row for row in rows if re.fullmatch(r"<?\s*\d.{0,24}", row[column]) and sum(map(bool, row)) > 1]


def _one_year(titles: Cells) -> dict[str, str]:
    """The year or period of a table, if its titles name just one."""
    named = {
        match[0] for row in titles for cell in row for match in re.finditer(rf"\b{PERIOD.pattern}\b", cell)
    }
    return {"year": named.pop()} if len(named) == 1 else {}


def side_by_side(cells: Cells, sheet: str) -> pd.DataFrame | None:
    """ONS and SSA: a line of the sexes, and below it each one's own columns, such as `age mx qx`."""
    for top, row in enumerate(cells[:_TOP]):
        above = [[sex_of(cell) for cell in line if len(cell) > 1 and sex_of(cell)] for line in cells[:top]]
        sexes = next((line for line in reversed(above) if line), [])
        for kind in MEASURES:
            columns = [j for j, cell in enumerate(row) if measures_named(cell) == [kind]]
            if len(sexes) == len(set(sexes)) == len(columns) == 2:
                return _each_sex(cells, top, dict(zip(sexes, columns, strict=True)), kind, sheet)
    return None


def _each_sex(cells: Cells, top: int, columns: dict[str | None, int], kind: str, sheet: str) -> pd.DataFrame:
    blocks = []
    for sex, j in columns.items():
        ages = [k for k in range(j) if key_of(cells[top][k]) in NAMES["age"]]
        age = max(ages, default=0 if cells[top + 1][0] else j - 1)
        rows = [row for row in _age_rows(cells[top + 1 :], age) if row[j]]
        year = {"year": sheet} if PERIOD.fullmatch(sheet) else _one_year(cells[:top])
        values = {
            "age": [row[age] for row in rows],
            NAMES[kind][1 if kind == "rate" else 0]: [row[j] for row in rows],
        }
        blocks.append(pd.DataFrame({"sex": sex, **year, **values}))
    return pd.concat(blocks, ignore_index=True)


def words_over_symbols(cells: Cells, sheet: str) -> pd.DataFrame | None:
    """NCHS: each column's meaning in words, above its symbol. The title has the sex and the year."""
    for top, row in enumerate(cells[1:_TOP], start=1):
        if "qx" not in row or not re.match("(?i)probability", cells[top - 1][row.index("qx")]):
            continue
        rows, titles = _age_rows(cells[top + 1 :], 0), cells[: top - 1]
        frame = pd.DataFrame({"age": [r[0] for r in rows], "qx": [r[row.index("qx")] for r in rows]})
        sexes = sexes_named(" ".join(cell for line in titles for cell in line))
        return frame.assign(**_one_year(titles), **({"sex": sexes[0]} if len(sexes) == 1 else {}))
    return None


def years_over_sexes(cells: Cells, sheet: str) -> pd.DataFrame | None:
    """WHO: a line of years above one of sexes, and a row for each indicator and age group."""
    cells = [row for row in cells if any(row)]
    for top, row in enumerate(cells[1:_TOP], start=1):
        columns = [j for j, cell in enumerate(row) if sex_of(cell) and PERIOD.fullmatch(cells[top - 1][j])]
        age = find_column(row, "age")
        if not columns or age is None:
            continue
        body = pd.DataFrame([line for line in cells[top + 1 :] if sum(map(bool, line)) > 1])
        keys = {cell: body[j] for j, cell in enumerate(row) if cell and not cells[top - 1][j]}
        blocks = [
            pd.DataFrame({**keys, "sex": sex_of(row[j]), "year": cells[top - 1][j], "value": body[j]})
            for j in columns
        ]
        return pd.concat(blocks, ignore_index=True).replace({"value": {"": None}})
    return None


def eurostat(cells: Cells, sheet: str) -> pd.DataFrame | None:
    """Eurostat's TSV: the keys joined by commas in the first column, then a column for each year."""
    keys, found, _ = cells[0][0].lower().partition("\\time")
    if not found:
        return None
    rows = [row for row in cells[1:] if row[0] and any(row[1:])]
    if not rows or any(row[0].count(",") != keys.count(",") for row in rows):
        raise MiscrError(
            f"Each row of a Eurostat table needs the keys {keys}, then tabs and values. Download it again."
        )
    body = pd.DataFrame(rows)
    frame = body[0].str.split(",", expand=True)
    frame.columns = keys.split(",")
    years = [frame.assign(year=year, value=body[j]) for j, year in enumerate(cells[0]) if j and year]
    long = pd.concat(years, ignore_index=True)
    number = long["value"].str.extract(r"^([\d.]+(?:[eE]-?\d+)?)")[0]  # flags follow it, and ":" is missing
    return long.assign(value=pd.to_numeric(number))


def from_eurostat_codes(frame: pd.DataFrame, age: str, measure: str) -> pd.DataFrame:
    """Ages from codes such as Y_LT1, Y60 and Y_GE85. A cell that is not available takes the nearest year's.

    The open age group has risen over the years, and only the highest one with a value is kept in each.
    """
    year = find_column(frame.columns, "year")
    codes = frame[age].astype(str)
    codes = codes.str.replace("Y_LT1", "0")
    codes = codes.str.replace(r"^Y_GE(\d+)$", r"\1+", regex=True)
    frame = frame.assign(**{age: codes.str.removeprefix("Y")})
    frame = frame[frame[age].str.fullmatch(r"\d+\+?")]
    strata = [
        name for name in frame.columns if name not in (age, year, measure) and "flag" not in key_of(name)
    ]
    table = [frame[name] for name in [*strata, year]]
    number, is_open = frame[age].str.rstrip("+").astype(int), frame[age].str.endswith("+")
    oldest = number.where(frame[measure].notna()).groupby(table, dropna=False).transform("max")
    has_open = (
        (is_open & (number == oldest) & frame[measure].notna()).groupby(table, dropna=False).transform("any")
    )
    frame = frame[((number < oldest) & ~is_open) | ((number == oldest) & (is_open == has_open))]
    frame = frame[[*strata, year, age, measure]].sort_values(year, kind="stable")
    if holes := np.count_nonzero(frame[measure].isna()):
        cells = [frame[name] for name in [*strata, age]]
        frame[measure] = frame[measure].groupby(cells).ffill().groupby(cells).bfill()
        warn(
            LifeTableWarning(
                f"The life table has no value in {holes:,} cells. Each keeps the nearest year's."
            )
        )
    return frame.reset_index(drop=True)


LAYOUTS = (eurostat, side_by_side, words_over_symbols, years_over_sexes)
