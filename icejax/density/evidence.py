"""Scoring bandwidths by the log-likelihood less a penalty on effective degrees of freedom.

With a penalty of one the score approximates leave-one-out cross-validation without refitting.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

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
from icejax.runtime.compiling import Program

# A penalty of one undersmooths badly on some samples, and two blurs sharp features.
PENALTY = 1.75

_SIZES = (96, 256, 512, 1024)  # each is tried only if the one before was too coarse
_FEWEST_CELLS = 1.5  # in a kernel's standard deviation
_RATIO = 1.55  # between candidates
_MARGIN = 0.35  # of the data's range: the most that a search's grid reaches past it
_MOST_STEPS = 3000
_WORTHWHILE = 0.3  # the gain for which a search goes on to finer grids
_HOPELESS = 8  # a score this far below the best ends a search
_UNRESOLVED = (
    "is the smallest that the search's grid resolves; use scale='log' for skewed data, and look "
    "for far outliers or one value repeated many times"
)
_UNINFORMED = (
    "is poorly determined, because the data hold too little information; pass a bandwidth, or n= "
    "if the weights are shares"
)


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
    nearest *= np.bincount(which, sample.counts[finite]) > 1.5  # a lone value is no tie
    # Rows as wide as the gaps between them, such as bins, leave no room for spikes.
    room = np.zeros(len(finite))
    room[finite] = np.maximum(nearest[which] - (right - left), 0)
    return 0.8 * weighted_quantiles(room, sample.counts, [0.85])[0]


def search(sample: Sample, options: Options, member: Member) -> Search:
    """Score a ladder of bandwidths from the data's range down, for as long as one might win."""
    sample, options = member.view(sample, options)
    ladder = _ladder(sample, options, member)
    scores: list[float] = []
    freedom: list[float] = []
    for size in _SIZES:
        # Grids overlap in one candidate, which puts their scores on one level.
        begin = max(len(scores) - 1, 0)
        layout = member.adjust(_search_layout(sample, ladder[begin], size, options))
        resolved = ladder[begin:] * options.kernel.std >= _FEWEST_CELLS * layout.spacing
        for k, (value, edf) in enumerate(score(sample, layout, ladder[begin:][resolved], options)):
            if k == 0 and scores:
                level = np.nan_to_num(value - scores[-1])
                scores = [earlier + level for earlier in scores[:-1]]
                freedom.pop()
            scores.append(value)
            freedom.append(edf)
            if size > _SIZES[0] and k > 0 and _exhausted(scores, freedom):
                break
            if _shortfall(scores) > _HOPELESS:
                break
        if len(scores) == len(ladder) or _exhausted(scores, freedom):
            doubt = (
                _UNINFORMED if sample.n < 5 or _uninformative(np.array(scores), freedom) else None
            )
            break
    else:
        doubt = _UNRESOLVED
    return Search(ladder[: len(scores)][::-1], np.array(scores[::-1]), doubt)


def _ladder(sample: Sample, options: Options, member: Member) -> Floats:
    (low, high), std = sample.extent, options.kernel.std
    floor = tie_floor(sample) / std
    top = max((high - low) / std * (1 if member.degree == 2 else 0.5), 2 * floor)
    # The quadratic is in the blend for its wide bandwidths; at narrow ones it is unstable.
    ladder = top / _RATIO ** np.arange(8 if member.fades else 30)
    return np.append(ladder[ladder > floor * 1.1], floor) if floor > ladder[-1] else ladder


def _shortfall(scores: list[float]) -> float:
    """How far the latest score is below the best; NaN if its fit did not converge."""
    return float(np.fmax.reduce(scores) - scores[-1])


def _exhausted(scores: list[float], freedom: list[float]) -> bool:
    """Whether the scores have stopped rising, or the fit has used all that the data can tell."""
    if len(scores) < 2:
        return False
    # Gains that do not shrink come from detail that the grid has yet to resolve.
    gains = np.diff(scores[-3:])
    saturated = freedom[-1] < 1.05 * freedom[-2] + 0.05 and gains[-1] < 0.8 * gains[0]
    return saturated or not scores[-1] > np.fmax.reduce(scores[:-1]) + _WORTHWHILE


def _uninformative(scores: Floats, freedom: list[float]) -> bool:
    known = scores[np.isfinite(scores)]
    return len(known) > 0 and bool(np.ptp(known) < 1 or freedom[np.nanargmax(scores)] < 0.25)


def _search_layout(sample: Sample, largest: float, size: int, options: Options) -> Layout:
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
) -> Iterator[tuple[float, float]]:
    """The score and the degrees of freedom at each bandwidth, each solve starting from the last."""
    options = scoring_options(options, sample.n)
    problem, flat = set_up(sample, layout, options), starting_state(layout)
    start, units = flat, _units(sample, layout)
    for cells in bandwidths / layout.spacing:
        found = solve_once(problem, cells, start, options)
        start, log_likelihood, freedom = flat, np.array(np.nan), np.nan
        if found.converged:
            start = 0.999 * np.asarray(found.value) + 0.001 * flat
            log_likelihood, *matrices = map(np.asarray, _terms(problem, cells, found.value))
            # On the host, because this small solve is slow to compile.
            with suppress(np.linalg.LinAlgError):
                freedom = np.trace(np.linalg.solve(*matrices))
        yield (
            float(log_likelihood) + units - PENALTY * freedom if freedom > -1e-3 else np.nan,
            freedom,
        )


@Program
def _terms(problem: Problem, bandwidth: Array, state: Array) -> tuple[Array, Array, Array]:
    g = problem.map(problem.smoother(bandwidth), problem.counts)
    return g.log_likelihood(state, problem.counts), *g.self_influence(state)


def _units(sample: Sample, layout: Layout) -> float:
    """What the map's log-likelihood leaves out: it divides a row within one cell by its width."""
    cells = [layout.cells(end) for end in (sample.left, sample.right)]
    first, last = (np.floor(np.minimum(end, len(layout.nodes) - 2)) for end in cells)
    narrow = (first == last) & np.isfinite(cells[0]) & np.isfinite(cells[1])
    widths = sample.right[narrow] - sample.left[narrow]
    return float(sample.counts[narrow] @ np.log(np.where(widths > 0, widths, 1) / layout.spacing))
