"""`read_table`: one reader for the files that registries send."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from miscr.data.files import binary, excel
from miscr.data.files.columns import Options, typed
from miscr.data.files.layout import frame_of
from miscr.data.files.text import read_text, split_rows
from miscr.data.variables import as_list, get_column
from miscr.errors import DataWarning, MiscrError, as_path, check_choice, listing, logged, warn

_SIGNATURES = {
    b"PK\x03\x04": "excel",
    b"\xd0\xcf\x11\xe0": "excel",
    b"PAR1": ".parquet",
    b"<stata_dta>": ".dta",
}


def file_kind(path: Path) -> str:
    """`"text"`, `"excel"` or the extension of a typed format. The content counts for more than the name."""
    with open(path, "rb") as stream:
        head = stream.read(16)
    for signature, kind in _SIGNATURES.items():
        if head.startswith(signature):
            return kind
    return path.suffix.lower() if path.suffix.lower() in [*binary.READERS, ".parquet"] else "text"


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn each library's own error for an absent or damaged file into one kind."""
    if not path.is_file():
        raise MiscrError(f"There is no file {str(path)!r}. Check the path.")
    try:
        yield
    except (MiscrError, Warning, MemoryError):
        raise
    except Exception as error:
        problem = f"{path.name} can't be read ({type(error).__name__}: {error})."
        raise MiscrError(
            f"{problem} It is damaged, cut short or of another type: get a fresh copy."
        ) from error


def read_table(
    path: str | os.PathLike[str],
    *,
    missing: Any = None,
    text: Any = None,
    labels: bool = True,
    sheet: str | None = None,
    header: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, Excel, Stata, SAS, SPSS or Parquet.

    What is ambiguous is resolved with a `DataWarning` or refused. Warnings are also kept in
    `frame.attrs["notes"]`.

    Args:
        path: The file. Text may be gzipped.
        missing: Further values that mean missing: a list, or a list for each column by name.
            Empty cells, `NA`, `N/A`, `NaN`, `NULL`, `.` and `Blank(s)` always do.
        text: Columns to keep exactly as written, apart from surrounding spaces.
        labels: Replace Stata and SPSS codes with their value labels.
        sheet: The name of a workbook's sheet.
        header: The line of the column names, from 1.
        encoding: The encoding of the text.
        delimiter: What separates cells. A space stands for any white space.
        decimal: `"."` or `","`.
        dayfirst: Whether 01/02/2020 is the first of February.
    """
    return read_file(
        as_path(path),
        Options(missing, tuple(as_list(text)), decimal, dayfirst),
        labels,
        sheet,
        header,
        encoding,
        delimiter,
    )


def read_file(
    file: Path,
    options: Options,
    labels: bool = True,
    sheet: str | None = None,
    header: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
) -> pd.DataFrame:
    """What `read_table` does."""
    missing, decimal, dayfirst = options.missing, options.decimal, options.dayfirst
    check_choice("decimal", decimal, [None, ".", ","])
    with logged() as notes, reading(file):
        kind = file_kind(file)
        given = {
            "sheet": sheet,
            "header": header,
            "delimiter": delimiter,
            "decimal": decimal,
            "dayfirst": dayfirst,
        }
        refused = {"text": ["sheet"], "excel": ["delimiter"]}.get(kind, list(given))
        if unusable := [name for name in refused if given[name] is not None]:
            raise MiscrError(f"{listing(unusable)} does not apply to {file.name}. Leave it out.")
        if kind == "text":
            rows, delimiter = split_rows(read_text(file, encoding), delimiter, file.name)
            frame = typed(frame_of(rows, file.name, header), options, None if delimiter == ";" else ".")
        elif kind == "excel":
            frame = _read_sheet(file, sheet, header, options)
        else:
            frame = binary.read_binary(file, kind, options, labels, encoding)
        for name in [*options.text, *(missing if isinstance(missing, Mapping) else ())]:
            get_column(frame, name)
    frame.attrs["notes"] = notes
    return frame


def _read_sheet(path: Path, sheet: str | None, header: int | None, options: Options) -> pd.DataFrame:
    sheets = excel.read_sheets(path)
    if not sheets:
        raise MiscrError(f"{path.name} is empty. Check the export.")
    if sheet is None:
        sheet = max(sheets, key=lambda name: len(sheets[name]))
        if len(sheets) > 1:
            warn(
                DataWarning(
                    f"{path.name}: read {sheet!r}, the longest of {listing(sheets)}. Choose with sheet=."
                )
            )
    check_choice("sheet", sheet, sheets)

    def spelled(cell: Any) -> str:
        # A stored number has no doubtful decimal mark; a fourth decimal keeps 1.234 from looking like 1234.
        text = excel.as_text(cell)
        if not isinstance(cell, float):
            return text
        return (text + "0" * (text[-4:-3] == "." and "e" not in text)).replace(".", options.decimal or ".")

    return typed(
        frame_of(([spelled(c) for c in row] for row in sheets[sheet]), path.name, header), options, "."
    )
