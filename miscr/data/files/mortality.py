"""Bring the layouts in which life tables are published to one long table."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from miscr.data.files import excel, published
from miscr.data.files.columns import Options
from miscr.data.files.formats import Source, opened
from miscr.data.files.layout import tidy
from miscr.data.files.tables import read_source
from miscr.data.files.text import read_text, split_rows
from miscr.data.ratenames import (
    MEASURES,
    NAMES,
    find_column,
    is_sex_column,
    measures_named,
    sex_of,
    sexes_named,
)
from miscr.data.variables import as_list
from miscr.data.vocabulary import key_of
from miscr.errors import LifeTableWarning, MiscrError, collect, listing, warn

_HMD = re.compile(r"Last modified|Life tables \(|Death rates \(")
_COUNT = re.compile("^(lx|dx|tx)$|number|lives|population")
_INDICATORS = ("indicator", "indicde", "ghodisplay", "indicatorname", "ghocode")
_VALUES = ("value", "values", "obsvalue", "numeric", "factvaluenumeric")


def read_mortality(
    path: Path, sheet: str | None, options: Options, named: Mapping[str, Any]
) -> tuple[pd.DataFrame, bool]:
    """A long table, and whether its mortality now has a usual name, and not one that the user `named`."""
    with opened(path, sheet) as source:
        frame, title = _read_published(source, options), ""
        if frame is None:
            frame, title = _read_plain(source, options)
    if "(cohort" in title:
        raise MiscrError(f"{path.name} is by year of birth. Use the period table, which is by calendar year.")
    frame = _one_indicator(frame, named)
    if (long := _melted(frame, f"{title} {path.stem}", named, path.name)) is not None:
        return _with_titled_sex(long, title), True
    return _with_titled_sex(frame, title), False


def _read_published(source: Source, options: Options) -> pd.DataFrame | None:
    """A table in one of the offices' layouts. A workbook may have a sheet for each year or period."""
    if options.header is not None or source.kind not in ("text", "excel"):
        return None
    with collect():  # if the layout is none of these, the file is read again
        sheets = _cells(source, options)
    dated = {name: cells for name, cells in sheets.items() if published.PERIOD.fullmatch(name.strip())}
    if source.sheet is not None:
        sheets = {name: cells for name, cells in sheets.items() if name == source.sheet}
    elif dated:
        sheets = dated
    elif sheets:
        sheets = dict([max(sheets.items(), key=lambda item: len(item[1]))])
    tables: list[pd.DataFrame] = []
    for name, cells in sheets.items():
        layouts = (layout(cells, name.strip()) for layout in published.LAYOUTS)
        table = next((table for table in layouts if table is not None), None)
        if table is None and len(sheets) > 1 and (tables or "-" in name):
            raise MiscrError(
                f"Sheet {name!r} is not laid out as 'Males' and 'Females' over 'age mx qx'. "
                "Save the rates as a long table with columns sex, year, age and rate."
            )
        if table is None:
            return None
        tables.append(table)
    return pd.concat(tables, ignore_index=True) if tables else None


def _cells(source: Source, options: Options) -> dict[str, published.Cells]:
    """Each sheet as a rectangle of text. Of a text file in no published layout, the first lines suffice."""
    if source.kind == "excel":
        return {name: _rectangle(rows) for name, rows in excel.read_sheets(source.path, source.name).items()}
    text = read_text(source.path, source.name, options.encoding)
    delimiter = options.delimiter or ("\t" if "\\time" in text[:200].lower() else None)
    rows = split_rows(text, delimiter, source.name)[0]
    head = list(islice(rows, 40))
    if not any(head) or all(layout(_rectangle(head), "") is None for layout in published.LAYOUTS):
        return {}
    return {"": _rectangle([*head, *rows])}


def _rectangle(rows: list[list[Any]]) -> published.Cells:
    width = max(map(len, rows))
    return [[tidy(excel.as_text(cell)) for cell in row] + [""] * (width - len(row)) for row in [*rows, []]]


def _read_plain(source: Source, options: Options) -> tuple[pd.DataFrame, str]:
    """A table with one line of names, and the titles above it."""
    with collect() as warnings:
        try:
            frame = read_source(source, replace(options, ranges=True))
        except MiscrError as error:
            line = _line_of_names(source, options) if "no row of column names" in str(error) else None
            if line is None:
                raise
            frame = read_source(source, replace(options, ranges=True, header=line))
            return frame, " ".join(" ".join(row) for row in _first_rows(source, options)[: line - 1])
    title = " ".join(str(w).partition(": skipped")[2] for w in warnings if w.topic == "title")
    expected = {f"decimal mark of {name}" for name in frame.columns if _COUNT.search(key_of(name))}
    if _HMD.search(title) or measures_named(title):
        expected.add("title")
    for warning in warnings:
        if warning.topic not in expected:
            warn(warning)
    return frame, title


