"""Rank tests of whether groups share a distribution, as a chi-squared statistic."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icejax.classical.likelihood import Runs
from icejax.classical.masses import maximise
from icejax.data.at_risk import windows_of
from icejax.data.columns import Floats
from icejax.data.innermost import Indices, innermost_intervals
from icejax.data.intervals import Intervals, counts_of, with_near_ties_joined
from icejax.errors import DataError, warn_unconverged

SCORES = {
    "logrank": "Sun's logrank scores",
    "finkelstein": "Finkelstein's logrank scores",
    "wilcoxon": "Wilcoxon-type scores",
}


class RankTest(NamedTuple):
    sums: Floats  # of each group's scores, which are positive for early events
    statistic: float
    df: int
    variance: str  # which was used
    converged: bool = True


def rank_test(groups: Sequence[Intervals], scores: str) -> RankTest:
    data, labels = _pooled(groups)
    if data.n <= 1.5 * len(groups) and np.any(data.weights % 1):
        raise DataError(
            f"the groups' weights stand for only n={data.n:.3g} observations, too few to test; "
            "if they are shares, give each group its sample size as n="
        )
    lower, upper = windows_of(data)
    if np.all(lower == lower[0]) and np.all(upper == upper[0]):
        return _by_permutation(data, labels, scores)
    if np.isfinite(upper).any() or np.any((data.left != data.right) & np.isfinite(data.right)):
        remedy = "ice.fit_many for the curves"
        if np.isinf(upper).all():
            remedy = "ice.fit_effects with the group as a covariate, which allows delayed entry"
        raise DataError(
            "the rows have different truncation windows, so they are not exchangeable, and the "
            "test allows that only for exact and right-censored times with delayed entry; "
            f"use {remedy}"
        )
    return _by_risk_sets(data, labels, scores)


def _pooled(groups: Sequence[Intervals]) -> tuple[Intervals, Indices]:
    """The rows with a weight, and the number of each one's group."""
    if len({group.closed for group in groups}) > 1:
        raise DataError("some groups have closed='both' and some do not; build them all alike")
    blocks = []
    for k, group in enumerate(groups):
        windows = windows_of(group)
        columns = group.left, group.right, counts_of(group), *windows, np.full(len(group), k)
        blocks.append(np.array(columns)[:, group.weights > 0])
    left, right, counts, lower, upper, labels = np.hstack(blocks)
    data = Intervals(left, right, counts, truncation=(lower, upper), closed=groups[0].closed)
    return with_near_ties_joined(data), labels.astype(np.intp)


def _by_permutation(data: Intervals, labels: Indices, scores: str) -> RankTest:
    """Each row's score from the pooled NPMLE, and its variance if labels were dealt at random."""
    inner = innermost_intervals(data.left, data.right, data.closed, data.truncation)
    rows = Runs(inner.first, inner.last + 1, len(inner.intervals))
    found = maximise(rows, None, data.weights)
    if not found.converged:
        remedy = "so the test is approximate; ice.fit_effects gives another"
        warn_unconverged("the pooled step estimate", found.steps, found.violation, remedy)
    values = _row_scores(found.masses, rows, scores)
    values -= np.average(values, weights=data.weights)
    sizes, sums = (np.bincount(labels, data.weights * each).astype(float) for each in (1, values))
    variance = data.weights @ values**2 / (data.n - 1)
    # If every row has the same score, every way to deal the labels gives the same sums.
    statistic = np.sum(sums**2 / sizes) / variance if variance > 1e-20 else 0.0
    return RankTest(sums, float(statistic), len(sums) - 1, "permutation", found.converged)


def _row_scores(masses: Floats, rows: Runs, scores: str) -> Floats:
    """As defined by Fay & Shaw (2010, Journal of Statistical Software 36)."""
    survival = np.append(np.cumsum(masses[::-1])[::-1], 0)
    before, after = survival[rows.start], survival[rows.stop]
    if scores == "wilcoxon":
        return before + after - 1
    alive = survival > 0
    hazard = -np.log(survival, where=alive, out=np.zeros_like(survival))
    if scores == "logrank":
        hazard = np.append(0, np.cumsum(masses / np.where(alive, survival, 1)[:-1]))
    early, late = hazard[rows.start], hazard[rows.stop]
    return after * (late - early) / rows.totals(masses) - early


def _by_risk_sets(data: Intervals, labels: Indices, scores: str) -> RankTest:
    """Observed less expected events among those at risk at each time, with Mantel's variance."""
    happened, count = np.isfinite(data.right), labels.max() + 1
    entry = windows_of(data)[0]
    times = np.unique(data.right[happened])
    # An event at the moment of entry was seen, so that row is at risk for it.
    holds_entry = (data.right == entry) | (data.closed == "both")
    starts = np.where(holds_entry, *(np.searchsorted(times, entry, s) for s in ("left", "right")))
    stops = np.maximum(np.searchsorted(times, np.fmax(data.left, entry), "right"), starts)

    def tally(places: Indices, weights: Floats) -> Floats:
        totals = np.bincount(places * count + labels, weights, (len(times) + 1) * count)
        return totals.reshape(-1, count).astype(float)

    at_risk = np.cumsum(tally(starts, data.weights) - tally(stops, data.weights), axis=0)[:-1]
    events = tally(stops, data.weights * happened)[1:]
    total, died = at_risk.sum(axis=1), events.sum(axis=1)
    shares, weights = at_risk / total[:, None], np.ones(len(times))
    if scores == "wilcoxon":
        weights[1:] = np.cumprod(1 - died / total)[:-1]
    sums = weights @ (events - died[:, None] * shares)
    # Ties lower the variance. That needs whole counts, so for fractions the factor is held to one.
    ties = np.clip((total - died) / np.maximum(total - 1, 1e-9), 0, 1)
    sizes = (weights**2 * died * ties)[:, None] * shares
    values, vectors = np.linalg.eigh(np.diag(sizes.sum(axis=0)) - sizes.T @ shares)
    known = values > 1e-10 * sizes.sum()
    if not known.any():
        raise DataError(
            "no event came while two of the groups were at risk, so they cannot be compared; "
            "check the entry times"
        )
    statistic = np.sum((sums @ vectors[:, known]) ** 2 / values[known])
    return RankTest(sums, float(statistic), int(known.sum()), "risk-set")
