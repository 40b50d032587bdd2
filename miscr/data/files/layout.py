"""Find the table among a file's rows: its header, and not its titles, notes and empty rows."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice

import pandas as pd

from miscr import limits
from miscr.errors import DataWarning, MiscrError, listing, warn

_VALUE = re.compile(r"[-+]?[\d.,/: -]*\d[\d.,/: -]*")
_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)
_YEARS = re.compile(r"[12]\d{3}(-[12]\d{3})?")
_COLUMN_TYPES = re.compile(r"#((STRING|NUMBER|BOOLEAN) ?)+")
"""A line of cBioPortal's description of its columns, which needs no warning."""
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\ufeff\u2060\u00ad"))


def tidy(text: str) -> str:
    """Text without surrounding or invisible space, in one Unicode form."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text).translate(_INVISIBLE).replace("\xa0", " ").strip()


def _filled(row: list[str]) -> int:
    return sum(bool(tidy(cell)) for cell in row)


def _values(row: list[str]) -> int:
    return sum(bool(_VALUE.fullmatch(tidy(cell))) for cell in row)


def _is_column_types(row: list[str]) -> bool:
    return bool(_COLUMN_TYPES.fullmatch(" ".join(tidy(cell) for cell in row if tidy(cell))))


def _find_header(rows: list[list[str]], name: str) -> int:
    """The fullest row of names before the first row of values."""
    counts = [_filled(row) for row in rows]
    if not any(counts):
        raise MiscrError(f"{name} is empty. Check the export.")
    plain = [i for i, row in enumerate(rows) if counts[i] and not tidy(row[0]).startswith("#")]
    types = [i for i, row in enumerate(rows) if _is_column_types(row)]
    if types and plain and plain[-1] > types[0]:
        return next(i for i in plain if i > types[0])
    comments = plain[0] if plain else 0
    if (
        sum(map(bool, counts[:comments])) > 1
        and not _values(rows[comments])
        and counts[comments] == max(counts[comments:])
    ):
        return comments
    width = Counter(len(row) for row, count in zip(rows, counts, strict=True) if count).most_common(1)[0][0]
    regular = [i for i, row in enumerate(rows) if len(row) == width and counts[i]]
    if (
        len(regular) > 1
        and not _values(rows[regular[0]])
        and all(_values(rows[i]) for i in regular[1:])
        and counts[regular[0]] == width
    ):
        return regular[0]  # whatever is above it, even a title that splits into more cells
    best = None
    for i, row in enumerate(rows):
        comment = bool(row) and row[0].startswith("# ") and len(row) != width
        if comment or counts[i] <= max(counts) / 2:
            continue
        values = _values(row)
        if values and best is not None:
            break
        if values > counts[i] / 2 or (values and counts[i] < max(counts)):
            if counts[i] == max(counts):
                break
        elif best is None or counts[i] > counts[best]:
            best = i
    if best is None:
        raise MiscrError(
            f"{name} seems to have no row of column names. Add one, or give its line in header=."
        )
    return best


def _check_names(header: list[str], below: list[list[str]], name: str) -> None:
    """Refuse a header that is a patient: it has numbers where the columns do, and labels that they repeat."""
    below = [row for row in below if len(row) == len(header) and row != header]
    if not below:
        return
    numeric = [
        sum(bool(_VALUE.fullmatch(tidy(row[j]))) for row in below) > len(below) / 2
        for j in range(len(header))
    ]
    values = [bool(_VALUE.fullmatch(tidy(cell))) for cell in header]
    repeated = [bool(tidy(cell)) and any(row[j] == cell for row in below) for j, cell in enumerate(header)]
    if any(numeric):
        like_the_rest = all(value for value, number in zip(values, numeric, strict=True) if number)
        years = all(_YEARS.fullmatch(tidy(cell)) for cell, value in zip(header, values, strict=True) if value)
        is_patient = like_the_rest and (any(repeated) or not years)
    else:
        is_patient = len(header) > 1 and all(repeated)
    if is_patient:
        raise MiscrError(
            f"{name} seems to have no row of column names: it begins {listing(header, 4)}. Add one, or give "
            "its line in header=. In SEER*Stat, export again with the variable names included."
        )


def _described_lines(head: list[list[str]], top: int) -> set[int]:
    """The lines below the header that only describe the columns: TCGA's other names, then its CDE numbers."""
    below = [i for i in range(top + 1, len(head)) if _filled(head[i])]
    for i in below[:2]:
        if sum(tidy(cell).startswith("CDE_ID:") for cell in head[i]) > _filled(head[i]) / 2:
            return set(range(top + 2, i + 2))
    return set()


