"""Tell what a file is, and unpack it if it is compressed. The content counts for more than the name."""

from __future__ import annotations

import bz2
import gzip
import lzma
import re
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

from miscr import limits
from miscr.errors import MiscrError, check_choice, listing

_SIGNATURES = {
    rb"PK\x03\x04": "zip",
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9]1AY&SY": "bzip2",
    rb"\xfd7zXZ\x00": "xz",
    rb".{257}ustar[ \x00]": "tar",
    rb"\xd0\xcf\x11\xe0": "excel",
    rb"PAR1": ".parquet",
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00": ".dta",
    rb"\$FL[23]@": ".sav",
    rb"HEADER RECORD\*{7}LIB": ".xpt",
    rb"\x00{12}\xc2\xea\x81\x60": ".sas7bdat",
    rb"RD[XAB][23]\n": ".rda",
    rb"X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n": ".rds",
}
_BY_EXTENSION = (".dta", ".sav", ".zsav", ".por", ".sas7bdat", ".xpt", ".parquet")
_STREAMS: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}

_AS_TABLE = "Export the table as CSV or Parquet."
_NOT_READ = {
    rb"\s*(<\?xml[^>]*>\s*)?<NaaccrData": ("NAACCR XML", "Export it as CSV, as File*Pro and SEER*Stat can."),
    rb"(?i)\s*<(!doctype html|html|table)": (
        "a web page (HTML)",
        "Download the file itself, or save it as CSV.",
    ),
    rb"\s*<\?xml": ("XML", _AS_TABLE),
    rb'\s*(\[\s*)?\{\s*"[^"]*"\s*:': ("JSON", _AS_TABLE),
    rb"%PDF-": ("a PDF document", _AS_TABLE),
    rb"SQLite format 3": ("an SQLite database", _AS_TABLE),
    rb".{4}Standard (Jet|ACE) DB": ("an Access database", _AS_TABLE),
    rb"ARROW1|FEA1": ("an Arrow (Feather) file", _AS_TABLE),
    rb"\x89HDF": ("an HDF5 file", _AS_TABLE),
    rb"\x80[\x02-\x05][\x95c(\]}]": ("a Python pickle, which could run code", _AS_TABLE),
    rb"\*\*COMPRESSED\*\*": ("a SAS CPORT file", "Export it with the XPORT engine, or as .sas7bdat."),
    rb"7z\xbc\xaf": ("a 7-Zip archive", "Unpack it first."),
    rb"Rar!\x1a": ("a RAR archive", "Unpack it first."),
    rb"\x28\xb5\x2f\xfd": ("a Zstandard archive", "Unpack it first."),
}
_NOT_READ_BY_EXTENSION = {".dbf": "a dBase table", ".slm": "a SEER*Stat matrix", ".sas7bcat": "a SAS catalog"}
_COMPANION = re.compile(r"(?i)\..*|(readme|licen[cs]e).*|.*\.(dic|pdf|docx?|md|html?|do|sas|sps|r|png)")
_DEEPEST = 4


@dataclass(frozen=True)
class Source:
    """A file that is ready to read, with the `name` that messages use.

    `kind` is "text", "excel" or the extension of a typed format. `sheet` is the user's, unless it has chosen
    a member of an archive.
    """

    path: Path
    name: str
    kind: str
    sheet: str | None


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn each library's own error for an absent or damaged file into one kind."""
    if not path.is_file():
        raise MiscrError(f"There is no file {str(path)!r}. Check the path.")
    try:
        yield
    except (MiscrError, Warning, MemoryError):
        raise
    except PermissionError:
        raise MiscrError(
            f"{path.name} can't be opened. Close it elsewhere, or check its permissions."
        ) from None
    except Exception as error:
        problem = f"{path.name} can't be read ({type(error).__name__}: {error})."
        raise MiscrError(
            f"{problem} It is damaged, cut short or of another type: get a fresh copy."
        ) from error


