"""Reading `Intervals` from files and data frames."""

import csv
from os import PathLike
from typing import Any

from icejax.data.intervals import Intervals
from icejax.errors import DataError, RowError

__all__ = ["from_frame", "read"]


def read(
    path: str | PathLike[str],
    *,
    left: str | None = None,
    right: str | None = None,
    weights: str | None = None,
    interval: str | None = None,
    origin: str | None = None,
) -> Intervals:
    """Read a clean CSV file."""
    with open(path, newline="", encoding="utf-8-sig") as file:
        names, *rows = csv.reader(file)
    cells = [[None if cell in ("", "NA") else cell for cell in row] for row in rows]
    frame = dict(zip(names, zip(*cells, strict=True), strict=True))
    try:
        return from_frame(frame, left=left, right=right, weights=weights)
    except RowError as error:
        raise DataError(f"{path}: line {error.row + 2} {error.problem}") from None


def from_frame(
    frame: Any, *, left: str | None = None, right: str | None = None, weights: str | None = None
) -> Intervals:
    """Read the columns of a data frame."""
    try:
        counts = None if weights is None else frame[weights]
        return Intervals(frame[left or "left"], frame[right or "right"], counts)
    except KeyError as error:
        raise DataError(f"there is no column {error}; pass left= and right=") from None
