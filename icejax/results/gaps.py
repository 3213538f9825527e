"""Widening a finished curve's limits in the gaps between its rows' ends."""

from functools import partial

import numpy as np

from icejax.core.gaps import Gaps, gaps_of
from icejax.data.columns import Floats
from icejax.data.intervals import Intervals, counts_of, slopes_of
from icejax.results.curves import Curves

SideGaps = dict[int, Gaps[Floats]]  # those of the lower limit under -1, and of the upper under 1

_ACROSS = np.sin(np.linspace(0, np.pi / 2, 25)) ** 2  # points of a gap, dense at its edges


def gaps_in(data: Intervals, curves: Curves, support: tuple[float, float]) -> SideGaps:
    counts = counts_of(data) * (slopes_of(data) is None)  # a delay's chances slope across any gap
    curve = np.array(support), curves.grid, curves.levels()
    return gaps_of((data.left, data.right), data.truncation, counts, *curve)


def points_across(gaps: SideGaps) -> Floats:
    """Enough to follow the limits through every gap that widens them."""
    start, stop = np.hstack(
        [each.edges[:, (each.strengths > 0) | each.at_bound.any(0)] for each in gaps.values()]
    )
    return np.append(start + np.outer(_ACROSS[:-1], stop - start), stop)


def widened(gaps: SideGaps, x: Floats, levels: Floats, limits: Floats) -> Floats:
    """The limits (2, X) of a cdf with these `levels`, at increasing points that cross the gaps."""
    return np.array(
        [
            each.widened(x, side, levels, limit, partial(np.interp, xp=x, fp=limit))
            for (side, each), limit in zip(gaps.items(), limits, strict=True)
        ]
    )