@contextmanager
def opened(path: Path, sheet: str | None) -> Iterator[Source]:
    """The file, or what it unpacks to in a temporary folder that lasts as long as the block."""
    with reading(path):
        source = Source(path, path.name, _kind(path, path.name), sheet)
        if source.kind not in (*_STREAMS, "zip", "tar"):
            yield source
            return
        with tempfile.TemporaryDirectory(prefix="miscr-") as folder:
            for depth in range(_DEEPEST):
                source = _unpack(source, Path(folder) / str(depth), packed=path.stat().st_size)
                if source.kind not in (*_STREAMS, "zip", "tar"):
                    yield source
                    return
        raise MiscrError(f"{path.name} holds archives within archives. Unpack it first.")


def _kind(path: Path, name: str) -> str:
    with open(path, "rb") as stream:
        head = stream.read(512)
    for signature, kind in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return _kind_of_zip(path, name) if kind == "zip" else kind
    for signature, (what, remedy) in _NOT_READ.items():
        if re.match(signature, head.removeprefix(b"\xef\xbb\xbf"), re.DOTALL):
            raise MiscrError(f"{name} is {what}, which miscr does not read. {remedy}")
    suffix = PurePosixPath(name).suffix.lower()
    if suffix in _NOT_READ_BY_EXTENSION and b"\0" in head:
        raise MiscrError(
            f"{name} is {_NOT_READ_BY_EXTENSION[suffix]}, which miscr does not read. {_AS_TABLE}"
        )
    if suffix == ".xml" and head.lstrip().startswith(b"<"):
        raise MiscrError(f"{name} is XML, which miscr does not read. {_AS_TABLE}")
    return suffix if suffix in _BY_EXTENSION else "text"


def _kind_of_zip(path: Path, name: str) -> str:
    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
    if "content.xml" in members or any(member.startswith("xl/") for member in members):
        return "excel"
    if "[Content_Types].xml" in members:
        raise MiscrError(f"{name} is a Word or PowerPoint document, which miscr does not read. {_AS_TABLE}")
    if "manifest.json" in members and any(member.endswith(".npy") for member in members):
        raise MiscrError(f"{name} was saved by miscr. Open it with miscr.load.")
    return "zip"


def _unpack(source: Source, target: Path, packed: int) -> Source:
    if source.kind in _STREAMS:
        with _STREAMS[source.kind](source.path) as stream:
            _copy(stream, target, source.name, packed)
        source = replace(source, name=re.sub(r"(?i)\.(gz|bz2|xz)$", "", source.name))
    elif source.kind == "zip":
        with zipfile.ZipFile(source.path) as archive:
            member, source = _choose(source, [m.filename for m in archive.infolist() if not m.is_dir()])
            if archive.getinfo(member).flag_bits & 1:
                raise MiscrError(f"{source.name} is locked with a password. Unpack it first.")
            with archive.open(member) as stream:
                _copy(stream, target, source.name, packed)
    else:
        with tarfile.open(source.path, "r:") as tar:
            member, source = _choose(source, [m.name for m in tar.getmembers() if m.isfile()])
            _copy(tar.extractfile(member), target, source.name, packed)
    return replace(source, path=target, kind=_kind(target, source.name))


def _choose(source: Source, members: Sequence[str]) -> tuple[str, Source]:
    """The archive's one table, or the one that `sheet` names."""
    names = {member: PurePosixPath(member).name for member in members}
    tables = [member for member in members if not _COMPANION.fullmatch(names[member])]
    chosen = [member for member in members if source.sheet in (member, names[member])]
    if len(chosen) == 1:
        return chosen[0], replace(source, name=names[chosen[0]], sheet=None)
    if len(tables) == 1:
        return tables[0], replace(source, name=names[tables[0]])
    if not tables:
        raise MiscrError(f"{source.name} holds no table. Check the archive.")
    if source.sheet is not None:
        check_choice("sheet", source.sheet, tables)
    raise MiscrError(f"{source.name} holds several files: {listing(tables, 20)}. Name one in sheet=.")


def _copy(stream: Any, target: Path, name: str, packed: int) -> None:
    with open(target, "wb") as out:
        while part := stream.read(2**24):
            limits.check_unpacked(name, out.tell() + len(part), packed)
            out.write(part)
