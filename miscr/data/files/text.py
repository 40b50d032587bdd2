"""From the bytes of a delimited file to rows of text."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from miscr.errors import DataWarning, MiscrError, warn

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_OTHER_SCRIPTS = ["cp1251", "koi8_r", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "big5", "cp949"]


def read_text(path: Path, name: str, encoding: str | None) -> str:
    raw = path.read_bytes()
    encoding = encoding or _detect_encoding(raw, name)
    try:
        text = raw.decode(encoding)
    except (UnicodeDecodeError, LookupError) as error:
        raise MiscrError(f"{name} can't be read as {encoding} ({error}). Give encoding=.") from None
    if "\0" in text:
        raise MiscrError(f"{name} is not a text table. Check its type and extension, or give encoding=.")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _detect_encoding(raw: bytes, name: str) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:4096]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        raw.decode("utf-8")
        return "utf-8"
    except UnicodeDecodeError as error:
        text = raw[: 2**22].decode("utf-8", "replace")
        if len(re.findall("[^\x00-\x7f\ufffd]", text)) > 2 * text.count("\ufffd"):
            line = raw.count(b"\n", 0, error.start) + 1
            raise MiscrError(
                f"{name} is UTF-8, but line {line} has a byte that is not. Retype it there, "
                "or give encoding=."
            ) from None
        words = [m[0] for m in islice(re.finditer(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff]*", raw), 500)]
    sample, encoding = b" ".join(words), "cp1252"
    if sum(byte > 127 for byte in sample) > 0.6 * len(sample):  # whole words outside the Latin alphabet
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_OTHER_SCRIPTS).best()
        encoding = best.encoding if best and len(sample) > 12 else encoding
    example = words[0].decode(encoding, "replace")
    warn(
        DataWarning(
            f"{name} is not UTF-8. It was read as {encoding}; if {example!r} is wrong, give encoding=."
        )
    )
    return encoding


def split_rows(text: str, delimiter: str | None, name: str) -> tuple[Iterator[list[str]], str]:
    """The rows, and the delimiter that separates their cells (a space stands for any white space)."""
    if declared := re.match(r'"?sep=(.)"?[^\S\r\n]*(?=[\r\n])', text):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    if delimiter is None:
        head = text[:200_000]
        delimiter = max("\t;,|", key=lambda candidate: _regularity(head, candidate))
        if _regularity(head, delimiter)[0] < 0.5 and _regularity(head, " ")[0] > 0.7:
            delimiter = " "
    if len(delimiter) != 1:
        raise MiscrError(f"delimiter must be one character, not {delimiter!r}.")
    return _rows(text, delimiter, name), delimiter


def _reader(text: str, delimiter: str) -> Iterator[list[str]]:
    lines: Iterator[str] = io.StringIO(text, newline="")
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t")


def _rows(text: str, delimiter: str, name: str) -> Iterator[list[str]]:
    # A quote that is never closed would swallow the rows after it, and this last line with them.
    end, count, previous = "\x1a", 0, None
    try:
        for row in _reader(f"{text}\n{end}", delimiter):
            if previous is not None:
                yield previous
            count, previous = count + 1, row
    except csv.Error as error:
        raise MiscrError(f"{name}, line {count + 1}: {error}. Look for a quote that is not closed.") from None
    if previous != [end]:
        raise MiscrError(f"{name}, line {count}: a quote is never closed. Close or remove it.")


def _regularity(text: str, delimiter: str) -> tuple[float, int]:
    """The share of rows that have the commonest number of cells, and that number."""
    try:
        widths = [len(row) for row in islice(_reader(text, delimiter), 300) if any(c.strip() for c in row)]
    except csv.Error:
        return 0.0, 0
    counts = Counter(width for width in widths if width > 1)
    if not counts:
        return 0.0, 0
    width, count = max(counts.items(), key=lambda item: (item[1], item[0]))
    return count / len(widths), width