def with_row_names(rows: Iterator[list[str]], name: str) -> Iterator[list[str]]:
    """R's write.table starts each row with its name, for which the header has no cell."""
    head = list(islice(rows, 200))
    body = [row for row in head[1:] if row]
    is_shifted = (
        bool(body)
        and len(head[0]) > 1
        and all(len(row) == len(head[0]) + 1 for row in body)
        and any(row[-1] for row in body)
        and len({row[0] for row in body}) == len(body)
        and not _values(head[0])
        and _values(body[0]) > 0
    )
    if not is_shifted:
        return chain(head, rows)
    message = f"{name}: each row has one cell more than the header, so the first is taken for R's row name."
    warn(DataWarning(message))
    if all(row[0].isdecimal() for row in body):
        return chain(head[:1], (row[1:] for row in chain(head[1:], rows)))
    return chain([["row_names", *head[0]]], head[1:], rows)


def frame_of(rows: Iterable[list[str]], name: str, header: int | None, skip: Collection[int]) -> pd.DataFrame:
    """The table as untyped text, indexed by line number. `header` and `skip` are line numbers, from 1."""
    rest = iter(rows)
    if skip:
        rest = ([] if line in skip else row for line, row in enumerate(rest, start=1))
    head = list(islice(rest, max(200, header or 0)))
    if header is not None and not 1 <= header <= len(head):
        raise MiscrError(f"header={header} is not a line of {name}. Count lines from 1.")
    top = _find_header(head, name) if header is None else header - 1
    described = _described_lines(head, top)
    head = [[] if line in described else row for line, row in enumerate(head, start=1)]
    if header is None:
        _check_names(head[top], head[top + 1 :], name)
    titles = [" ".join(row).strip() for row in head[:top] if _filled(row)]
    if header is None and titles and not any(_is_column_types(row) for row in head[:top]):
        shown = " ".join(" ".join(titles).split())[:300]
        warn(DataWarning(f"{name}: skipped {shown!r} above the header on line {top + 1}.", "title"))
    names = [tidy(cell) for cell in head[top]]
    body = _body(chain(head[top + 1 :], rest), names, top + 2, name)
    parts, count = [], 0
    while batch := dict(islice(body, 50_000)):
        count += len(batch)
        limits.check_size(f"Cells in {name}", count * len(names), limits.TABLE_CELLS, "Split the file.")
        parts.append(pd.DataFrame(list(batch.values()), index=list(batch), dtype="string[pyarrow]"))
    if not parts:
        raise MiscrError(f"{name} has a header but no rows. Check the export.")
    return _named(pd.concat(parts), names, name)


def _body(
    rows: Iterable[list[str]], names: list[str], first: int, name: str
) -> Iterator[tuple[int, list[str]]]:
    """The rows of data. A lone sentence or a row of totals is a footnote only if no data follow it."""
    width = len(names)
    named = max((j + 1 for j, cell in enumerate(names) if cell), default=0)
    held: list[tuple[int, list[str]]] = []

    labelled_total = False  # "Total" is a label like any other, as in a column of sex

    def fitted(line: int, row: list[str]) -> tuple[int, list[str]]:
        if len(row) == width:
            return line, row
        if len(row) < named or _filled(row[width:]):
            raise MiscrError(
                f"{name}, line {line}: {len(row)} cells, but the header has {width}. Mend the line: a cell "
                "is absent, the file was cut short, or text that holds the delimiter needs quotes."
            )
        return line, (row + [""] * width)[:width]

    for line, row in enumerate(rows, first):
        if not "".join(row).strip():
            continue
        if tidy(row[0]) == names[0] and [tidy(cell) for cell in row] == names:
            warn(DataWarning(f"{name}: skipped a repeat of the header on line {line}."))
        elif (
            named > 1
            and not "".join(row[1:]).strip()
            and re.search(r"[^\W\d]{3}", row[0])
            and " " in row[0].strip()
        ) or (named > 1 and _TOTAL.fullmatch(row[0].strip()) and not labelled_total):
            held.append((line, row))
        else:
            labelled_total |= any(_TOTAL.fullmatch(earlier[0].strip()) for _, earlier in held)
            while held:
                yield fitted(*held.pop(0))
            yield fitted(line, row)
    if held:
        warn(DataWarning(f"{name}: skipped {listing(row[0] for _, row in held)} below the table."))


def _named(frame: pd.DataFrame, names: list[str], name: str) -> pd.DataFrame:
    if twice := [n for n, count in Counter(names).items() if n and count > 1]:
        raise MiscrError(f"{name} has more than one column named {listing(twice)}. Rename them in the file.")
    kept = {}
    for j, label in enumerate(names):
        if not label and (frame[j].str.strip() != "").any():
            label = f"column_{j + 1}"
            while label in names:
                label += "_"
            warn(DataWarning(f"{name}: column {j + 1} has no name, and is called {label!r}."))
        if label:
            kept[label] = frame[j]
    return pd.DataFrame(kept)
