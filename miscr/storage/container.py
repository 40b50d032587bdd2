"""A ZIP file of one JSON document and the arrays and tables it refers to. Nothing in it is pickled."""

from __future__ import annotations

import datetime as dt
import decimal
import fractions
import io
import json
import math
import os
import secrets
import shutil
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from miscr import limits
from miscr.data.files.binary import read_parquet
from miscr.data.files.formats import reading
from miscr.data.variables import plain
from miscr.errors import DataWarning, MiscrError, warn
from miscr.version import __version__

MANIFEST = "manifest.json"
_TEXTUAL: dict[str, tuple[Any, Any]] = {
    "timestamp": (pd.Timestamp, pd.Timestamp),
    "timedelta": (dt.timedelta, pd.Timedelta),
    "datetime": (dt.datetime, dt.datetime.fromisoformat),
    "date": (dt.date, dt.date.fromisoformat),
    "time": (dt.time, dt.time.fromisoformat),
    "decimal": (decimal.Decimal, decimal.Decimal),
    "float": (float, float),
    "uuid": (uuid.UUID, uuid.UUID),
    "fraction": (fractions.Fraction, fractions.Fraction),
    "complex": (complex, complex),
}


@contextmanager
def atomically(path: Path) -> Iterator[IO[bytes]]:
    """Write beside the file and then replace it, so that a crash leaves the old file whole."""
    if not path.parent.is_dir() or path.is_dir():
        raise MiscrError(f"{str(path)!r} can't be written. Give a file name in a folder that exists.")
    path = path.resolve()  # a link stays a link
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        with open(temporary, "xb") as stream:
            if path.exists():
                shutil.copymode(path, temporary)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(temporary, path)
    except PermissionError:
        raise MiscrError(
            f"{path.name} can't be written. Close it elsewhere, or check its permissions."
        ) from None
    finally:
        temporary.unlink(missing_ok=True)


def encode(value: Any, members: dict[str, bytes]) -> Any:
    """JSON for a value. What JSON lacks becomes an object with one key that names the type."""
    value = plain(value)
    if (
        value is None
        or isinstance(value, bool | int | str)
        or (isinstance(value, float) and math.isfinite(value))
    ):
        return value
    if value is pd.NA or value is pd.NaT:
        return {"absent": str(value)}
    if isinstance(value, list):
        return [encode(item, members) for item in value]
    if isinstance(value, tuple):
        return {"tuple": encode(list(value), members)}
    if isinstance(value, Mapping):
        return {"mapping": [[encode(k, members), encode(v, members)] for k, v in value.items()]}
    if isinstance(value, set | frozenset):
        return {
            "frozenset" if isinstance(value, frozenset) else "set": encode(sorted(value, key=repr), members)
        }
    if isinstance(value, bytes):
        return {"bytes": value.hex()}
    if isinstance(value, pd.Period):
        return {"period": [value.ordinal, value.freqstr]}
    if isinstance(value, np.ndarray) and value.dtype.hasobject:
        return encode(value.tolist(), members)
    if isinstance(value, pd.Interval):
        return {"interval": encode([value.left, value.right, value.closed], members)}
    if isinstance(value, np.ndarray | pd.DataFrame):
        kind, buffer = "npy" if isinstance(value, np.ndarray) else "parquet", io.BytesIO()
        if isinstance(value, np.ndarray):
            np.save(buffer, value, allow_pickle=False)
        else:
            value.to_parquet(buffer, index=False)
        members[name := f"{len(members)}.{kind}"] = buffer.getvalue()
        return {kind: name}
    for tag, (kind, _) in _TEXTUAL.items():
        if isinstance(value, kind):
            return {tag: str(value)}
    kind_name = type(value).__name__
    warn(DataWarning(f"A file can't hold values of type {kind_name}, so they were stored as text."))
    return str(value)


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return [_decode(item, archive) for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    content = _decode(content, archive)
    if tag == "npy":
        return _array(archive.read(content))
    if tag == "parquet":
        raw = archive.read(content)
        return read_parquet(io.BytesIO(raw), content, len(raw))
    plain_types: dict[str, Any] = {
        "tuple": tuple,
        "mapping": dict,
        "set": set,
        "frozenset": frozenset,
        "bytes": bytes.fromhex,
        "period": lambda v: pd.Period(ordinal=v[0], freq=v[1]),
        "interval": lambda v: pd.Interval(*v),
        "absent": {"<NA>": pd.NA, "NaT": pd.NaT}.get,
    }
    return plain_types[tag](content) if tag in plain_types else _TEXTUAL[tag][1](content)


def _array(raw: bytes) -> Any:
    """An array, once its header is known to claim no more than the member holds."""
    stream = io.BytesIO(raw)
    np.lib.format.read_magic(stream)
    shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    if math.prod(shape) * dtype.itemsize > len(raw):
        raise ValueError("an array is shorter than its header says")
    return np.load(io.BytesIO(raw), allow_pickle=False)


def write(path: Path, kind: str, version: int, content: Mapping[str, Any]) -> None:
    members: dict[str, bytes] = {}
    manifest = {
        "format": kind,
        "version": version,
        "written_by": __version__,
        "content": encode(content, members),
    }
    members[MANIFEST] = json.dumps(manifest, allow_nan=False).encode()
    # Data so regular that the reader would take their compression for an attack are stored as they are.
    for compression in (zipfile.ZIP_DEFLATED, zipfile.ZIP_STORED):
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w", compression, compresslevel=1) as archive:
            for name, raw in members.items():
                archive.writestr(name, raw)
        if sum(map(len, members.values())) <= limits.UNPACK_ALLOWANCE + limits.UNPACK_RATIO * buffer.tell():
            break
    limits.check_size(
        f"Bytes in {path.name}", sum(map(len, members.values())), limits.UNPACKED_BYTES, "Lower m."
    )
    with atomically(path) as stream:
        stream.write(buffer.getbuffer())


def kind_of(path: Path) -> str | None:
    """The format of a file that miscr wrote, or None for any other file."""
    try:
        with zipfile.ZipFile(path) as archive:
            limits.check_unpacked(path.name, archive.getinfo(MANIFEST).file_size, path.stat().st_size)
            return str(json.loads(archive.read(MANIFEST))["format"])
    except (OSError, ValueError, KeyError, TypeError, zipfile.BadZipFile):
        return None


def read(path: Path, kind: str, version: int) -> dict[str, Any]:
    """The content of a file of this kind, in this version of its format or an earlier one."""
    with reading(path), zipfile.ZipFile(path) as archive:
        limits.check_unpacked(
            path.name, sum(member.file_size for member in archive.infolist()), path.stat().st_size
        )
        manifest = json.loads(archive.read(MANIFEST)) if MANIFEST in archive.namelist() else {}
        if manifest.get("format") != kind:
            raise MiscrError(f"{path.name} is not a file of {kind}. Check the path.")
        if manifest["version"] > version:
            raise MiscrError(
                f"{path.name} has format version {manifest['version']}, from miscr {manifest['written_by']}, "
                f"which is newer than this one reads ({version}). Upgrade miscr."
            )
        return _decode(manifest["content"], archive)
