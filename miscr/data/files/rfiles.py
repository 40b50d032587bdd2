"""R's .rds and .rda files: data frames, and the survival package's rate tables.

rdata parses the file. Only vectors and lists are taken from its tree, so the functions that an R object may
hold are never looked at.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from miscr.data.dates import DAYS_PER_YEAR, from_seconds
from miscr.data.files.formats import Source
from miscr.errors import DataWarning, MiscrError, check_choice, listing, warn

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_ORIGIN = "1970-01-01"
_BASE_ENVIRONMENT = 241
_UNKNOWN_TO_RDATA = (250, 252)
"""R's codes for its base namespace and for an unbound value."""


class _Tree:
    """Reads values off the parsed objects."""

    def __init__(self, encoding: str | None) -> None:
        self.encoding = encoding

    def pairs(self, node: Any) -> Iterator[tuple[str, Any]]:
        while node is not None and node.info.type.name == "LIST":
            symbol = node.tag.referenced_object or node.tag
            yield str(self.text(symbol.value)), node.value[0]
            node = node.value[1]

    def text(self, node: Any) -> str | None:
        if node.value is None:
            return None
        marked_latin1 = node.info.gp & 4
        try:
            return node.value.decode("cp1252" if marked_latin1 else self.encoding or "utf-8")
        except UnicodeDecodeError:
            raise MiscrError(
                "The R file has text that is not UTF-8. Give encoding=, such as 'cp1252'."
            ) from None

    def attribute(self, node: Any, name: str) -> Any:
        found = dict(self.pairs(node.attributes)).get(name)
        return None if found is None else self.values(found)

    def classes(self, node: Any) -> list[str]:
        return self.attribute(node, "class") or []

    def values(self, node: Any) -> Any:
        """Text as a list, numbers as floats with NaN for NA, and a list's items as they were parsed."""
        kind = node.info.type.name
        if kind == "STR":
            return [self.text(item) for item in node.value]
        if kind in ("INT", "REAL", "LGL"):
            numbers = np.ma.filled(np.ma.asarray(node.value).astype(float), np.nan)
            return np.where(np.isnan(numbers), np.nan, numbers)  # arithmetic on R's own NA gives a warning
        return node.value if kind == "VEC" else None


def _parse(raw: bytes, kind: str) -> Any:
    from rdata.parser import parse_data

    try:
        return parse_data(raw, extension=kind).object
    except ValueError as error:
        if not str(error).startswith(tuple(f"{code} is not" for code in _UNKNOWN_TO_RDATA)):
            raise
    return _parse_with_functions(raw[raw.index(b"X\n\0\0\0") + 2 :])


def _parse_with_functions(raw: bytes) -> Any:
    """rdata lacks two codes that can occur within a function, such as the `summary` of `survexp.us`.

    They are read as the base environment. None of the three has any content.
    """
    from rdata.parser import DEFAULT_ALTREP_MAP
    from rdata.parser._xdr import ParserXDR

    class Parser(ParserXDR):
        def parse_R_object(self, *context: Any, **options: Any) -> Any:
            start = self.file.tell()
            if int.from_bytes(self.file.read(4), "big") in _UNKNOWN_TO_RDATA:
                self.file.seek(start)
                self.file.write(_BASE_ENVIRONMENT.to_bytes(4, "big"))
            self.file.seek(start)
            return super().parse_R_object(*context, **options)

    parser = Parser(memoryview(raw), expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP)
    return parser.parse_all().object


def read_r(source: Source, encoding: str | None) -> tuple[pd.DataFrame, dict[str, dict[Any, str]]]:
    """The table, and the value labels of any columns that haven has labelled."""
    tree = _Tree(encoding)
    top = _parse(source.path.read_bytes(), source.kind)
    objects = dict(tree.pairs(top)) if source.kind == ".rda" else {source.sheet or source.name: top}
    tables = {n: node for n, node in objects.items() if {"data.frame", "ratetable"} & set(tree.classes(node))}
    if not tables:
        raise MiscrError(f"{source.name} holds no data frame or rate table. Save one with saveRDS().")
    if source.sheet is None and len(tables) > 1:
        raise MiscrError(f"{source.name} holds several tables: {listing(tables, 20)}. Name one in sheet=.")
    name = next(iter(tables)) if source.sheet is None else source.sheet
    check_choice("sheet", name, tables)
    if "ratetable" in tree.classes(tables[name]):
        return _rate_table(tree, tables[name]), {}
    return _data_frame(tree, tables[name], source.name)


