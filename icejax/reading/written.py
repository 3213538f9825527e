"""Columns of numbers or labels, read with one decimal mark and one unit."""

import re
from collections.abc import Sequence

import numpy as np

from icejax.data.columns import Floats
from icejax.errors import RowError
from icejax.reading.flags import is_non_detect
from icejax.reading.labels import MONEY, Label, parse_label
from icejax.reading.numerals import (
    LONGEST_NUMERAL,
    Numeral,
    Sighting,
    is_blank,
    presumed_mark,
    shown_mark,
)
from icejax.reading.plain import Plain, plain_numbers
from icejax.reading.table import Cells, Rows, distinct, text_cells

_SHARES = re.compile(r"w(eight|t|gt|$)|gewicht|poids|peso|share|prop|perc|pct|rate|%", re.I)
_LIMITS = (
    f"a number may have up to {LONGEST_NUMERAL} characters and a size under 1e308; correct it, or "
    "write Inf for an open end"
)
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_MANGLED = re.compile(rf"\d{{4}}-\d\d-\d\d.*|\d+-({_MONTHS})|({_MONTHS})-\d+", re.I)


class Written:
    """A column parsed as far as it can be before the decimal mark is known.

    Plain numbers are converted in bulk. Every other text is parsed once however often it
    occurs: `texts`, `labels` and `first_rows` describe those, and `codes` maps `rows` to them.
    `role` is "ends", "times", "counts" or other "numbers"; or, where a cell may be a range,
    "labels", "bands" (of tests) or "values" (which may be non-detects).
    """

    def __init__(self, name: str, cells: Cells, role: str) -> None:
        self.name, self.role, self.decimal = name, role, "."
        if cells.dtype.kind == "M":
            cells = text_cells(cells.astype("datetime64[us]").tolist())
        self._plain = plain_numbers(cells)
        if cells.dtype.kind == "f":
            self._plain.values[:], self._plain.found[:] = cells, True
            cells = np.empty(0, "S1")
        else:
            self._plain.found[_witnesses(self._plain)] = False
        self.rows = np.flatnonzero(~self._plain.found)
        self.texts, first, self.codes = distinct(
            cells if len(self.rows) == len(cells) else cells[self.rows]
        )
        self.first_rows: list[int] = self.rows[first].tolist()
        money = any(map(MONEY.search, self.texts))
        self.labels = [self._parse(k, money) for k in range(len(self.texts))]
        self.sightings = [
            Sighting(end, row, text, name)
            for label, row, text in zip(self.labels, self.first_rows, self.texts, strict=True)
            if label
            for end in (label.low, label.high)
            if end
        ]

    @property
    def holds_a_number(self) -> bool:
        """False for a column of blanks."""
        return any(self.labels) or bool(np.any(self._plain.found & ~np.isnan(self._plain.values)))

    def label_ends(self) -> tuple[Floats, Floats]:
        """The ends of each of `labels`, NaN where they are open."""
        ends = [
            (self._value(k, label.low), self._value(k, label.high)) if label else (np.nan, np.nan)
            for k, label in enumerate(self.labels)
        ]
        low, high = np.array(ends).reshape(-1, 2).T
        return low, high

    def spread(self, ends: Floats) -> Floats:
        """A value for every row, from the plain numbers and one value for each of `labels`."""
        if len(self.rows) == len(self._plain.values):
            return ends[self.codes]
        values = self._plain.values.copy()
        grouped = self._plain.doubtful & (self._plain.marks != ord(self.decimal))
        values[grouped] = np.round(values[grouped] * 1000)
        values[self.rows] = ends[self.codes]
        return values

    def numbers(self) -> Floats:
        """Every row's number, NaN where it is blank."""
        return self.spread(self.label_ends()[0])

    def strictly_below(self) -> np.ndarray:
        """Whether each row is written like "<5", or as a word for a non-detect."""
        pairs = zip(self.labels, self.texts, strict=True)
        return self._of_rows([x.excludes_high if x else is_non_detect(text) for x, text in pairs])

    def at_least(self) -> np.ndarray:
        """Whether each row is written like ">=5"."""
        return self._of_rows([bool(x and not (x.high or x.excludes_low)) for x in self.labels])

    def _of_rows(self, of_texts: list[bool]) -> np.ndarray:
        found = np.zeros(len(self._plain.values), bool)
        found[self.rows] = np.array(of_texts, bool)[self.codes]
        return found

    def refuse(self, index: int, problem: str) -> RowError:
        """The error for one of `texts`."""
        text = self.texts[index]
        shown = repr(text if len(text) < 80 else text[:77] + "...") if text else "nothing"
        return RowError(self.first_rows[index], f"has {shown} in {self.name!r}, {problem}")

    def _parse(self, index: int, money: bool) -> Label | None:
        text = self.texts[index]
        label = parse_label(text, money)
        if label and not all(end.decimal_marks() for end in (label.low, label.high) if end):
            label = None
        if label and (label.is_number or self.role in ("labels", "bands", "values")):
            return label
        if self.role == "values" and is_non_detect(text):
            return None
        if is_blank(text) and self.role not in ("counts", "labels"):
            return None
        raise self.refuse(index, _complaint(text, label, self.role))

    def _value(self, index: int, end: Numeral | None) -> float:
        value = np.nan if end is None else end.value(self.decimal)
        if value is None:
            problem = f"which is not a number with decimal={self.decimal!r}; correct one of them"
            raise self.refuse(index, problem)
        if end and end.digits != "inf" and np.isinf(value):
            raise self.refuse(index, f"which is too large: {_LIMITS}")
        return value


