"""Reading `Intervals` from a file."""

import gzip
import zlib
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np

from icejax.data.intervals import Intervals
from icejax.errors import DataError, warn
from icejax.reading.assemble import assemble
from icejax.reading.body import body_table
from icejax.reading.decoding import to_utf8
from icejax.reading.grid import TextGrid
from icejax.reading.header import Header, pick_sheet, split_text
from icejax.reading.options import Limit, ReadOptions
from icejax.reading.workbook import read_sheets


def read(
    path: str | PathLike[str],
    *,
    left: str | None = None,
    right: str | None = None,
    weights: str | Literal[False] | None = None,
    interval: str | None = None,
    origin: Limit | None = None,
    truncation: tuple[Limit | None, Limit | None] | None = None,
    n: float | None = None,
    closed: str = "right",
    decimal: str | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
) -> Intervals:
    """Read intervals from a CSV, TSV or xlsx file.

    The encoding, the delimiter, the header's row and columns with the usual names are found
    without help. Whatever is ambiguous raises a `DataError` that names the line, and a row that
    is left out, such as a total, is named in a warning.

    Args:
        left: The column of left ends. A blank or NA is an open end.
        right: The column of right ends.
        weights: The column of counts, or False to use none even if one is called "weight".
        interval: One column of labels, such as "10-20", "<5", "65+", "(0, 5]" or "3.5".
        origin: A column, or one date, from which dates are counted in days.
        truncation: `(lower, upper)`, each a column, one value or None; see `Intervals`.
        n: The sample size, when the weights are shares.
        closed: `"both"` for data recorded with both ends included.
        decimal: `"."` or `","`, where the file does not show what 1,234 means.
        dayfirst: Whether 01/02/2024 is in February, where the file does not show it.
        sheet: The name of a workbook's sheet; by default the first that has the columns.

    Example:
        >>> import pathlib, tempfile
        >>> import icejax as ice
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "ages.csv")
        ...     _ = path.write_text("age;deaths\\nUnder 5;7\\n5-14;3\\n15+;40\\n")
        ...     data = ice.read(path, interval="age", weights="deaths")
        >>> data.right.tolist(), data.n
        ([5.0, 15.0, inf], 50.0)
    """
    if not isinstance(path, str | PathLike):
        raise TypeError(
            f"path must be a file's name, not {type(path).__name__}; "
            "use ice.Intervals.from_frame(frame) for a data frame"
        )
    options = ReadOptions(
        left=left,
        right=right,
        weights=weights,
        interval=interval,
        origin=origin,
        truncation=truncation,
        n=n,
        closed=closed,
        decimal=decimal,
        dayfirst=dayfirst,
    )
    try:
        grid, header = _open(Path(path).expanduser().read_bytes(), options, sheet)
        table, messages = body_table(grid, header)
        data = assemble(Intervals, table, header.choice, options)
    except DataError as error:
        raise DataError(f"{path}: {error}") from None
    if (endless := np.isnan(data.left) & np.isinf(data.right)).any():
        messages.append(
            f"{table.place(int(endless.argmax()))} has neither end, so it adds to n but says "
            f"nothing of the value; remove it if it is no observation ({endless.sum():,} in all)"
        )
    for message in messages:
        warn(f"{path}: {message}")
    return data


def _open(raw: bytes, options: ReadOptions, sheet: str | None) -> tuple[TextGrid, Header]:
    """The content decides the format, since a file's extension is often wrong."""
    if raw.startswith(b"\x1f\x8b"):
        try:
            raw = gzip.decompress(raw)
        except (OSError, EOFError, zlib.error):
            raise DataError("the compressed file is damaged; copy or export it again") from None
    if raw.startswith(b"PK\x03\x04"):
        return pick_sheet(read_sheets(raw, sheet), options)
    if sheet is not None:
        raise DataError("this is a text file, which has no sheets; leave out sheet=")
    return split_text(to_utf8(raw, options.names()), options)
