"""The default rule: a bandwidth for each of a few estimators, blended by their evidence."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from icejax.data.columns import Floats
from icejax.density.choice import evidence
from icejax.density.evidence import Search, search
from icejax.density.members import Member, for_each
from icejax.density.options import Options
from icejax.density.sample import Sample
from icejax.density.warp import warps_for
from icejax.errors import DataError, warn
from icejax.runtime.precision import precision

MOST_ROWS = 32_768  # that a search looks at

_FEWEST_TO_BLEND = 30  # observations; fewer cannot tell the estimators apart
_LEAST_WEIGHT = 0.03


class Thinned(NamedTuple):
    sample: Sample
    share: float  # of the observations that it kept

    def rescale(self, degree: int) -> float:
        """From a bandwidth for this sample to one for the whole, at the usual rate."""
        return float(self.share ** (1 / 9 if degree == 2 else 1 / 5))


def thin(sample: Sample, seed: int) -> Thinned:
    """The distinct rows, or a random part of them if they are very many."""
    sample = sample.merge()
    low, high = sample.extent
    if not high > low:
        raise DataError("the data hold only one value, so no bandwidth can be chosen; pass one")
    if len(sample.counts) <= MOST_ROWS:
        return Thinned(sample, 1.0)
    units = whole_units(sample.counts)
    share = 0.95 * MOST_ROWS / units.sum()
    counts = np.random.default_rng(seed).binomial(units, share) * (sample.counts / units)
    return Thinned(replace(sample, counts=counts, merged=False).merge(), share)


def whole_units(counts: Floats) -> np.ndarray:
    """Into how many equal parts each row's count is cut, to be dealt out at random."""
    return np.maximum(np.round(np.minimum(counts, 2**60)), 1).astype(np.int64)


def search_member(thinned: Thinned, options: Options, member: Member) -> Search:
    """One member's search, with candidates that suit the whole sample."""
    with precision():
        found = search(thinned.sample, options, member)
    if member == Member(options.fixed_degree) and np.isnan(found.scores).all():
        raise ValueError(
            "no bandwidth can be chosen, because the fit converged at none of the candidates; "
            "use a lower degree, or pass a bandwidth"
        )
    return found._replace(candidates=found.candidates * thinned.rescale(member.degree))


def warn_of_doubt(doubt: str | None) -> None:
    if doubt:
        warn(f"the automatic bandwidth {doubt}")


def choose(sample: Sample, options: Options) -> tuple[float, tuple[Member, ...]]:
    """The best single bandwidth, and the members of the estimate."""
    thinned = thin(sample, options.seed)
    tried = [Member(options.fixed_degree), *_rivals(thinned.sample, options)]
    searches = for_each(partial(search_member, thinned, options), tried)
    weights = evidence(
        np.array([_strength(*pair, thinned.sample) for pair in zip(tried, searches, strict=True)])
    )
    weights = np.where(weights < _LEAST_WEIGHT, 0, weights)
    warn_of_doubt(searches[weights.argmax()].doubt)
    members = (
        replace(member, bandwidth=found.bandwidth, weight=float(weight / weights.sum()))
        for member, found, weight in zip(tried, searches, weights, strict=True)
        if weight > 0
    )
    return searches[0].bandwidth, tuple(members)


def _rivals(sample: Sample, options: Options) -> list[Member]:
    """Other estimators to try, unless an option pins down the paper's."""
    pinned = (options.degree, options.grid, options.init)
    usual = (options.scale, options.quadrature, options.m_step) == ("linear", "exact", "exact")
    if any(value is not None for value in pinned) or not usual or sample.n < _FEWEST_TO_BLEND:
        return []
    rivals = [Member(1, warp=warp) for warp in warps_for(sample)]
    # A quadratic is unstable beside an open tail, and collapses if one point is in every row.
    if not (any(sample.tails) or sample.windows) and sample.left.max() > sample.right.min():
        rivals.append(Member(2, fades=True))
    return rivals


def _strength(member: Member, found: Search, sample: Sample) -> float:
    """The log of a member's summed exp(score)."""
    scores = found.scores[np.isfinite(found.scores)]
    if len(scores) == 0 or (member.fades and found.doubt):
        return -np.inf
    # Exact values score a density, which must be per unit of x for every member.
    exact = sample.left == sample.right
    stretch = member.warp.stretch(sample.left[exact]) if member.warp else np.ones(exact.sum())
    return float(logsumexp(scores) - sample.counts[exact] @ np.log(stretch))
