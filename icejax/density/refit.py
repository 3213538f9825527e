"""Refitting a density to resampled rows, for bands."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from icejax.core.precision import precision
from icejax.data.sample import Sample
from icejax.data.ties import undersmoothed
from icejax.density.layout import NODES_PER_STD, finest_bandwidth
from icejax.density.members import Member, blend
from icejax.density.options import Options
from icejax.density.path import solve_bandwidths, weighted_states
from icejax.density.problem import set_up, starting_state
from icejax.engine.buckets import pad
from icejax.engine.chunks import Progress
from icejax.engine.resampling import resampled_counts
from icejax.results.estimate import Replicates

# Bias goes as the bandwidth squared, so this leaves about a sixth of it, and widens the scatter.
UNDERSMOOTHING = 0.4
_ENOUGH = 1e-6  # a tolerance far below the scatter of the replicates


def refit(
    sample: Sample,
    members: Sequence[Member],
    options: Options,
    count: int,
    seed: int,
    progress: Progress,
) -> Replicates:
    """Refit every member, at a smaller bandwidth, to the same `count` resamples."""
    sample, options = sample.merge(), replace(options, tol=max(options.tol, _ENOUGH))
    members = [_undersmoothed(member, sample, options) for member in members]
    parts, converged = [], np.ones(count, bool)
    for member in members:
        rows, layout, settings = member.arrange(sample, options, NODES_PER_STD / 2)
        cells = np.array([member.bandwidth / layout.spacing])
        with precision(settings.dtype):
            problem = set_up(rows, layout, settings, batched=True)
            weights = pad(sample.counts, len(problem.counts), 0)
            (states,), (flags,) = weighted_states(
                problem,
                cells,
                solve_bandwidths(problem, cells, starting_state(layout), settings).value,
                partial(resampled_counts, weights, sample.n, seed),
                count,
                settings,
                progress,
            )
        parts.append(layout.curves(states))
        converged &= flags
    method = "rows resampled and refitted at a smaller bandwidth"
    return Replicates(blend(members, parts, sample), converged, method)


def without_quadratic(members: Sequence[Member], bandwidth: float) -> list[Member]:
    """Give the blend's quadratic's weight to the plain member: undersmoothed, it can collapse."""
    if not any(member.fades for member in members):
        return list(members)
    weight = sum(member.weight for member in members if member.warp is None)
    return [Member(1, bandwidth, weight=weight), *(member for member in members if member.warp)]


def _undersmoothed(member: Member, sample: Sample, options: Options) -> Member:
    rows, settings = member.view(sample, options)
    finest = finest_bandwidth(rows, member.bandwidth, settings)
    finest = max(finest, rows.tie_floor / settings.kernel.std)
    return replace(member, bandwidth=undersmoothed(member.bandwidth, UNDERSMOOTHING, finest))
