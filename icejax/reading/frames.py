"""A pandas or polars data frame as a table, without importing either."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from icejax.errors import DataError
from icejax.reading.table import Cells, Table, text_cells


def frame_table(frame: Any) -> Table:
    """The columns of a data frame, of a series, or of a dictionary of columns."""
    if type(frame).__name__ == "LazyFrame":
        frame = frame.collect()
    if type(frame).__name__ == "Series":
        frame = frame.to_frame()
    if hasattr(frame, "get_columns"):
        named = [(series.name, series) for series in frame.get_columns()]
    elif hasattr(frame, "iloc"):
        named = [*_index_columns(frame), *frame.items()]
    elif isinstance(frame, Mapping):
        named = list(frame.items())
    else:
        raise TypeError(
            f"frame must be a pandas or polars data frame, not {type(frame).__name__}; "
            "use ice.read(path) for a file and ice.Intervals(left, right) for arrays"
        )
    lengths = {len(values) for _, values in named}
    if len(lengths) > 1:
        raise DataError("the columns differ in length; give one value per row in each")
    if not any(lengths):
        raise DataError("the frame is empty; it needs at least one row")
    return Table(
        [str(name) for name, _ in named],
        lambda index: _cells(named[index][1]),
        lambda row: f"row {row} (counting from 0)",
    )


def _index_columns(frame: Any) -> list[tuple[Any, Any]]:
    """`value_counts` and `groupby` leave their bins in the index."""
    levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
    return [
        (level.name or "index", level)
        for level in levels
        if level.name not in frame.columns and (level.name or level.dtype.kind == "O")
    ]


def _cells(series: Any) -> Cells:
    dtype = getattr(series, "dtype", None)
    if hasattr(getattr(dtype, "categories", None), "left"):  # the output of pandas.cut
        codes = series.array.codes
        ends = _cells(series.array.categories)[codes]
        ends[codes < 0] = {"f": np.nan, "M": np.datetime64("NaT")}.get(ends.dtype.kind, b"")
        return ends
    if type(dtype).__name__ == "IntervalDtype":
        return np.column_stack([_cells(series.array.left), _cells(series.array.right)])
    if getattr(dtype, "time_zone", None) or not hasattr(series, "__array__"):
        return text_cells(list(series))  # as an array, polars' times would lose their zone
    if hasattr(series, "iloc") and series.dtype.kind in "iuf":
        return series.to_numpy(np.float64, na_value=np.nan)
    values = np.asarray(series)
    if values.ndim != 1:
        return text_cells(list(series))
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "D")
    if values.dtype.kind in "biuf":
        return values.astype(np.float64)
    return values if values.dtype.kind == "M" else text_cells(values.tolist())
