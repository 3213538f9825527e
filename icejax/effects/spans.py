"""Checking the rows of `fit_effects`, and giving their times an origin and a unit."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from icejax.data.columns import Floats, refuse_rows
from icejax.data.intervals import Intervals, counts_of
from icejax.data.ties import distinct_values, join_near_ties, merge_ties
from icejax.effects.tuning import TUNING
from icejax.errors import DataError, check_range, check_spread

_NARROW = 1e-6  # of the times' spread: the difference across a narrower row would lose its digits


class Spans(NamedTuple):
    """Each row was watched from `entry`, and had its event in (left, right]. None is negative."""

    origin: float
    unit: float
    rounding: (
        float  # to which tied exact times are taken to have been rounded; zero if they are not
    )
    entry: Floats
    left: Floats
    right: Floats
    log_factors: Floats  # take a row's log-likelihood to that of the row as it was given

    @property
    def informative(self) -> NDArray[np.bool_]:
        """False for a row that was censored as it entered."""
        return (self.left > self.entry) | np.isfinite(self.right)

    def of(self, rows: NDArray[np.intp]) -> tuple[Floats, Floats, Floats]:
        return self.entry[rows], self.left[rows], self.right[rows]

    def silence(self, rows: NDArray[np.intp]) -> str | None:
        """Why these rows cannot give a baseline, if they cannot."""
        entry, left, right = self.of(rows)
        if not np.any(np.isfinite(right) & (right > 0)):
            return "no event was seen"
        return None if np.any(left > entry) else "no row is known to have survived for any time"


def spans_of(data: Intervals, model: str) -> Spans:
    used, unbounded = data.weights > 0, np.full(len(data), np.inf)
    entry, latest = data.truncation or (-unbounded, unbounded)
    refuse_rows(
        used & np.isfinite(latest),
        "could only be seen up to {:g}, but fit_effects allows delayed entry and no other "
        "truncation; fit each group with ice.fit",
        latest,
    )
    origin = _origin(data, model)
    refuse_rows(
        used & (data.right == origin) & (data.left != origin) & (data.closed == "right"),
        "had its event by time 0, when the time at risk starts; remove the row, or start time "
        "earlier",
    )
    ends = np.array([entry, np.fmax(data.left, entry), data.right])
    ends = np.where(used, np.maximum(ends, origin), [[origin], [origin], [np.inf]])
    given, (ends, rounding) = ends[2] == ends[1], _with_ties_spread(ends, counts_of(data), origin)
    entry, left, right = ends - origin
    seen = right[np.isfinite(right) & (right > 0)]
    quartiles = np.quantile(seen if len(seen) else [1.0], [0.25, 0.75])
    # A power of two, so that dividing by it changes no digit.
    unit, widths = np.ldexp(1.0, np.frexp(quartiles[1])[1]), right - left
    narrow = widths <= _NARROW * np.minimum(left, np.ptp(quartiles) or np.inf)
    left, right = (np.where(narrow, left + widths / 2, end) for end in (left, right))
    logs = np.log(np.where((narrow != given) & (widths > 0), widths, 1))
    factors = np.where(narrow, logs - np.log(unit), -logs)
    return Spans(origin, float(unit), rounding, entry / unit, left / unit, right / unit, factors)


def _origin(data: Intervals, model: str) -> float:
    """Zero, or for negative times a point so early that nothing happened before it."""
    used = data.weights > 0
    times = distinct_values(data.left[used], data.right[used])
    if len(times) == 0:
        raise DataError("every row is open at both ends, so the data say nothing; check the ends")
    low, high = times[[0, -1]].tolist()
    check_range("the times", low, high)
    check_spread("the times", low, high)
    if model != "aft":
        return low - TUNING.furthest * (high - low or -low) if low < 0 else 0.0
    refuse_rows(
        used & ((np.isfinite(data.left) & (data.left < 0)) | (data.right < 0)),
        "has a negative time, which model='aft' cannot rescale; measure times from their origin, "
        "or use 'ph' or 'po'",
    )
    if np.sum(times > 0) == 1:
        raise DataError(
            f"every row was seen only at time {high:g}, which cannot show by what factor times "
            "differ; use model='ph' or 'po'"
        )
    return 0.0


def _with_ties_spread(ends: Floats, counts: Floats, origin: float) -> tuple[Floats, float]:
    """Read mostly tied exact times as rounded to their least gap, and give that gap.

    A smooth baseline cannot put events at single instants, and smoothing over them would bias the
    coefficients. Each becomes its rounding interval. As in a Kaplan-Meier curve, a row that is
    censored at such a time outlived the events there, so it moves to that interval's end.
    """
    exact = (ends[1] == ends[2]) & (counts > 0)
    if not exact.any():
        return ends, 0.0
    (values,), totals = merge_ties([join_near_ties(ends[1, exact])], counts[exact])
    tied = values[totals > 1.5]
    if len(tied) < 2 or totals[totals > 1.5].sum() < totals.sum() / 2:
        return ends, 0.0
    gap, movable = float(np.diff(tied).min()), np.isfinite(ends) & (ends > origin)
    steps = (np.where(movable, ends, tied[0]) - tied[0]) / gap
    rounded = np.abs(steps - np.round(steps)) < 0.01
    if counts @ (exact & rounded[1]) < totals.sum() / 2:
        return ends, 0.0
    rounded[1:] = rounded[1:].all(axis=0)
    moved = ends + gap / 2 * (rounded & movable)
    spread = exact & rounded[1]
    moved[1:, spread] = np.maximum(ends[1, spread] + np.array([[-gap], [gap]]) / 2, origin)
    moved[0] = np.minimum(moved[0], moved[1])
    return moved, gap
