"""Converting the cells that are plain decimal numbers, many at a time."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from icejax.data.columns import Floats
from icejax.reading.table import Cells

_CHUNK = 1 << 14  # rows whose working arrays stay in the processor's cache
_MOST_DIGITS = 19  # what a 64-bit integer holds
_POWERS = np.array([10**k for k in range(_MOST_DIGITS + 1)], np.uint64)
_HAS_WIDE_FLOATS = np.finfo(np.longdouble).nmant in (63, 112)
_ZERO, _POINT, _COMMA, _MINUS, _PLUS, _E = b"0.,-+e"
_MAY_START = np.isin(np.arange(256), list(b"0123456789.,-+"))


class Plain(NamedTuple):
    """Cells such as 12, -1.5, 1,5 or 2e3, with any mark taken as a decimal mark."""

    values: Floats
    found: NDArray[np.bool_]  # the other fields mean nothing where this is False
    marks: NDArray[np.uint8]  # the code of the point or comma, or 0
    doubtful: NDArray[np.bool_]  # as in 1,234, where the mark could also separate thousands


def plain_numbers(cells: Cells) -> Plain:
    """The same floats as `float` gives, to the last bit."""
    size = len(cells)
    fields: list[NDArray[Any]] = [np.zeros(size, kind) for kind in (float, bool, np.uint8, bool)]
    if cells.dtype.kind == "S":
        cells = np.ascontiguousarray(cells)
        for start in range(0, size, _CHUNK):
            chunk = slice(start, start + _CHUNK)
            if not _MAY_START[cells[chunk].view(np.uint8)[:: cells.itemsize]].any():
                continue
            for whole, part in zip(fields, _convert(cells[chunk]), strict=True):
                whole[chunk] = part
    return Plain(*fields)


def _convert(cells: Cells) -> Plain:
    """Read each cell's digits as one integer, and divide that by a power of ten."""
    chars = cells.view(np.uint8).reshape(len(cells), -1).T.copy()
    lengths = _count(chars != 0)
    chars = chars[: max(lengths.max(), 1)]
    digits = chars - np.uint8(_ZERO)
    is_digit, is_mark = digits < 10, (chars == _POINT) | (chars == _COMMA)
    negative = chars[0] == _MINUS
    digit_count, mark_count = _count(is_digit), _count(is_mark)
    found = (digit_count + mark_count + negative == lengths) & (digit_count > 0) & (mark_count < 2)
    marks = _count(chars * is_mark)
    after_mark = _count(np.arange(1, len(chars) + 1, dtype=np.uint8)[:, None] * is_mark)
    decimals = (lengths - after_mark) * (mark_count == 1)

    integers = np.zeros(len(cells), np.uint64)
    for factor, digit in zip(is_digit * np.uint8(9) + np.uint8(1), digits * is_digit, strict=True):
        integers *= factor
        integers += digit
    values, exact = _divide(integers, _POWERS.take(decimals, mode="clip"))
    np.negative(values, out=values, where=negative)
    doubtful = (decimals == 3) & (digit_count <= 6) & (integers >= 1000) & found

    hard = found & ~(exact & (digit_count <= _MOST_DIGITS))
    is_e = (chars | 32) == _E  # in either case
    if is_e.any():
        signs = _count((chars == _MINUS) | (chars == _PLUS))
        scientific = (_count(is_e) == 1) & (digit_count + mark_count + signs + 1 == lengths)
        marks[scientific] = 0  # the mark in 1.5e3 says nothing of the other cells' marks
        hard |= scientific
    if hard.any():
        try:
            with np.errstate(over="ignore"):
                values[hard] = np.strings.replace(cells[hard], b",", b".").astype(np.float64)
            found = (found | hard) & np.isfinite(values)  # too large is not infinite
        except ValueError:  # such as the range 1e3-2000
            found &= ~hard
    return Plain(values, found, marks, doubtful)


def _count(array: NDArray[np.bool_] | NDArray[np.uint8]) -> NDArray[np.uint8]:
    return array.view(np.uint8).sum(axis=0, dtype=np.uint8)


def _divide(
    integers: NDArray[np.uint64], powers: NDArray[np.uint64]
) -> tuple[Floats, NDArray[np.bool_]]:
    """The quotients, and where they are sure to be correctly rounded."""
    exact = integers <= 2**53
    if exact.all() or not _HAS_WIDE_FLOATS:
        return integers / powers, exact
    wide = integers.astype(np.longdouble) / powers.astype(np.longdouble)
    values = wide.astype(np.float64)
    # Rounding twice can only go wrong when the first result is halfway between two floats,
    # and then stepping twice as far lands on the other float exactly.
    error = (wide - values).astype(np.float64)
    return values, (error == 0) | ((values + 2 * error) - values != 2 * error)
