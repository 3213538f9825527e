"""The tuning constants of the hazard and the intensity. `python -m bench.hazard` measures them."""

from dataclasses import dataclass

from icejax.engine.tuning import Tuning


@dataclass(frozen=True)
class RateTuning(Tuning):
    undersmoothing: float = 0.35  # for a dispersion, which must not count a peak that was missed
    second_opinion: float = 0.5  # of the bandwidth, for the fit that a band consults as well
    second_opinion_of_bulk: float = 0.25  # its widest kernel, over the events' middle half
    second_opinion_ceiling: float = 3  # its highest rate, over the estimate or its median
    always_tried: float = 0.03  # of the times' range: the ladder goes at least so far down
    finest: float = 0.25  # in median gaps between times; the likelihood then stops changing
    settled_dispersion: float = 0.8  # one that falls faster from rung to rung is only lack of fit
    spare_rows: float = 10  # beyond the degrees of freedom, to estimate a dispersion from
    # The local likelihood has no maximum when a window's events all sit at the edge of its time at
    # risk. Moving this share of them to a flat rate gives it one, and hardly changes a slope.
    flat_share: float = 1e-4

    # Cells to a kernel's standard deviation. The error is second order in the spacing.
    cells: float = 4
    resampled_cells: float = 2  # since the error that replicates share is taken out
    pooled_parts: int = 4  # of such a cell; rows whose ends share theirs are refitted as one
    fewest_cells: float = 2  # for a search, and accepted on the largest grid
    cells_over_times: int = 16  # however far before them the kernel makes the grid start


TUNING = RateTuning()