def settle_marks(columns: Sequence[Written], decimal: str | None, delimiter: str) -> None:
    """Give each column its decimal mark: as passed, as it shows, or as its neighbours show."""
    shown = [decimal or shown_mark(column.sightings) for column in columns]
    elsewhere = set(shown) - {None}
    agreed = elsewhere.pop() if len(elsewhere) == 1 else None
    for column, mark in zip(columns, shown, strict=True):
        are_counts = column.role == "counts" and not _SHARES.search(column.name)
        alike = [seen for other in columns if other.role == column.role for seen in other.sightings]
        column.decimal = mark or agreed or presumed_mark(alike, delimiter, are_counts)


def check_units(columns: Sequence[Written]) -> None:
    """Refuse a mix such as months and years, since units are not converted."""
    units: set[str] = set()
    for column in columns:
        for index, label in enumerate(column.labels):
            units |= label.units if label else set()
            if len(units) > 1:
                mix = " and ".join(sorted(units))
                raise column.refuse(index, f"so the table mixes {mix}; convert it to one unit")


def _witnesses(plain: Plain) -> Rows:
    """One row each like 5, 1.5, 1.234 and 1.000, for either mark: enough to settle the mark."""
    kinds = [plain.found & (plain.marks == 0)]
    for mark in b".,":
        marked = plain.found & (plain.marks == mark)
        if marked.any():
            doubtful = marked & plain.doubtful
            whole = doubtful & (plain.values == np.floor(plain.values))
            kinds += [marked & ~doubtful, doubtful, whole]
    return np.array([kind.argmax() for kind in kinds if kind.any()], np.intp)


def _complaint(text: str, label: Label | None, role: str) -> str:
    if len(text) > LONGEST_NUMERAL:
        return f"which has {len(text):,} characters: {_LIMITS}"
    if text.startswith("="):
        return "a formula with no saved result; open the workbook in a spreadsheet and save it"
    if role == "counts":
        return "which is not a count; correct it, or write 0 to ignore the row"
    if role == "times":
        return "which is not one time; correct it, or write the two ends in columns of their own"
    if role == "numbers":
        return "which is not a plain number; correct it"
    if role == "ends":
        if re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", text):
            return "which may or may not be negative; write it as a plain number, such as -5"
        if label:
            return "which is not one number; write one end per column, or pass it as interval="
        return "which is not a number; correct it, or leave it blank for an open end"
    if _MANGLED.fullmatch(text):
        return "which is a date; if a spreadsheet made it from a range, retype that as '5 to 14'"
    return (
        "which is not a number or a range; write it like 12, 10-20, <5, 65+ or (0, 5], "
        "or remove the row"
    )
