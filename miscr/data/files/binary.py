"""Stata, SAS, SPSS, R and Parquet files, whose columns already have types."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from miscr import limits
from miscr.data.arrow import without_arrow
from miscr.data.files.columns import Options, TextColumn
from miscr.data.files.excel import as_text
from miscr.data.files.formats import Source
from miscr.data.files.layout import tidy
from miscr.data.files.missing import marked_texts, without_marks
from miscr.data.files.rfiles import read_r
from miscr.data.files.stored_dates import as_stored_dates
from miscr.errors import DataWarning, check_choice, listing, warn

_READERS = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}
_MOST_UNLABELLED = 20
_RECORD = 80
"""The bytes in a record of a SAS transport file."""


def read_parquet(source: Any, name: str, packed: int) -> pd.DataFrame:
    """A Parquet table, after a look at the size it claims."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    file = pq.ParquetFile(source)
    meta = file.metadata
    limits.check_size(f"Cells in {name}", meta.num_rows * meta.num_columns, limits.TABLE_CELLS, "Split it.")
    unpacked = sum(meta.row_group(g).total_byte_size for g in range(meta.num_row_groups))
    limits.check_unpacked(name, max(unpacked, meta.num_rows * meta.num_columns), packed)
    table = file.read()
    try:
        return table.to_pandas()
    except (TypeError, ValueError, NotImplementedError):  # pandas can't read back some Arrow dtypes' names
        whole = {kind: pd.ArrowDtype(kind) for kind in table.schema.types if pa.types.is_integer(kind)}
        return table.to_pandas(ignore_metadata=True, types_mapper=whole.get)


def read_binary(source: Source, options: Options, labels: bool, encoding: str | None) -> pd.DataFrame:
    """The file's own types, with value labels applied and text cleaned as in a CSV file."""
    value_labels: Mapping[str, Mapping[Any, str]] = {}
    displays: Mapping[str, str] = {}
    if source.kind == ".parquet":
        with open(source.path, "rb") as stream:
            frame = read_parquet(stream, source.name, source.path.stat().st_size)
        frame = frame.reset_index(drop=not any(frame.index.names))
    elif source.kind in (".rds", ".rda"):
        frame, value_labels = read_r(source, encoding)
    else:
        frame, meta = _read_statistical(source, encoding)
        value_labels, displays = meta.variable_value_labels, meta.original_variable_types
    frame.index = frame.index + 1

    out = {}
    for name, stored in frame.items():
        names = {code: tidy(text) for code, text in value_labels.get(name, {}).items()}
        marks = [*options.missing_in(name), *_codes_of_marks(names, options.missing_in(name))]
        column = _cleaned(without_arrow(stored), options, marks)
        column = without_marks(as_stored_dates(column, displays.get(name), source.kind), marks)
        if labels and name not in options.text and column.dtype.kind not in "mM":
            column = _labelled(column, names)
        out[name] = column.reset_index(drop=True)
    return pd.DataFrame(out)


def _read_statistical(source: Source, encoding: str | None) -> tuple[pd.DataFrame, Any]:
    import pyreadstat

    def read(path: Path) -> tuple[pd.DataFrame, Any]:
        reader = getattr(pyreadstat, _READERS[source.kind])
        return reader(
            str(path), disable_datetime_conversion=True, **({"encoding": encoding} if encoding else {})
        )

    member = _transport_member(source) if source.kind == ".xpt" else None
    if member is None:
        return read(source.path)
    with tempfile.TemporaryDirectory(prefix="miscr-") as folder:
        (Path(folder) / "member.xpt").write_bytes(member)
        return read(Path(folder) / "member.xpt")


def _transport_member(source: Source) -> bytes | None:
    """One data set of a SAS transport file that has several, as a file of its own.

    pyreadstat would take the later data sets for rows of the first.
    """
    raw = source.path.read_bytes()
    headers = re.finditer(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}", raw)
    starts = [header.start() for header in headers if header.start() % _RECORD == 0]
    members = {}
    for start, end in zip(starts, [*starts[1:], len(raw)], strict=False):
        described = raw[start + 2 * _RECORD : start + 3 * _RECORD]
        members[described[8:].split(b"SASDATA")[0].decode("latin-1").strip()] = slice(start, end)
    if source.sheet is not None:
        check_choice("sheet", source.sheet, members)
    if len(starts) < 2:
        return None
    name = source.sheet or next(iter(members))
    if source.sheet is None:
        warn(
            DataWarning(f"{source.name}: read {name!r}, the first of {listing(members)}. Choose with sheet=.")
        )
    return raw[: starts[0]] + raw[members[name]]


def _codes_of_marks(names: Mapping[Any, str], marks: list[Any]) -> list[Any]:
    """The codes whose labels the user counts as missing."""
    texts = pd.Series(list(names.values()), dtype="string[pyarrow]")
    return [
        code for code, marked in zip(names, marked_texts(texts, marks, exact=False), strict=True) if marked
    ]


def _cleaned(column: pd.Series, options: Options, marks: list[Any]) -> pd.Series:
    held = types.infer_dtype(column)
    if held in ("date", "datetime") and column.dtype == object:
        moments = [None if pd.isna(value) else as_text(value)[:19] for value in column]
        return pd.Series(np.array(moments, dtype="datetime64[s]"), index=column.index, name=column.name)
    if held in ("date", "datetime", "datetime64"):
        return pd.to_datetime(column).dt.as_unit("s")
    if held == "string":
        text = TextColumn(column.name, column, options)
        as_numbers = text.is_measurement and text.marks == [".", ","]
        return (text.as_numbers({"."}, ".") if as_numbers else text.as_labels()).rename(column.name)
    if held not in ("integer", "floating", "mixed-integer-float", "decimal"):
        return column
    if isinstance(column.dtype, pd.ArrowDtype):  # Arrow lacks some of the arithmetic below
        column = column.convert_dtypes() if held == "integer" else column.astype(float)
    column = without_marks(pd.to_numeric(column), marks)
    if column.notna().all() and not (column % 1).any() and column.abs().max() < 2**53:
        return column.astype("int64")
    return column


def _labelled(column: pd.Series, names: Mapping[Any, str]) -> pd.Series:
    """A categorical in the order of the codes. A measurement with a few labelled values stays numeric."""
    if not names:
        return column
    codes = sorted(column.dropna().unique())
    used = [code for code in codes if code in names]
    if not used:
        return column
    if len(codes) - len(used) > _MOST_UNLABELLED:
        kept = "stays numeric" if column.dtype.kind in "fiu" else "keeps its codes"
        message = (
            f"Column {column.name!r} {kept}, though {listing(used)} stands for "
            f"{listing(names[code] for code in used)}. If that is no value, list it in missing=."
        )
        warn(DataWarning(message))
        return column
    spelt = pd.Series([code if isinstance(code, str) else as_text(float(code)) for code in codes])
    texts = pd.Series([names.get(code, text) for code, text in zip(codes, spelt, strict=True)])
    if (twice := texts.duplicated(keep=False)).any():
        shared = listing(texts[twice].unique())
        warn(DataWarning(f"Column {column.name!r}: codes share the label {shared}, and are kept apart."))
        texts[twice] += " (" + spelt[twice] + ")"
    return pd.Series(pd.Categorical.from_codes(pd.Index(codes).get_indexer(column), texts), name=column.name)
