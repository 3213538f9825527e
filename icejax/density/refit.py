"""Refitting a density to resampled rows, for bands."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from icejax.data.sample import Sample
from icejax.density.layout import finest_bandwidth
from icejax.density.members import Member, blend
from icejax.density.options import Options
from icejax.density.problem import set_up
from icejax.density.tuning import TUNING
from icejax.engine.batches import refit
from icejax.engine.chunks import Progress
from icejax.engine.resampling import resampler
from icejax.results.estimate import Replicates


def replicates_of(
    sample: Sample,
    members: Sequence[Member],
    options: Options,
    count: int,
    seed: int,
    progress: Progress,
) -> Replicates:
    """Refit every member, at a smaller bandwidth, to the same `count` resamples."""
    sample, options = sample.merge(), options.loosened(TUNING.replicate_tol)
    members = [_undersmoothed(member, sample, options) for member in members]
    parts, converged, draw = [], np.ones(count, bool), resampler(sample.counts, seed)
    for member in members:
        rows, layout, settings = member.arrange(sample, options, TUNING.cells / 2)
        problem = set_up(rows, layout, settings, batched=True)
        cells = np.array([member.bandwidth / layout.spacing])
        (states,), (flags,) = refit(problem, cells, draw, count, settings, progress)
        parts.append(layout.curves(states))
        converged &= flags
    method = "rows resampled and refitted at a smaller bandwidth"
    return Replicates(blend(members, parts, sample), converged, method)


def without_quadratic(members: Sequence[Member], bandwidth: float) -> list[Member]:
    """Give the blend's quadratic's weight to the plain member: undersmoothed, it can collapse."""
    if not any(member.wide_only for member in members):
        return list(members)
    weight = sum(member.weight for member in members if member.warp is None)
    return [Member(1, bandwidth, weight=weight), *(member for member in members if member.warp)]


def _undersmoothed(member: Member, sample: Sample, options: Options) -> Member:
    rows, settings = member.view(sample, options)
    finest = finest_bandwidth(rows, member.bandwidth, settings)
    finest = max(finest, rows.tie_floor / settings.kernel.std)
    return replace(member, bandwidth=TUNING.replicate_bandwidth(member.bandwidth, finest))
