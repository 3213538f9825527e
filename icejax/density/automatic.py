"""The default rule: a bandwidth for each of a few estimators, blended by their evidence."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from icejax.data.columns import Floats
from icejax.data.intervals import Intervals
from icejax.data.sample import Sample
from icejax.density.advice import warn_of_doubt
from icejax.density.bulk import Bulk, fenced
from icejax.density.evidence import Search, ladder_for, search
from icejax.density.layout import OnGrid, finest_bandwidth
from icejax.density.members import Member
from icejax.density.options import Options
from icejax.density.tuning import TUNING
from icejax.density.warp import peak_warp, tail_warp
from icejax.engine.ladder import evidence
from icejax.engine.tasks import Task
from icejax.errors import DataError, any_of


class Thinned(NamedTuple):
    whole: Sample
    sample: Sample
    share: float  # of the observations that it kept
    bulk: Bulk
    inliers: Sample  # that sample without the rows that are outliers on every scale

    def rescale(self, degree: int) -> float:
        """From a bandwidth for this sample to one for the whole, at the usual rate."""
        return float(self.share ** (1 / 9 if degree == 2 else 1 / 5))


def thin(whole: Sample, seed: int) -> Thinned:
    """The distinct rows, or a random part of them if they are very many."""
    sample, share = whole.merge(), 1.0
    low, high = sample.extent
    if not high > low:
        raise DataError("the data hold only one value, so no bandwidth can be chosen; pass one")
    if sample.one_sided:
        raise DataError(sample.one_sided)
    if len(sample.counts) > TUNING.most_rows:
        units = whole_units(sample.counts)
        share = 0.95 * TUNING.most_rows / units.sum()
        counts = np.random.default_rng(seed).binomial(units, share) * (sample.counts / units)
        sample = replace(sample, counts=counts, merged=False).merge()
    bulk = Bulk.of(sample)
    fences = bulk.fences()
    if warp := tail_warp(sample, bulk):
        lower, upper = warp.inverse(warp.bulk(bulk).fences())
        fences = np.array([min(lower, fences[0]), max(upper, fences[1])])
    return Thinned(whole, sample, share, bulk, fenced(sample, fences).sample)


def whole_units(counts: Floats) -> np.ndarray:
    """Into how many equal parts each row's count is cut, to be dealt out at random."""
    return np.maximum(np.round(np.minimum(counts, 2**60)), 1).astype(np.int64)


def search_member(thinned: Thinned, options: Options, member: Member) -> Task[Search]:
    """One member's search, with candidates that suit the whole sample."""
    found = yield from search(thinned.inliers, thinned.bulk, options, member)
    if np.isnan(found.scores).all():
        if member != Member(options.fixed_degree):
            return found
        remedy = any_of({"a lower degree": member.degree > 0, "a bandwidth of your own": True})
        raise ValueError(
            "no bandwidth can be chosen, because the fit converged at none of the candidates; "
            f"use {remedy}"
        )
    rescale = thinned.rescale(member.degree)
    found = found._replace(candidates=found.candidates * rescale, chosen=found.chosen * rescale)
    if options.grid is None:
        # The search passes over far outliers, but the fit's own grid has to reach them.
        whole, settings = member.view(thinned.whole, options)
        if (finest := finest_bandwidth(whole, found.chosen, settings)) > found.chosen:
            return found._replace(chosen=finest, doubt="unresolved", lost=(np.inf, True))
    return found


def choose(
    data: Intervals, sample: Sample, options: Options
) -> Task[tuple[float, dict[Member, OnGrid | None]]]:
    """The best single bandwidth, and the members of the estimate, each with a solution near it."""
    thinned = thin(sample, options.seed)
    handicaps = {Member(options.fixed_degree): 0.0, **_rivals(thinned, options)}
    tried = list(handicaps)
    searches = yield [search_member(thinned, options, member) for member in tried]
    pairs = list(zip(tried, searches, strict=True))
    strengths = np.array([_strength(*pair) - handicaps[pair[0]] for pair in pairs])
    # Scores on different rows do not compare, so keep the members that cut off fewest outliers.
    least = min(f.lost for f, s in zip(searches, strengths, strict=True) if np.isfinite(s))
    weights = evidence(np.where([f.lost == least for f in searches], strengths, -np.inf))
    weights = np.where(weights < TUNING.least_weight, 0, weights)
    warn_of_doubt(searches[weights.argmax()].doubt, data, sample)
    return searches[0].chosen, {
        replace(member, bandwidth=found.chosen, weight=weight): found.nearest
        for (member, found), weight in zip(pairs, (weights / weights.sum()).tolist(), strict=True)
        if weight > 0
    }


def may_blend(options: Options) -> bool:
    """False if an option pins the estimator down."""
    pinned = (options.degree, options.grid, options.init)
    usual = (options.scale, options.quadrature, options.m_step) == ("linear", "exact", "exact")
    return usual and all(value is None for value in pinned)


def _rivals(thinned: Thinned, options: Options) -> dict[Member, float]:
    """Other estimators to try, each with its score's handicap."""
    if not may_blend(options):
        return {}
    sample, rivals = thinned.inliers, {}
    behind = TUNING.penalty * ladder_for(sample).charged(TUNING.handicap)
    if warp := tail_warp(sample, thinned.bulk):
        rivals[Member(1, warp=warp)] = 0.0
    if warp := peak_warp(thinned.bulk):
        rivals[Member(1, warp=warp, widest=TUNING.peak_widest)] = behind
    # A quadratic is unstable beside an open tail, and collapses if one point is in every row.
    if not (any(sample.tails) or sample.windows) and sample.left.max() > sample.right.min():
        rivals[Member(2, ignores_bounds=True, wide_only=True)] = behind
    return rivals


def _strength(member: Member, found: Search) -> float:
    return -np.inf if member.wide_only and found.doubt else found.strength