def _data_frame(tree: _Tree, node: Any, file: str) -> tuple[pd.DataFrame, dict[str, dict[Any, str]]]:
    names = tree.attribute(node, "names") or []
    if len(set(names)) < len(names):
        raise MiscrError(f"{file} has more than one column of the same name. Rename them in R.")
    columns, labels = {}, {}
    for name, vector in zip(names, node.value, strict=True):
        shape = tree.attribute(vector, "dim")
        if vector.info.type.name not in ("STR", "INT", "REAL", "LGL") or (
            shape is not None and np.prod(shape[1:]) > 1
        ):
            warn(DataWarning(f"{file}: column {name!r} is a list or a matrix, and was left out."))
            continue
        columns[name] = _column(tree, vector)
        if (labelled := dict(tree.pairs(vector.attributes)).get("labels")) is not None:
            labels[name] = dict(zip(tree.values(labelled), tree.attribute(labelled, "names"), strict=True))
    row_names = tree.attribute(node, "row.names")
    if isinstance(row_names, list) and not all(str(name).isdecimal() for name in row_names):
        columns.setdefault("row_names", pd.Series(row_names))
    return pd.DataFrame(columns), labels


def _column(tree: _Tree, vector: Any) -> pd.Series:
    values, classes = tree.values(vector), tree.classes(vector)
    if "factor" in classes:
        levels = tree.attribute(vector, "levels")
        known = [level for level in levels if level is not None]
        labels = pd.Series(values - 1).map(dict(enumerate(levels)))
        return labels.astype(pd.CategoricalDtype(known, ordered="ordered" in classes))
    if "Date" in classes:
        return from_seconds(values * _SECONDS["days"], _ORIGIN)
    if "POSIXct" in classes:
        zone = (tree.attribute(vector, "tzone") or [""])[0] or "UTC"
        return from_seconds(values, _ORIGIN).dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)
    if "difftime" in classes:
        return pd.to_timedelta(pd.Series(values * _SECONDS[tree.attribute(vector, "units")[0]]), unit="s")
    if "integer64" in classes:  # the bits of each double are an integer's, and the least of them is NA
        whole = np.asarray(vector.value, dtype=float).view(np.int64)
        return pd.Series(whole, dtype="Int64").mask(whole == np.iinfo(np.int64).min)
    if vector.info.type.name == "LGL":
        flags = pd.Series(values).astype("boolean")
        return flags if flags.hasnans else flags.astype(bool)
    return pd.Series(values, dtype=object if isinstance(values, list) else float)


def _rate_table(tree: _Tree, node: Any) -> pd.DataFrame:
    """One row for each cell. R has ages in days and rates per day; here they are in years."""
    attributes = dict(tree.pairs(node.attributes))
    names = tree.attribute(node, "dimid") or tree.attribute(attributes["dimnames"], "names")
    kinds = tree.attribute(node, "type")
    axes, days_per_year = {}, DAYS_PER_YEAR
    for j, name in enumerate(names):
        cuts = tree.values(attributes["cutpoints"].value[j])
        if cuts is None:
            axes[name] = tree.values(attributes["dimnames"].value[j])
        elif name == "year" or (kinds is not None and kinds[j] >= 3):
            axes["year"] = _years(cuts, tree.classes(attributes["cutpoints"].value[j]))
        else:
            axes["age"] = np.round(cuts / DAYS_PER_YEAR).astype(int)
            if cuts[-1] > 0 and abs(cuts[-1] / axes["age"][-1] - DAYS_PER_YEAR) < 0.02:
                days_per_year = cuts[-1] / axes["age"][-1]  # relsurv's year is 365.241 days
    backwards = list(axes)[::-1]  # in R the first index runs fastest
    cells = pd.MultiIndex.from_product([axes[name] for name in backwards], names=backwards)
    return cells.to_frame(index=False).assign(rate=tree.values(node) * days_per_year)


def _years(cuts: Any, classes: list[str]) -> list[int]:
    """Calendar years from R's dates, or from the older count of days since 1960."""
    origin = dt.date(1970, 1, 1) if {"Date", "POSIXct"} & set(classes) else dt.date(1960, 1, 1)
    days = cuts / _SECONDS["days"] if "POSIXct" in classes else cuts
    return [(origin + dt.timedelta(days=float(day) + 2)).year for day in days]
