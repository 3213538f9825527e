"""Designs that say little of some part of a known distribution."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import icejax as ice
from bench.scenarios import Mixture


class Known(NamedTuple):
    """A sample, with its true density and cdf at some points."""

    data: ice.Intervals
    x: np.ndarray
    pdf: np.ndarray
    cdf: np.ndarray


LEVELS = np.r_[0.005, 0.01, 0.02, 0.035, 0.05, np.linspace(0.1, 0.9, 25)]


def known(data: ice.Intervals, truth: Any, first: float = 0, last: float = np.inf) -> Known:
    """Given a value from `first` to `last`, at the `LEVELS` of that."""
    below, within = truth.cdf(first), truth.cdf(last) - truth.cdf(first)
    x = truth.ppf(below + within * LEVELS)
    return Known(data, x, truth.pdf(x) / within, LEVELS)


def late_entry(truth: Any, entries: tuple, followed: Any, gap: float, seed: int) -> Known:
    """300 subjects, whose events are exact or seen at visits a `gap` apart."""
    rng = np.random.default_rng([seed, 1])
    entry, x = rng.uniform(*entries, 3000), truth.rvs(3000, random_state=rng)
    entry, x = entry[x > entry][:300], x[x > entry][:300]
    end = entry + followed.rvs(300, random_state=rng)
    left = entry + gap * ((np.minimum(x, end) - entry) // gap) if gap else np.minimum(x, end)
    data = ice.Intervals(left, np.where(x <= end, left + gap, np.inf), truncation=(entry, None))
    return known(data, truth, first=entry.min())


def registry(seed: int) -> Known:
    """258 incubation periods in a growing epidemic, seen only if they ended within 8 years."""
    rng, truth = np.random.default_rng([seed, 2]), stats.weibull_min(2.2, scale=9)
    latest = 8 - np.log1p(rng.uniform(size=100_000) * np.expm1(6.4)) / 0.8
    x = truth.rvs(100_000, random_state=rng)
    latest, x = latest[x <= latest][:258], x[x <= latest][:258]
    return known(ice.Intervals(x, x, truncation=(None, latest)), truth, last=latest.max())


def late_visits(seed: int) -> Known:
    """300 subjects seen from time 1 on, by when a third have had the event in some way or other."""
    rng = np.random.default_rng([seed, 3])
    shape = np.exp(rng.uniform(np.log(0.5), np.log(3)))
    truth = stats.weibull_min(shape, scale=0.4 ** (-1 / shape))
    x, visits = truth.rvs((300, 1), random_state=rng), 1 + rng.exponential(0.5, (300, 40)).cumsum(1)
    left = visits.max(1, where=visits < x, initial=0)
    found = known(ice.Intervals(left, visits.min(1, where=visits >= x, initial=np.inf)), truth)
    return Known(found.data, *(each[found.x < 15] for each in found[1:]))


def wide_bin(seed: int) -> Known:
    """2,000 values in unit bins, but for one from 3 to 9 that hides a peak."""
    rng = np.random.default_rng([seed, 4])
    truth = Mixture((0.7, stats.gamma(3, scale=2)), (0.3, stats.norm(rng.uniform(4, 8), 0.5)))
    edges = np.r_[0:4, 9:16, np.inf]
    counts = np.histogram(truth.rvs(2000, random_state=rng), edges)[0]
    return known(ice.Intervals.from_bins(edges, counts), truth)


HARD_DESIGNS: dict[str, Callable[[int], Known]] = {
    "ages at death, entry from 40 to 75": partial(
        late_entry, stats.norm(80, 8), (40, 75), stats.uniform(5, 40), 0
    ),
    "lognormal, entry from zero on": partial(
        late_entry, stats.lognorm(0.8), (0, 2), stats.expon(scale=6), 0
    ),
    "the same, between visits": partial(
        late_entry, stats.lognorm(0.8), (0, 2), stats.expon(scale=6), 0.5
    ),
    "visits from time 1 on": late_visits,
    "one wide bin": wide_bin,
    "right truncation": registry,
}
