"""Ties: merging equal rows, joining values that differ by rounding, and smoothing over them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from icejax.data.columns import Floats

_PROBE_ROWS = 20_000
# Enough for a difference of ages, such as 65.3 - 65. Epoch seconds a millisecond apart are 5e-13.
_ROUNDING = 2e-13
_LAST_DIGITS = 2 * float(np.finfo(float).eps)


def merge_ties(columns: Sequence[Floats], weights: Floats) -> tuple[list[Floats], Floats]:
    """The distinct rows of positive weight, in sorted order, and their summed weights.

    The result does not depend on the order of the rows. `columns` must hold no NaN.
    """
    order = np.argsort(columns[0])
    order = order[weights[order] > 0]
    # Sorting on one key is several times faster than on all, so only its ties get the full sort.
    first = columns[0][order]
    repeats = first[1:] == first[:-1]
    tied = np.append(repeats, False) | np.append(False, repeats)
    rows = order[tied]
    order[tied] = rows[np.lexsort([column[rows] for column in reversed(columns)])]

    ordered = [column[order] for column in columns]
    changes = np.any([column[1:] != column[:-1] for column in ordered], axis=0)
    starts = np.flatnonzero(np.append(True, changes))
    return [column[starts] for column in ordered], np.add.reduceat(weights[order], starts)


def worth_merging(columns: Sequence[Floats]) -> bool:
    """False for many rows with so few ties that sorting them would cost more than it saves."""
    stride = len(columns[0]) // _PROBE_ROWS
    if stride < 5:
        return True
    probe = [column[::stride] for column in columns]
    _, counts = merge_ties(probe, np.ones(len(probe[0])))
    return len(counts) < 0.98 * len(probe[0])


def nearly_equal(a: Floats, b: Floats, spread: float = np.inf) -> NDArray[np.bool_]:
    """Whether finite values differ by no more than arithmetic's rounding, whatever their units.

    Among values whose `spread` is small beside their size, only the last digits count as rounding.
    """
    size = np.minimum(np.abs(a), np.abs(b))
    with np.errstate(invalid="ignore", over="ignore"):
        gap = np.abs(a - b)
    return gap <= np.maximum(_LAST_DIGITS * size, _ROUNDING * np.minimum(size, spread))


def distinct_values(*columns: Floats) -> Floats:
    """The finite values of some columns, in increasing order."""
    return np.unique(np.concatenate([column[np.isfinite(column)] for column in columns]))


def join_near_ties(values: Floats) -> Floats:
    """Give values that differ only by rounding, as 0.1 + 0.2 and 0.3 do, the smallest of them.

    With no such values the result is the same array, not a copy.
    """
    known = distinct_values(values)
    if len(known) < 2:
        return values
    spread = float(known[-1]) - float(known[0])
    near = nearly_equal(known[:-1], known[1:], spread)
    if not near.any():
        return values
    starts = np.append(True, ~near)
    first, last, run = known[starts], known[np.append(~near, True)], np.cumsum(starts) - 1
    # A long run of small steps is finely recorded data, not one value.
    joined = np.where(nearly_equal(first, last, spread)[run], first[run], known)
    places = np.searchsorted(known, values).clip(max=len(known) - 1)
    return np.where(np.isfinite(values), joined[places], values)


def snap_to(known: Floats, x: Floats) -> Floats:
    """Move each x to the nearest of the increasing `known` values, if only rounding parts them."""
    if len(known) == 0:
        return x
    after = np.searchsorted(known, x)
    below, above = known.take(after - 1, mode="clip"), known.take(after, mode="clip")
    with np.errstate(over="ignore"):
        nearest = np.where(x - below < above - x, below, above)
    return np.where(nearly_equal(x, nearest, float(known[-1]) - float(known[0])), nearest, x)


def tie_floor(left: Floats, right: Floats, counts: Floats, share: float = 0.85) -> float:
    """The smallest kernel deviation that does not turn rounded values into a comb of spikes.

    It bridges the gaps beside this `share` of the observations.
    """
    finite = np.isfinite(left) & np.isfinite(right)
    left, right = left[finite], right[finite]
    centres, which = np.unique(join_near_ties(left / 2 + right / 2), return_inverse=True)
    if len(centres) < 2:
        return 0.0
    gaps = np.diff(centres)
    nearest = np.minimum(np.append(np.inf, gaps), np.append(gaps, np.inf))
    nearest *= np.bincount(which, counts[finite]) > 1.5  # a lone value is no tie
    # Rows as wide as the gaps between them, such as bins, leave no room for spikes.
    room = np.zeros(len(finite))
    room[finite] = np.maximum(nearest[which] - (right - left), 0)
    # Halfway between two candidates for the quantile, so that rounding cannot pick one.
    levels = [share - 1e-9, share + 1e-9]
    return 0.8 * float(np.quantile(room, levels, weights=counts, method="inverted_cdf").mean())


def design_floor(left: Floats, right: Floats, counts: Floats) -> float:
    """The same for test times or covariates, whose widest gaps are often there by design."""
    return tie_floor(left, right, counts, share=0.5)


def undersmoothed(bandwidth: float, share: float, floor: float) -> float:
    """The replicates' bandwidth: a share of the estimate's, but not shrunk below a floor."""
    return max(share * bandwidth, min(floor, bandwidth))
