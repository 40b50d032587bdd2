"""A DataFrame as storable values, with its dtypes, labels and index."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from miscr.data.arrow import with_arrow, without_arrow


def _pack_column(column: pd.Series) -> dict[str, Any]:
    """The values, and the exact type of an Arrow-backed column, which pandas can't always name."""
    packed = _pack_values(without_arrow(column))
    if isinstance(column.dtype, pd.ArrowDtype):
        import pyarrow as pa

        schema = pa.schema({"values": column.dtype.pyarrow_dtype})
        packed["arrow"] = np.frombuffer(schema.serialize(), np.uint8)
    return packed


def _unpack_column(packed: dict[str, Any]) -> pd.Series:
    if "arrow" not in packed:
        return _unpack_values(packed)
    import pyarrow as pa

    return with_arrow(_unpack_values(packed), pa.ipc.read_schema(pa.py_buffer(packed["arrow"]))[0].type)


def _pack_values(column: pd.Series) -> dict[str, Any]:
    """Parquet keeps typed columns. It would change or refuse categories and objects, so those go by label."""
    column = column.reset_index(drop=True)
    if isinstance(column.dtype, pd.CategoricalDtype):
        categories = _pack_column(pd.Series(column.cat.categories))
        return {"codes": column.cat.codes.to_numpy(), "categories": categories, "ordered": column.cat.ordered}
    if column.dtype == object or column.dtype.kind in "cSV" or column.dtype == np.longdouble:
        return _pack_objects(column)
    frame = (column.astype(np.float32) if column.dtype == np.float16 else column).to_frame("values")
    frame.attrs = {}
    return {"table": frame, "dtype": str(column.dtype)}


def _pack_objects(column: pd.Series) -> dict[str, Any]:
    position: dict[Any, tuple[int, Any]] = {}
    codes = []
    for value in column:
        # NumPy prints only the ends of a long array.
        spelt = value.tolist() if isinstance(value, np.ndarray) else value
        codes.append(position.setdefault((type(value), repr(spelt)), (len(position), value))[0])
    packed = {"codes": np.array(codes, dtype=np.int32), "objects": [value for _, value in position.values()]}
    if column.dtype.kind == "c":
        return packed | {"dtype": str(column.dtype)}
    return packed


def _unpack_values(packed: dict[str, Any]) -> pd.Series:
    if "categories" in packed:
        categories = pd.Index(_unpack_column(packed["categories"])).rename(None)
        return pd.Series(pd.Categorical.from_codes(packed["codes"], categories, packed["ordered"]))
    if "objects" in packed:
        objects = pd.Series(packed["objects"], dtype=packed.get("dtype", object))
        return objects.take(packed["codes"]).reset_index(drop=True)
    column = packed["table"]["values"]
    if column.dtype.kind in "mM" or packed["dtype"] == "float16":  # Parquet lacks that, and a unit of seconds
        return column.astype(packed["dtype"])
    return column


def pack_frame(frame: pd.DataFrame) -> dict[str, Any]:
    index = frame.index
    levels = [_pack_column(pd.Series(index.get_level_values(j))) for j in range(index.nlevels)]
    return {
        "columns": {name: _pack_column(column) for name, column in frame.items()},
        "index": [index.start, index.stop, index.step] if isinstance(index, pd.RangeIndex) else tuple(levels),
        "index_names": list(index.names),
        "notes": [str(note) for note in frame.attrs.get("notes", [])],
    }


def unpack_frame(packed: dict[str, Any]) -> pd.DataFrame:
    frame = pd.DataFrame({name: _unpack_column(column) for name, column in packed["columns"].items()})
    if isinstance(packed["index"], list):
        index = pd.RangeIndex(*packed["index"])
    else:
        levels = [_unpack_column(level) for level in packed["index"]]
        index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0])
    frame.index = index.set_names(packed["index_names"])
    if packed["notes"]:
        frame.attrs["notes"] = packed["notes"]
    return frame
