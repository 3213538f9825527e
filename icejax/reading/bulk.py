"""Shortcuts for text that programs write, where every row differs and parsing each is slow.

Each returns its column unchanged unless all of it has the expected form, so that the general
parsers still make every judgement and every error.
"""

import re
from contextlib import suppress

import numpy as np

from icejax.reading.table import Cells

_PROBED_ROWS = 1000
_NUMBER = rb"[+-]?(?:\d+(?:\.\d+)?(?:e[+-]?\d\d?)?|[iI]nf)"
_HALF_OPEN = re.compile(rb"(?:(?:\(%b, ?%b[])]|\[%b, ?%b\))\n)*+" % ((_NUMBER,) * 4))
_TIMES = re.compile(
    rb"(?:(?:[12]\d{3}-\d\d-\d\d[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?|NA|NaT)?\n)*+"
)


def half_open_ends(cells: Cells) -> Cells:
    """Labels such as (0.5, 2] as an array of shape (rows, 2)."""
    if text := _lines(cells, _HALF_OPEN):
        ends = text.translate(None, b"[]() ").replace(b",", b"\n").split()
        return np.array(list(map(float, ends))).reshape(-1, 2)
    return cells


def iso_times(cells: Cells) -> Cells:
    """Times such as 2021-03-05 14:30:00, without a zone, as datetime64."""
    if text := _lines(cells, _TIMES):
        with suppress(ValueError):  # such as the 30th of February
            return np.array(text.decode().replace("NA", "").splitlines(), "datetime64[us]")
    return cells


def _lines(cells: Cells, form: re.Pattern[bytes]) -> bytes | None:
    if cells.dtype.kind != "S" or len(set(cells[:_PROBED_ROWS].flat)) < _PROBED_ROWS / 2:
        return None
    text = b"\n".join([*cells.ravel().tolist(), b""])
    return text if text.count(b"\n") == len(cells) and form.fullmatch(text) else None
