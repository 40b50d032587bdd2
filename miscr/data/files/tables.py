"""`read_table`: one reader for the files that registries send."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from miscr.data.files import excel
from miscr.data.files.binary import read_binary
from miscr.data.files.columns import Options, typed
from miscr.data.files.formats import Source, opened
from miscr.data.files.layout import frame_of, with_row_names
from miscr.data.files.text import read_text, split_rows
from miscr.data.variables import as_list, get_column
from miscr.errors import DataWarning, MiscrError, as_flag, as_path, check_choice, listing, logged, warn


def read_table(
    path: str | os.PathLike[str],
    *,
    missing: Any = None,
    text: Any = None,
    numbers: Any = None,
    labels: bool = True,
    sheet: str | None = None,
    header: int | None = None,
    skip: int | Iterable[int] | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, Excel, Stata, SAS, SPSS, R or Parquet.

    What is ambiguous is resolved with a `DataWarning` or refused. Warnings are also kept in
    `frame.attrs["notes"]`.

    Args:
        path: The file. It may be zipped, or packed by gzip, bzip2, xz or tar.
        missing: Further values that mean missing: a list, or a list for each column by name.
            Empty cells, `NA`, `N/A`, `NaN`, `NULL`, `.` and `Blank(s)` always do.
        text: Columns to keep exactly as written, apart from surrounding spaces.
        numbers: Columns to read as numbers, though they are padded with zeros or stored as text. Those
            named like a measurement, such as an age or months, always are.
        labels: Replace Stata and SPSS codes with their value labels.
        sheet: The name of a workbook's sheet, or of one of several tables in an archive, R or SAS file.
        header: The line of the column names, from 1.
        skip: Lines to leave out, such as one of units below the header.
        encoding: The encoding of the text.
        delimiter: What separates cells. A space stands for any white space.
        decimal: `"."` or `","`.
        dayfirst: Whether 01/02/2020 is the first of February.
    """
    options = Options(
        missing=missing,
        text=tuple(as_list(text)),
        numbers=tuple(as_list(numbers)),
        labels=as_flag("labels", labels),
        header=header,
        skip=tuple(as_list(skip)),
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        dayfirst=dayfirst,
    )
    with logged() as notes, opened(as_path(path), sheet) as source:
        frame = read_source(source, options)
    frame.attrs["notes"] = notes
    return frame


def read_source(source: Source, options: Options) -> pd.DataFrame:
    """What `read_table` does, once the file is open."""
    _check_options(source, options)
    if source.kind == "text":
        text = read_text(source.path, source.name, options.encoding)
        rows, delimiter = split_rows(text, options.delimiter, source.name)
        if options.header is None and (delimiter in " \t" or text.startswith('"')):
            rows = with_row_names(rows, source.name)
        cells = frame_of(rows, source.name, options.header, options.skip)
        frame = typed(cells, options, usual_mark=None if delimiter == ";" else ".")
    elif source.kind == "excel":
        frame = _read_sheet(source, options)
    else:
        frame = read_binary(source, options, options.labels, options.encoding)
    by_column = options.missing if isinstance(options.missing, Mapping) else ()
    for name in [*options.text, *options.numbers, *by_column]:
        get_column(frame, name)
    return frame


def _check_options(source: Source, options: Options) -> None:
    given = {
        "sheet": source.sheet,
        "header": options.header,
        "skip": options.skip or None,
        "delimiter": options.delimiter,
        "decimal": options.decimal,
        "dayfirst": options.dayfirst,
    }
    refused = {"text": ["sheet"], "excel": ["delimiter"]}.get(source.kind, list(given))
    if source.kind in (".xpt", ".rda"):
        refused.remove("sheet")
    if unusable := [name for name in refused if given[name] is not None]:
        raise MiscrError(f"{listing(unusable)} does not apply to {source.name}. Leave it out.")


def _read_sheet(source: Source, options: Options) -> pd.DataFrame:
    sheets, sheet = excel.read_sheets(source.path, source.name), source.sheet
    if not sheets:
        raise MiscrError(f"{source.name} is empty. Check the export.")
    if sheet is None:
        sheet = max(sheets, key=lambda name: len(sheets[name]))
        if len(sheets) > 1:
            message = f"{source.name}: read {sheet!r}, the longest of {listing(sheets)}. Choose with sheet=."
            warn(DataWarning(message))
    check_choice("sheet", sheet, sheets)

    def spelled(cell: Any) -> str:
        # A stored number has no doubtful decimal mark; a fourth decimal keeps 1.234 from looking like 1234.
        text = excel.as_text(cell)
        if not isinstance(cell, float):
            return text
        if text[-4:-3] == "." and "e" not in text:
            text += "0"
        return text.replace(".", options.decimal or ".")

    rows = ([spelled(cell) for cell in row] for row in sheets[sheet])
    return typed(frame_of(rows, source.name, options.header, options.skip), options, usual_mark=".")
