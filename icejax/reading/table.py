"""What files and data frames have in common: named columns of cells."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from icejax.data.columns import is_absent
from icejax.errors import DataError, RowError

# Floats, datetime64, or UTF-8 text (fixed-width bytes, or objects when some cell is long).
# A pandas column of intervals has shape (rows, 2).
Cells = NDArray[Any]
Rows = NDArray[np.intp]

LONGEST_FIXED_CELL = 64


@dataclass(frozen=True)
class Table:
    """Columns are fetched on demand, so that those not used cost nothing and cannot fail."""

    names: Sequence[str]
    rows: Rows  # of the file or the frame
    fetch: Callable[[int, Rows], Cells]
    locate: Callable[[int], str]
    delimiter: str = ""  # a hint at the decimal mark

    def column(self, index: int) -> Cells:
        return self.fetch(index, self.rows)

    def place(self, row: int) -> str:
        """A row as the user would look for it, such as "line 7"."""
        return self.locate(self.rows[row])

    def keeping(self, rows: Rows | slice) -> "Table":
        return replace(self, rows=self.rows[rows])


@contextmanager
def naming_lines(table: Table) -> Iterator[None]:
    try:
        yield
    except RowError as error:
        raise DataError(f"{table.place(error.row)} {error.problem}") from None


def as_text(value: object) -> str:
    """Write a typed value so that it reads back the same under any decimal mark."""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if is_absent(value):
        return ""
    if isinstance(value, timedelta | np.timedelta64):
        value = value / np.timedelta64(1, "D")
    if isinstance(value, float | np.floating | Decimal):
        text = repr(float(value)).removesuffix(".0")
        return f"{text}e0" if "." in text and "e" not in text else text
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value.isoformat() if isinstance(value, date) else str(value)


def text_cells(values: Sequence[object]) -> Cells:
    """A column of text from values of any type."""
    cells = [as_text(value).strip().encode(errors="replace") for value in values]
    fits = max(map(len, cells), default=0) <= LONGEST_FIXED_CELL
    return np.array(cells, dtype="S" if fits else object)


def distinct(cells: Cells) -> tuple[list[str], Rows, Rows]:
    """The different texts in order of appearance, each one's first row, and each row's text."""
    keys = cells if cells.dtype == object else _hashes(_words(cells))
    ordered = np.sort(keys)
    values = np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])
    codes = np.searchsorted(values, keys)
    first = np.full(len(values), len(cells))
    np.minimum.at(first, codes, np.arange(len(cells)))
    if cells.itemsize > 8 and (_words(cells[first]).take(codes, axis=0) != _words(cells)).any():
        return distinct(cells.astype(object))  # two texts share a hash
    order = np.argsort(first)
    texts = [cell.decode(errors="replace") for cell in cells[first[order]].tolist()]
    return texts, first[order], np.argsort(order)[codes]


def distinct_texts(cells: Cells) -> tuple[list[str], Rows, Rows]:
    """`distinct`, for a column of any type."""
    if cells.dtype.kind not in "fM":
        return distinct(cells)
    values, first, codes = np.unique(cells, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return [as_text(value) for value in values[order]], first[order], np.argsort(order)[codes]


def _words(cells: Cells) -> NDArray[np.uint64]:
    """Each text as a row of integers, which sort and compare many times faster."""
    size = -(-cells.itemsize // 8)
    return np.ascontiguousarray(cells, f"S{8 * size}").view(np.uint64).reshape(len(cells), size)


def _hashes(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    keys = words[:, 0].copy()
    for word in words.T[1:]:
        keys ^= keys >> 29
        keys *= np.uint64(0x9E3779B97F4A7C15)
        keys += word
    return keys
