"""pandas and polars data frames."""

from datetime import datetime, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy import inf, nan
from numpy.testing import assert_array_equal

import icejax as ice

ENDS = {"L": [None, 2], "R": [1, None]}
libraries = pytest.mark.parametrize("library", [pd, pl], ids=["pandas", "polars"])


def rows(frame, **keywords):
    data = ice.Intervals.from_frame(frame, **keywords)
    return np.column_stack([data.left, data.right, data.weights])


@pytest.mark.parametrize(
    "frame",
    [
        *(
            pd.DataFrame(ENDS, dtype=dtype)
            for dtype in (float, object, "Int64", "Float32", "string")
        ),
        pd.DataFrame(ENDS).astype("category"),
        pd.DataFrame(ENDS).set_index("L"),
        *(pl.DataFrame(ENDS).cast(dtype) for dtype in (pl.Int64, pl.Float32, pl.String)),
        pl.DataFrame(ENDS).lazy(),
        {"L": [pd.NA, Decimal(2)], "R": ["1", "Inf"]},
    ],
)
def test_column_types(frame):
    assert_array_equal(rows(frame), [[nan, 1, 1], [2, inf, 1]])


def test_pandas_intervals():
    cut = pd.Series(pd.cut([1, 7, 8], [0, 5, inf]))
    each = [[0, 5, 1], [5, inf, 1], [5, inf, 1]]
    for column in (cut, cut.astype("interval"), cut.astype(object), cut.astype(str)):
        assert_array_equal(rows(pd.DataFrame({"bin": column, "id": [4, 5, 6]})), each)
    assert_array_equal(rows(cut.value_counts(sort=False)), [[0, 5, 1], [5, inf, 2]])


def test_value_outside_the_bins():
    with pytest.raises(ice.DataError, match=r"row 1 .*no interval"):
        rows(pd.DataFrame({"bin": pd.cut([1, 70], [0, 5])}))


@pytest.mark.filterwarnings("ignore:`cut` is deprecated")
def test_polars_cut():
    frame = pl.DataFrame({"bin": pl.Series([1.0, 7.0]).cut([5])})
    assert_array_equal(rows(frame), [[-inf, 5, 1], [5, inf, 1]])


@libraries
def test_dates_and_durations(library):
    start = datetime(2021, 1, 1)
    frame = {"start": [start + timedelta(1.5)] * 2, "end": [start + timedelta(3), None]}
    expected = [[1.5, 3, 1], [1.5, inf, 1]]
    assert_array_equal(rows(library.DataFrame(frame), origin=start), expected)
    spans = {"start": [timedelta(1.5)] * 2, "end": [timedelta(3), None]}
    assert_array_equal(rows(library.DataFrame(spans)), expected)


def test_intervals_of_zoned_times():
    times = pd.date_range("2021-01-01", periods=3, tz="+09:00")
    frame = pd.DataFrame({"span": pd.IntervalIndex.from_breaks(times)})
    assert_array_equal(rows(frame, origin=times[0]), [[0, 1, 1], [1, 2, 1]])


@libraries
def test_total_is_left_out_and_rows_keep_their_numbers(library):
    frame = library.DataFrame({"bin": ["Total", "0-5", "?"], "n": [3, 1, 2]})
    with pytest.warns(UserWarning, match="row 0 .* total"):
        assert_array_equal(rows(frame[:2]), [[0, 5, 1]])
    with pytest.warns(UserWarning, match="total"), pytest.raises(ice.DataError, match="row 2 "):
        rows(frame)


def test_names_that_are_not_text():
    assert_array_equal(rows(pd.DataFrame([[1, 2, 3]]), left=0, right=1, weights=2), [[1, 2, 3]])


def test_refusals():
    with pytest.raises(ice.DataError, match="'a', 'b'; pass left="):
        rows(pd.DataFrame({"a": [1], "b": [2]}))
    with pytest.raises(ice.DataError, match="empty"):
        rows(pd.DataFrame({"left": [], "right": []}))
    with pytest.raises(ice.DataError, match="differ in length"):
        rows({"left": [1], "right": [2, 3]})
    with pytest.raises(TypeError, match=r"ice\.read"):
        rows("table.csv")
    with pytest.raises(TypeError, match="from_frame"):
        ice.read(pd.DataFrame(ENDS))