def _first_rows(source: Source, options: Options) -> published.Cells:
    if source.kind == "excel":
        sheets = excel.read_sheets(source.path, source.name)
        return _rectangle(
            (max(sheets.values(), key=len) if source.sheet is None else sheets[source.sheet])[:40]
        )
    text = read_text(source.path, source.name, options.encoding)
    return _rectangle(list(islice(split_rows(text, options.delimiter, source.name)[0], 40)))


def _line_of_names(source: Source, options: Options) -> int | None:
    """A header whose names are mostly years or ages is known by its column of age or year."""
    for line, row in enumerate(_first_rows(source, options), start=1):
        if find_column(row, "age") is not None or find_column(row, "year") is not None:
            return line
    return None


def _one_indicator(frame: pd.DataFrame, named: Mapping[str, Any]) -> pd.DataFrame:
    """Of a table that stacks several indicators in one column of values, the rows of mortality."""
    keys = {key_of(name): name for name in frame.columns}
    indicator = next((keys[key] for key in _INDICATORS if key in keys), None)
    value = next((keys[key] for key in _VALUES if key in keys), None)
    if indicator is None or value is None or named:
        return frame
    labels = frame[indicator].dropna().unique()
    for kind in MEASURES:
        if chosen := [label for label in labels if measures_named(label)[:1] == [kind]]:
            spellings = [label for label in chosen if key_of(label) == key_of(chosen[0])]
            rows = frame[frame[indicator].isin(spellings)].drop(columns=indicator)
            rows = rows.rename(columns={value: NAMES[kind][0]}).reset_index(drop=True)
            age = find_column(rows.columns, "age")
            if age is not None and rows[age].astype(str).str.match(r"Y\d").any():
                return published.from_eurostat_codes(rows, age, NAMES[kind][0])
            return rows
    raise MiscrError(
        f"None of the life table's indicators, {listing(labels)}, is a death rate or probability."
    )


def _spread_columns(frame: pd.DataFrame) -> tuple[str, dict[Any, Any]]:
    """What runs across a wide table, "sex", "year" or "age", and each column's value of it."""
    sexes = {}
    for name in frame.columns:
        named = sexes_named(name)
        is_indicator = frame[name].dropna().isin([0, 1]).all()
        if len(named) == 1 and (sex_of(name) or measures_named(name)) and not is_indicator:
            sexes[name] = named[0]
    if sexes:
        return "sex", sexes
    years = {name: name for name in frame.columns if published.PERIOD.fullmatch(str(name))}
    if years and find_column(frame.columns, "year") is None:
        return "year", years
    ages = {name: name for name in frame.columns if re.fullmatch(r"1?\d?\d\+?", str(name))}
    return "age", ages if find_column(frame.columns, "age") is None else {}


def _melted(frame: pd.DataFrame, title: str, named: Mapping[str, Any], file: str) -> pd.DataFrame | None:
    """A wide table as a long one. None if it is long: if it has one column of mortality."""
    across, columns = _spread_columns(frame)
    asked = {name for given in named.values() for name in as_list(given)}
    has_own = any(find_column(frame.columns, kind) is not None for kind in MEASURES)
    if not columns or (asked and not asked & {*columns, "rate"}) or (has_own and not asked & set(columns)):
        return None
    headed = [kind for kind in MEASURES if any(measures_named(name) == [kind] for name in columns)]
    kinds = list(named) or headed[:1] or measures_named(title)
    if len(kinds) != 1:
        example = next(iter(columns))
        message = f"{file} does not say what {listing(columns, 3)} hold, so they were read as death rates."
        warn(LifeTableWarning(f"{message} If they are probabilities, give death={example!r} or survival=."))
        kinds = ["rate"]
    others = [
        name for name in frame.columns if key_of(name) in ("total", "both", "bothsexes") or sexes_named(name)
    ]
    keys = frame.drop(columns=[*columns, *others])
    blocks = [
        keys.assign(**{across: value, NAMES[kinds[0]][0]: frame[name]})
        for name, value in columns.items()
        if kinds[0] not in headed or measures_named(name) == kinds
    ]
    return pd.concat(blocks, ignore_index=True)


def _with_titled_sex(frame: pd.DataFrame, title: str) -> pd.DataFrame:
    sexes = sexes_named(title)
    has_sex = any(is_sex_column(name) or sex_of(name) for name in frame.columns)
    return frame.assign(sex=sexes[0]) if len(sexes) == 1 and not has_sex else frame
