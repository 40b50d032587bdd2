"""The cells of a workbook, as text in one unambiguous spelling."""

from __future__ import annotations

import datetime as dt
import re
import zipfile
from pathlib import Path
from typing import Any

from miscr import limits
from miscr.errors import DataWarning, listing, warn

_MOST_CELLS = 200_000_000
_UNCOMPUTED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


def read_sheets(path: Path, name: str) -> dict[str, list[list[Any]]]:
    """Each sheet that has any content."""
    from python_calamine import CalamineWorkbook

    if zipfile.is_zipfile(path):
        _inspect(path, name)
    with open(path, "rb") as stream:
        book = CalamineWorkbook.from_filelike(stream)
        sheets = {
            sheet: book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
            for sheet in book.sheet_names
        }
    return {sheet: rows for sheet, rows in sheets.items() if rows}


def as_text(cell: Any) -> str:
    """A cell as a clean CSV file would hold it."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e15 else repr(cell)
    return cell.isoformat() if isinstance(cell, dt.date) else str(cell)


def _inspect(path: Path, name: str) -> None:
    """Refuse a workbook that would exhaust memory, and report the formulas that read as empty."""
    with zipfile.ZipFile(path) as archive:
        limits.check_unpacked(name, sum(m.file_size for m in archive.infolist()), path.stat().st_size)
        for member in archive.namelist():
            if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
                continue
            xml = archive.read(member)
            rows = max(map(int, re.findall(rb'<row [^>]*?r="(\d+)"', xml)), default=0)
            letters = set(re.findall(rb'<c [^>]*?r="([A-Z]{2,})\d+"[^>]*[^/]>', xml))
            columns = max((sum((c - 64) * 26**i for i, c in enumerate(s[::-1])) for s in letters), default=26)
            remedy = "Delete stray cells far from the table, or save it as CSV."
            limits.check_size(f"Cells spanned by a sheet of {name}", rows * columns, _MOST_CELLS, remedy)
            if b't="e"' in xml:
                cells = [c.decode() for c in re.findall(rb'<c r="(\w+)"[^>]*t="e"', xml)]
                warn(DataWarning(f"{name}: the formula errors in cells {listing(cells)} count as missing."))
            if b"<f" in xml and (cells := [c.decode() for c in _UNCOMPUTED.findall(xml)]):
                message = f"{name}: the formulas in cells {listing(cells)} have no stored values."
                warn(
                    DataWarning(f"{message} They count as missing: open the workbook in Excel, and save it.")
                )
