"""What the rows' ends show: where time starts, when tests were made, which ends are equal."""

import numpy as np
from numpy.typing import NDArray

from icejax.data.columns import Floats
from icejax.data.intervals import Intervals, slopes_of
from icejax.data.ties import join_near_ties


def support_start(data: Intervals) -> float:
    """Where the values are taken to start: at zero, unless some row has a negative end."""
    return -np.inf if np.any((data.weights > 0) & ((data.left < 0) | (data.right < 0))) else 0.0


def positive_and_negative(data: Intervals) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Whether each row is a single positive test, and whether it is a negative one."""
    negative = data.right == np.inf
    # A lifetime's positive test is often written (0, t].
    return ~negative & ~(data.left > support_start(data)) & (data.left != data.right), negative


def single_test_times(data: Intervals) -> Floats | None:
    """When each row was tested, if every one is a single test, as under current status."""
    positive, negative = positive_and_negative(data)
    if data.truncation or slopes_of(data) or not np.all(positive | negative | (data.weights == 0)):
        return None
    return np.where(positive, data.right, data.left)


def with_near_ties_joined(data: Intervals) -> Intervals:
    """The same rows, with ends that differ only by rounding made equal, for the step estimators."""
    ends, used = np.array([data.left, data.right, *(data.truncation or ())]), data.weights > 0
    given = ends[:, used]
    joined = join_near_ties(given)
    if joined is given:
        return data
    ends[:, used] = joined
    windows = (ends[2], ends[3]) if data.truncation else None
    found = Intervals(
        ends[0], ends[1], data.weights, n=data.n, truncation=windows, closed=data.closed
    )
    found._fill({"_design": data._design})
    return found
