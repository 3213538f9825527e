"""Scoring bandwidths by the log-likelihood less a penalty on effective degrees of freedom.

With a penalty of one the score approximates leave-one-out cross-validation without refitting.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from icejax.data.columns import Floats
from icejax.density.choice import weighted_choice
from icejax.density.layout import Layout, evenly, span
from icejax.density.members import Member
from icejax.density.options import Options
from icejax.density.problem import Problem, set_up, solve_once, starting_state
from icejax.density.sample import Sample
from icejax.density.warp import weighted_quantiles

# A penalty of one undersmooths badly on some samples, and two blurs sharp features.
PENALTY = 1.75

_SIZES = (128, 512, 1024)  # each is tried only if the one before was too coarse
_FEWEST_CELLS = 1.5  # in a kernel's standard deviation
_RATIO = 2**0.5  # between candidates
_MARGIN = 0.35  # of the data's range: the most that a search's grid reaches past it
_MOST_STEPS = 3000


class Search(NamedTuple):
    candidates: Floats  # increasing
    scores: Floats  # NaN where the fit did not converge
    doubt: str | None  # why the choice should not be trusted

    @property
    def bandwidth(self) -> float:
        return weighted_choice(self.candidates, self.scores)


def tie_floor(sample: Sample) -> float:
    """The smallest kernel deviation that does not turn rounded values into a comb of spikes."""
    finite = np.isfinite(sample.left) & np.isfinite(sample.right)
    left, right = sample.left[finite], sample.right[finite]
    centres, which = np.unique((left + right) / 2, return_inverse=True)
    if len(centres) < 2:
        return 0.0
    gaps = np.diff(centres)
    nearest = np.minimum(np.append(np.inf, gaps), np.append(gaps, np.inf))
    # Rows as wide as the gaps between them, such as bins, leave no room for spikes.
    room = np.zeros(len(finite))
    room[finite] = np.maximum(nearest[which] - (right - left), 0)
    return 0.8 * weighted_quantiles(room, sample.counts, [0.85])[0]


def search(sample: Sample, options: Options, member: Member) -> Search:
    """Score a ladder of bandwidths from half the data's range down, while finer ones might win."""
    sample, options = member.view(sample, options)
    (low, high), std = sample.extent, options.kernel.std
    floor = tie_floor(sample) / std
    top = max((high - low) / std * (1 if member.degree == 2 else 0.5), 2 * floor)
    ladder = top / _RATIO ** np.arange(40 if member.degree < 2 or not member.fades else 10)
    if floor > ladder[-1]:
        ladder = np.append(ladder[ladder > floor * 1.1], floor)

    scores, freedom = np.empty(0), np.empty(0)
    for size in _SIZES:
        begin = max(len(scores) - 1, 0)
        layout = member.adjust(search_layout(sample, ladder[begin], size, options))
        resolved = ladder[begin:][ladder[begin:] * std >= _FEWEST_CELLS * layout.spacing]
        found, edf = score(sample, layout, resolved, options)
        # The grids overlap in one candidate, which puts their scores on one level.
        level = np.nan_to_num(found[0] - scores[-1]) if len(scores) else 0
        scores, freedom = np.append(scores[:begin] + level, found), np.append(freedom[:begin], edf)
        known = np.isfinite(scores)
        still_rising = known[-1] and scores[-1] > scores[known].max() - 1
        # Once the fit has used all that the data can tell, smaller bandwidths change nothing.
        saturated = len(freedom) > 1 and freedom[-1] < 1.05 * freedom[-2] + 0.05
        if len(scores) == len(ladder) or not still_rising or saturated:
            still_rising = False
            break

    doubt = None
    if still_rising:
        doubt = (
            "is the smallest that the search's grid resolves; use scale='log' for skewed data, "
            "and look for far outliers or one value repeated many times"
        )
    elif known.any() and (np.ptp(scores[known]) < 2 or freedom[np.nanargmax(scores)] < 0.25):
        doubt = "is poorly determined, because the data hold too little information; set it by hand"
    return Search(ladder[: len(scores)][::-1], scores[::-1], doubt)


def search_layout(sample: Sample, largest: float, size: int, options: Options) -> Layout:
    (low, high), (start, stop) = sample.extent, span(sample, largest, options)
    margin = _MARGIN * (high - low)
    return evenly(sample, max(start, low - margin), min(stop, high + margin), size)


def scoring_options(options: Options, n: float) -> Options:
    """The same estimator, solved just well enough to compare log-likelihoods of `n` rows."""
    tol = float(np.clip(1e-2 / n, 1e-9, 1e-5))
    return replace(
        options, solver="auto", tol=tol, max_steps=_MOST_STEPS, quadrature="exact", dtype="float64"
    )


def score(
    sample: Sample, layout: Layout, bandwidths: Floats, options: Options
) -> tuple[Floats, Floats]:
    """The score and the degrees of freedom at each bandwidth, each solve starting from the last."""
    options = scoring_options(options, sample.n)
    problem, flat = set_up(sample, layout, options), starting_state(layout)
    start, terms = flat, []
    for cells in bandwidths / layout.spacing:
        found = solve_once(problem, cells, start, options)
        # Left on the device, so that the next solve runs beside this.
        terms.append(_terms(problem, cells, found.value) if found.converged else (np.nan, np.nan))
        start = 0.999 * found.value + 0.001 * flat if found.converged else flat
    log_likelihood, freedom = np.array(jax.device_get(terms)).T
    scores = log_likelihood + _units(sample, layout) - PENALTY * freedom
    return np.where(freedom > -1e-3, scores, np.nan), freedom


@jax.jit
def _terms(problem: Problem, bandwidth: Array, state: Array) -> tuple[Array, Array]:
    g = problem.map(problem.smoother(bandwidth), problem.counts)
    return g.log_likelihood(state, problem.counts), g.degrees_of_freedom(state)


def _units(sample: Sample, layout: Layout) -> float:
    """What the map's log-likelihood leaves out: it divides a row within one cell by its width."""
    cells = [layout.cells(end) for end in (sample.left, sample.right)]
    first, last = (np.floor(np.minimum(end, len(layout.nodes) - 2)) for end in cells)
    narrow = (first == last) & np.isfinite(cells[0]) & np.isfinite(cells[1])
    widths = sample.right[narrow] - sample.left[narrow]
    return float(sample.counts[narrow] @ np.log(np.where(widths > 0, widths, 1) / layout.spacing))
