"""Warning of tests whose positive share falls with time, which no distribution can give."""

import numpy as np

from icejax.data.columns import Floats
from icejax.data.intervals import Intervals, single_test_times
from icejax.data.ties import merge_ties
from icejax.data.weighting import counts_of
from icejax.errors import warn

_GROUPS = 16  # of about as many tests each
# Over some run of those groups. A share that is level throughout passes it in about 1 sample of 200.
_CLEAR_TREND = 3.9
_LEAST_FALL = 0.05  # since counts in the millions can show a fall too small to matter


def warn_of_falling_share(data: Intervals, whose: str = "") -> None:
    if (tests := _grouped_tests(data)) is None:
        return
    times, tested, positive = tests
    rank = np.cumsum(tested) - tested / 2
    # Cochran and Armitage's test of trend, for every run of groups.
    first, last = np.triu_indices(len(times), 1)
    runs = (first[:, None] <= (place := np.arange(len(times)))) & (place <= last[:, None])
    total = runs @ tested
    share, centred = (
        runs @ positive / total,
        runs * (rank - (runs @ (rank * tested) / total)[:, None]),
    )
    squares, moment = centred**2 @ tested, centred @ positive
    trend = moment / np.sqrt(np.maximum(share * (1 - share), 1e-12) * squares)
    fall = moment / squares * (rank[first] - rank[last])
    k = np.where(fall > _LEAST_FALL, trend, 0).argmin()
    if fall[k] > _LEAST_FALL and trend[k] < -_CLEAR_TREND:
        high, low = np.clip(
            share[k] + moment[k] / squares[k] * centred[k, [first[k], last[k]]], 0, 1
        )
        warn(
            f"the share who are positive{whose} falls from about {high:.0%} at "
            f"{times[first[k]]:.4g} to {low:.0%} at {times[last[k]]:.4g}, which no distribution "
            "can give, so the estimate only averages over the fall; positives may turn negative, "
            "as when antibodies wane, or be lost from the population, or the risk may have changed "
            "between cohorts; keep to the times before the fall"
        )


def _grouped_tests(data: Intervals) -> tuple[Floats, Floats, Floats] | None:
    """Each group's mean time, tests and positives; None unless every row is a single test."""
    if (times := single_test_times(data)) is None:
        return None
    positive = data.right < np.inf
    counts = np.where(np.isfinite(times), counts_of(data), 0)
    if not counts.any():
        return None
    (distinct,), totals = merge_ties([np.nan_to_num(times)], counts)
    group_of = np.floor((np.cumsum(totals) - totals / 2) / totals.sum() * _GROUPS)
    used = counts > 0
    groups = np.unique(group_of, return_inverse=True)[1][np.searchsorted(distinct, times[used])]
    shares = counts[used] / counts.sum()
    moments, tested, yes = (
        np.bincount(groups, shares * each) for each in (times[used], 1, positive[used])
    )
    return (
        (moments / tested, tested * counts.sum(), yes * counts.sum()) if len(tested) > 1 else None
    )
