"""Checking that each row's ends, and its truncation window, can hold a value."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from icejax.data.columns import Floats, as_column, refuse_rows
from icejax.data.ties import not_above
from icejax.errors import DataError


def checked_ends(left: ArrayLike, right: ArrayLike) -> tuple[Floats, Floats]:
    lows, highs = as_column("left", left), as_column("right", right)
    if len(lows) != len(highs):
        raise DataError(
            f"left has length {len(lows)} and right has length {len(highs)}; give both ends of "
            "every row, with NaN for an open end"
        )
    if len(lows) == 0:
        raise DataError("the data is empty; left and right need at least one row")
    highs[np.isnan(highs)] = np.inf
    lows = not_above(lows, highs)
    refuse_rows(
        (lows == np.inf) | (highs == -np.inf),
        "is ({:g}, {:g}], which holds no number; an open left end is -inf or blank, "
        "and an open right end is inf or blank",
        lows,
        highs,
    )
    problem = "has its left end {:.12g} above its right end {:.12g}; swap or correct them"
    refuse_rows(lows > highs, problem, lows, highs)
    return lows, highs


def checked_windows(
    truncation: Any, left: Floats, right: Floats, closed: str
) -> tuple[Floats, Floats] | None:
    if truncation is None:
        return None
    if not isinstance(truncation, tuple | list) or len(truncation) != 2:
        raise DataError("truncation must be a pair (lower, upper); use None for an open side")
    lower, upper = (as_column("truncation", side, len(left)) for side in truncation)
    lower[np.isnan(lower)], upper[np.isnan(upper)] = -np.inf, np.inf
    lower, upper = not_above(lower, right), -not_above(-upper, -left)
    problem = "has the empty truncation window ({:g}, {:g}]; its lower end must be below its upper"
    refuse_rows(lower >= upper, problem, lower, upper)
    # An exact value may sit on its window's edge: a death on the day of entry was still seen.
    may_touch = (left == right) | (closed == "both")
    refuse_rows(
        np.where(may_touch, (right < lower) | (left > upper), (right <= lower) | (left >= upper)),
        "is ({:g}, {:g}], outside its own truncation window ({:g}, {:g}], so it could not have "
        "been seen; correct the row or the window",
        left,
        right,
        lower,
        upper,
    )
    return (lower, upper) if np.isfinite(lower).any() or np.isfinite(upper).any() else None
