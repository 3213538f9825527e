"""Refitting the paper's estimator at its own bandwidth, for bands."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from icejax.data.sample import Sample
from icejax.density.layout import Layout, lay_out
from icejax.density.options import Options
from icejax.density.problem import set_up
from icejax.density.tuning import TUNING
from icejax.engine.batches import refit
from icejax.engine.checkpoint import Tracking
from icejax.engine.resampling import resampler
from icejax.results.curves import Curves


def is_table(sample: Sample) -> bool:
    """Whether the rows are a few intervals with few distinct ends, as a table of counts has."""
    if sample.windows or sample.slopes or sample.pieces:
        return False
    if len(sample.counts) > TUNING.most_table_rows:
        return False
    ends = {*sample.left.tolist(), *sample.right.tolist()}
    return len(ends) <= TUNING.most_table_ends and bool(np.all(sample.left < sample.right))


def refit_layout(sample: Sample, bandwidth: float, options: Options) -> Layout:
    """It has fewer nodes than the estimate's."""
    if options.quadrature == "nodes" and options.grid is None:
        return lay_out(sample, bandwidth, bandwidth, options)  # that rule's answer depends on them
    cells = TUNING.replicate_cells
    if options.grid is not None or not is_table(sample):
        return lay_out(sample, bandwidth, bandwidth, options, cells, refit=True)
    # The grid's error falls as its spacing squared, and the noise as the root of n.
    needed = TUNING.table_cells * max(sample.n / TUNING.table_size, 1) ** 0.25
    cells = min(max(needed, cells), TUNING.cells)
    layout = lay_out(sample, bandwidth, bandwidth, options, cells, refit=True)
    return replace(layout.reaching(bandwidth, options.kernel, TUNING.table_reach), levelled=True)


def replicates_of(
    sample: Sample, bandwidth: float, options: Options, count: int, seed: int, tracking: Tracking
) -> tuple[Curves, NDArray[np.bool_]]:
    sample, options = sample.merge(), options.loosened(TUNING.replicate_tol)
    layout = refit_layout(sample, bandwidth, options)
    problem, draw = (
        set_up(sample, layout, options, batched=True),
        resampler(sample.counts, seed, units=sample.units),
    )
    cells = np.array([bandwidth / layout.spacing])
    (states,), (converged,) = refit(problem, cells, draw, count, options, tracking)
    return layout.curves(states), converged
