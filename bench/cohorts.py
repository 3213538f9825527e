"""Simulated subjects whose times follow one of the three regression models."""

from typing import NamedTuple

import numpy as np
from scipy import stats

import icejax as ice

EFFECTS = np.array([0.7, -0.5, 0.3, 0.0, 0.2])

_GRID = np.linspace(0, 12, 6000)
_TWO_MODES = (stats.gamma.pdf(_GRID, 9, scale=0.05) + stats.gamma.pdf(_GRID, 25, scale=0.07))[1:]
BASELINES = {
    "Weibull": stats.weibull_min(1.5),
    "lognormal": stats.lognorm(0.7),
    "two modes": stats.rv_histogram((_TWO_MODES, _GRID), density=True),
}


class Cohort(NamedTuple):
    data: ice.Intervals
    covariates: np.ndarray
    times: np.ndarray


def quantile(model, baseline, predictor, p):
    """Of a subject with this linear predictor."""
    risk, truth = np.exp(predictor), BASELINES[baseline]
    if model == "aft":
        return risk * truth.ppf(p)
    return truth.ppf(-np.expm1(np.log1p(-p) / risk) if model == "ph" else p / (p + risk * (1 - p)))


def observe(times, scheme, rng, gap=0.4):
    """Seven "visits" about `gap` apart, one test of "status", "right" censoring, or "exact"."""
    if scheme == "visits":
        visits = gap * rng.uniform(0.25, 1.75, (7, len(times))).cumsum(axis=0)
        left = np.where(visits < times, visits, 0).max(axis=0)
        return left, np.where(visits >= times, visits, np.inf).min(axis=0)
    if scheme == "status":
        test = rng.uniform(0.05, 2.5, len(times))
        return np.where(times <= test, 0, test), np.where(times <= test, test, np.inf)
    leaving = rng.exponential(3, len(times)) if scheme == "right" else np.inf
    return np.minimum(times, leaving), np.where(times <= leaving, times, np.inf)


def cohort(n, model="ph", scheme="visits", baseline="Weibull", p=2, seed=0, entry=False):
    """The first covariate is 0 or 1, and the others are standard normal.

    With `entry`, subjects join at a uniform time up to 0.8, and about n are still there to do so.
    """
    rng, drawn = np.random.default_rng(seed), int(1.4 * n) if entry else n
    x = np.column_stack([rng.integers(0, 2, drawn), rng.normal(size=(drawn, p - 1))])
    times = quantile(model, baseline, x @ EFFECTS[:p], rng.uniform(size=drawn))
    joined = rng.uniform(0, 0.8, drawn) if entry else np.zeros(drawn)
    x, times, joined = (each[times > joined] for each in (x, times, joined))
    left, right = (joined + end for end in observe(times - joined, scheme, rng))
    return Cohort(
        ice.Intervals(left, right, truncation=(joined, None) if entry else None), x, times
    )


def right_truncated(n, model="ph", baseline="Weibull", seed=0, latest=4.0, effects=EFFECTS[:2]):
    """Exact times, each recorded only if it came before a uniform cutoff of up to `latest`."""
    rng, drawn = np.random.default_rng(seed), 20 * n
    x = np.column_stack([rng.integers(0, 2, drawn), rng.normal(size=drawn)])
    times = quantile(model, baseline, x @ effects, rng.uniform(size=drawn))
    cutoffs = rng.uniform(0, latest, drawn)
    x, times, cutoffs = (each[times <= cutoffs][:n] for each in (x, times, cutoffs))
    return Cohort(ice.Intervals(times, times, truncation=(None, cutoffs)), x, times)


def outbreak(n, effect=0.3, seed=0, cutoff=True, end_days=7, growth=0.05):
    """Lognormal delays, longer by exp(`effect`) in half of the cases; exposure known to its week.

    Exposures grow for eight weeks, and with `cutoff` only the onsets up to then are recorded.
    """
    rng, drawn = np.random.default_rng(seed), 4 * n
    group = rng.integers(0, 2, drawn)
    start = np.log1p(rng.random(drawn) * np.expm1(growth * 56)) / growth
    delay = np.exp(1.7 + effect * group + 0.45 * rng.normal(size=drawn))
    group, start, delay = (
        k[(start + delay <= 56) | (not cutoff)][:n] for k in (group, start, delay)
    )
    week, end = 7 * np.floor(start / 7), end_days * np.floor((start + delay) / end_days)
    data = ice.Intervals.from_delays(
        week, week + 7, end, end + end_days, cutoff=56 if cutoff else None, growth=growth
    )
    return Cohort(data, group[:, None], delay)
