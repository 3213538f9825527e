"""Refitting a density to resampled rows, for bands."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from icejax.data.sample import Sample
from icejax.density.members import Member, blend
from icejax.density.options import Options
from icejax.density.problem import set_up
from icejax.density.tuning import TUNING
from icejax.engine.batches import refit
from icejax.engine.progress import Progress
from icejax.engine.resampling import resampler
from icejax.results.curves import Curves


def replicates_of(
    sample: Sample,
    members: Sequence[Member],
    options: Options,
    count: int,
    seed: int,
    progress: Progress,
) -> tuple[Curves, NDArray[np.bool_]]:
    """Refit every member to the same `count` resamples."""
    sample, options = sample.merge(), options.loosened(TUNING.replicate_tol)
    parts, converged, draw = [], np.ones(count, bool), resampler(sample.counts, seed)
    for member in members:
        rows, layout, settings = member.arrange(sample, options, refit=True)
        problem = set_up(rows, layout, settings, batched=True)
        cells = np.array([member.bandwidth / layout.spacing])
        (states,), (flags,) = refit(problem, cells, draw, count, settings, progress)
        parts.append(layout.curves(states))
        converged &= flags
    return blend(members, parts, sample), converged
