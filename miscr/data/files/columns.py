"""Give text columns their types, and resolve or refuse what is ambiguous."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from miscr.data.files import missing, spellings
from miscr.data.files.layout import tidy
from miscr.data.partial_dates import year_and_month
from miscr.data.variables import as_list
from miscr.data.vocabulary import means_unknown, words_of
from miscr.errors import DataWarning, MiscrError, check_choice, check_type, listing, warn
from miscr.numerics.arrays import Array

MISSING = ["", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "Blank(s)"]


_MEASURE = re.compile(
    r"(age|edad|alder|alter|idade|leeftijd|\u00e2ge)\w{0,8}|\w*(months?|days|years?|time)|mos?|mon|mm|yrs?|yy"
    r"|surv\w*|fu|duration|size|weight|height|bmi|psa|count|nodes?|dose|diameter|thickness"
)
_CODE = re.compile(
    r"id|code|icd\w*|flag|zip|fips|agency|agent|group|grp|agegrp|agegroup|cat|status|type|site"
)


class StrayWords(MiscrError):
    """Some `columns` of numbers or dates hold other text too."""

    def __init__(self, message: str, columns: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.columns = list(columns)


@dataclass(frozen=True)
class Options:
    """What the user said about the file; `read_table` documents it.

    With `ranges`, "110+" and "1-4" may stand among numbers.
    """

    missing: Any = None
    text: tuple[str, ...] = ()
    numbers: tuple[str, ...] = ()
    labels: bool = True
    header: int | None = None
    skip: tuple[int, ...] = ()
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    ranges: bool = False

    def __post_init__(self) -> None:
        check_choice("decimal", self.decimal, [None, ".", ","])
        check_choice("dayfirst", self.dayfirst, [None, True, False])
        check_type("header=", self.header, Integral | None, "the number of a line")
        for line in self.skip:
            check_type("skip=", line, Integral, "the numbers of lines")
        for option in ("encoding", "delimiter"):
            check_type(f"{option}=", getattr(self, option), str | None, "text")

    def missing_in(self, name: str) -> list[Any]:
        return as_list(self.missing.get(name) if isinstance(self.missing, Mapping) else self.missing)


def names_a_measurement(name: str) -> bool:
    words = words_of(name)
    return any(map(_MEASURE.fullmatch, words)) and not any(map(_CODE.fullmatch, words))


class TextColumn:
    """A column as its distinct texts, and each row's position among them (-1 if missing)."""

    def __init__(self, name: str, column: pd.Series, options: Options) -> None:
        self.name, self.lines, self.options = name, column.index, options
        codes, raw = pd.factorize(column)
        texts = pd.Series([tidy(text) for text in raw.tolist()], dtype="string[pyarrow]")
        is_text = name in options.text
        self.is_measurement = not is_text and (name in options.numbers or names_a_measurement(name))
        absent = texts.isin([""] if is_text else MISSING).to_numpy(dtype=bool)
        absent = absent | missing.marked_texts(texts, options.missing_in(name), exact=is_text)
        if self.is_measurement and spellings.is_padded(texts[~absent]):
            absent = absent | self._unknown_among_numbers(texts.mask(absent))
        recode, distinct = pd.factorize(texts.mask(absent))
        self.codes, self.texts = np.append(recode, -1)[codes], pd.Series(distinct)
        self.counts = np.bincount(self.codes + 1, minlength=len(distinct) + 1)[1:]

    def _unknown_among_numbers(self, texts: pd.Series) -> Array:
        """SEER writes "Unknown" among its padded months. It is missing, if the rest are all numbers."""
        words = (texts.notna() & ~texts.str.fullmatch("[0-9.]+").fillna(False)).to_numpy(dtype=bool)
        if not words.any() or not all(map(means_unknown, texts[words])):
            return np.zeros(len(texts), dtype=bool)
        warn(
            DataWarning(
                f"Column {self.name!r} holds numbers, so {listing(texts[words])} was read as missing."
            )
        )
        return words

    @property
    def is_code(self) -> bool:
        """Whether the digits would not survive as numbers."""
        if spellings.is_too_long(self.texts):
            return True
        return spellings.is_padded(self.texts) and not self.is_measurement

    @cached_property
    def readings(self) -> dict[str, pd.Series]:
        """The numbers under each decimal mark."""
        point = spellings.numbers(self.texts, ".")
        plain = point.notna().all() and not self.texts.str.contains("[.,]").any()
        return {".": point, ",": point if plain else spellings.numbers(self.texts, ",")}

    @cached_property
    def marks(self) -> list[str]:
        """The decimal marks under which every text is a number."""
        if self.name in self.options.text or self.is_code:
            return []
        return [mark for mark, values in self.readings.items() if values.notna().all()]

    @cached_property
    def dates(self) -> list[dict[str, str] | None]:
        """The parts of each date, if the column is mostly dates."""
        sample = self.texts.iloc[:200]
        found = np.array([spellings.date_parts(text) is not None for text in sample], dtype=bool)
        if found.any():  # beside whole dates, "2011-11" is a date too
            found |= np.array([year_and_month(text) is not None for text in sample], dtype=bool)
        if self.name in self.options.text or self.counts[:200][found].sum() <= self.counts[:200].sum() / 2:
            return []
        return [spellings.date_parts(text) for text in self.texts]

    @cached_property
    def orders(self) -> set[bool]:
        """What the column proves about its order: True for day first, False for month first."""
        pairs = [(int(p["a"]), int(p["b"])) for p in self.dates if p and "a" in p]
        return {a > 12 for a, b in pairs if min(a, b) <= 12 < max(a, b)}

    def cite(self, flagged: Any) -> str:
        """The flagged texts and their lines."""
        flagged = np.asarray(flagged, dtype=bool)
        lines = self.lines[np.append(flagged, False)[self.codes]]
        return f"{listing(self.texts[flagged], 5)} (line{'s' * (len(lines) > 1)} {listing(lines, 5)})"

    def spread(self, values: Any) -> pd.Series:
        """One value for each row, from one for each text."""
        return pd.Series(pd.Series(values).array.take(self.codes, allow_fill=True)).infer_objects()

    def as_numbers(self, file_marks: set[str], usual: str | None) -> pd.Series:
        mark = self.options.decimal or self.marks[0]
        if mark not in self.marks:
            cited = self.cite(self.readings[mark].isna())
            raise MiscrError(f"Column {self.name!r}: {cited} does not fit decimal={mark!r}. Correct either.")
        differ = self.readings["."] != self.readings[","]
        if len(self.marks) == 2 and differ.any() and not self.options.decimal:
            commas = self.texts.str.contains(",", regex=False).any()
            known = next(iter(file_marks)) if len(file_marks) == 1 else usual
            doubt = f"Column {self.name!r}: {self.cite(differ)} could have decimals or thousands."
            if commas and len(file_marks) != 1:
                raise MiscrError(f"{doubt} Give decimal=',' or decimal='.'.")
            mark = known or "."
            if known is None or (mark == ",") != commas:
                message = f"{doubt} The decimal mark was taken to be {mark!r}; if not, give decimal=."
                warn(DataWarning(message, topic=f"decimal mark of {self.name}"))
        values = self.readings[mark]
        if np.isinf(values).any():
            raise MiscrError(
                f"Column {self.name!r}: {self.cite(np.isinf(values))} overflows. List it in text=."
            )
        column = self.spread(values.mask(values.isin(missing.as_numbers(self.options.missing_in(self.name)))))
        whole = column.notna().all() and not (values % 1).any() and values.abs().max() < 2**53
        return column.astype(np.int64) if whole else column

    def as_dates(self, file_orders: set[bool]) -> pd.Series:
        dayfirst, parts = self.options.dayfirst, [p for p in self.dates if p]
        open_order = [bool(p and "a" in p and int(p["a"]) != int(p["b"])) for p in self.dates]
        if dayfirst is None and any(open_order):
            orders = self.orders or file_orders or {True for p in parts if p.get("sep") == "."}
            if len(orders) != 1:
                raise MiscrError(
                    f"Column {self.name!r}: can't tell if {self.cite(open_order)} has the day or the month "
                    "first. Give dayfirst=True or dayfirst=False, and write all dates one way."
                )
            dayfirst = next(iter(orders))
            if not self.orders:
                order = "day" if dayfirst else "month"
                warn(
                    DataWarning(
                        f"Column {self.name!r} was read with the {order} first; if not, give dayfirst=."
                    )
                )
        dates = [spellings.date_of(p, bool(dayfirst)) if p else None for p in self.dates]
        if None in dates:
            return self._as_partial_dates(dates)
        column = self.spread(np.array(dates, dtype="datetime64[s]"))
        column = missing.without_marks(column, self.options.missing_in(self.name))
        if any(len(p["y"]) == 2 for p in parts):
            span = f"{column.min().year} to {column.max().year}"
            warn(DataWarning(f"Column {self.name!r} has two-digit years, read as {span}. Check the century."))
        return column

    def _as_partial_dates(self, dates: list[dt.datetime | None]) -> pd.Series:
        """Year-month-day text, as far as it is known. Only a cohort's other dates can place such a date."""
        texts: list[str | None] = []
        for text, date in zip(self.texts, dates, strict=True):
            if date is not None:
                texts.append(date.isoformat().removesuffix("T00:00:00"))
            elif (parts := year_and_month(text)) is not None:
                texts.append(f"{parts[0]}" if parts[1] is None else f"{parts[0]}-{parts[1]:02}")
            else:
                texts.append(None)
        if None in texts:
            raise StrayWords(
                f"Column {self.name!r} holds dates, but {self.cite([text is None for text in texts])} is "
                "none. Correct it, list it in missing=, or list the column in text=."
            )
        message = (
            f"Column {self.name!r}: {self.cite([date is None for date in dates])} lacks the day or month."
        )
        warn(DataWarning(f"{message} The column stays text, from which miscr.Cohort takes midpoints."))
        return self.spread(texts)

    def as_labels(self) -> pd.Series:
        if self.name in self.options.text:
            return self.spread(self.texts.tolist())
        folded = (
            self.texts.str.normalize("NFKC")
            .str.lower()
            .str.replace(r"\s+", " ", regex=True)
            .str.replace(r"([a-z]{2})\.$", r"\1", regex=True)
        )
        if folded.isin(["true", "false"]).all():
            column = self.spread((folded == "true").astype("boolean"))
            return column if column.hasnans else column.astype(bool)
        if not (self.options.ranges and self.texts.str.match(r"<?[0-9]").all()):
            self._check_stray_words()
        texts = self.texts
        if folded.duplicated().any():
            commonest = pd.Series(self.counts).groupby(folded).transform("idxmax")
            texts = self.texts[commonest].reset_index(drop=True)
            changed = texts != self.texts
            message = f"Column {self.name!r}: {self.cite(changed)} was read as {listing(texts[changed], 5)}."
            warn(DataWarning(f"{message} To keep such spellings apart, list the column in text=."))
        return self.spread(texts.tolist())

    def _check_stray_words(self) -> None:
        point, comma = self.readings["."].notna(), self.readings[","].notna()
        numeric = point if point.sum() >= comma.sum() else comma
        insisted = self.name in self.options.numbers
        mostly_words = self.counts[numeric].sum() < self.counts.sum() / 2
        if numeric.all() or (not insisted and (mostly_words or self.is_code)):
            return
        problem = f"Column {self.name!r} holds numbers, but also {self.cite(~numeric)}."
        remedy = "Correct these, list them in missing=, or list the column in text=."
        clearly_numbers = (point | comma).all() or numeric.sum() > max(12, 2 * (~numeric).sum())
        if insisted or (clearly_numbers and not spellings.is_padded(self.texts)):
            raise StrayWords(f"{problem} {remedy}")
        warn(DataWarning(f"{problem} It was kept as text. {remedy}"))


def typed(frame: pd.DataFrame, options: Options, usual_mark: str | None) -> pd.DataFrame:
    """Numbers, dates, booleans and labels. One column's decimal mark or date order can settle another's."""
    columns = [TextColumn(name, frame[name], options) for name in frame.columns]
    marks = {c.marks[0] for c in columns if len(c.marks) == 1}
    orders = set().union(*(c.orders for c in columns))
    out, problems = {}, {}
    for column in columns:
        try:
            if column.marks:
                out[column.name] = column.as_numbers(marks, usual_mark)
            elif column.dates:
                out[column.name] = column.as_dates(orders)
            else:
                out[column.name] = column.as_labels()
        except MiscrError as error:
            problems[column.name] = error
    message = "\n".join(map(str, problems.values()))
    if not all(isinstance(error, StrayWords) for error in problems.values()):
        raise MiscrError(message)
    if problems:
        raise StrayWords(message, list(problems))
    return pd.DataFrame(out)
