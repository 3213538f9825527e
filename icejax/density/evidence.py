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
from icejax.data.sample import Sample
from icejax.density.advice import Doubt
from icejax.density.bulk import Bulk, fenced
from icejax.density.layout import Layout, evenly, span
from icejax.density.members import Member
from icejax.density.options import Options
from icejax.density.problem import DensityProblem, set_up, solve_once, starting_state
from icejax.engine.compiling import Program
from icejax.engine.ladder import weighted_choice

# A penalty of one undersmooths badly on some samples, and two blurs sharp features.
PENALTY = 1.5
# Where the score is flat, as it often is over small bandwidths, noise would make the choice.
# So the evidence is weighed by a prior in proportion to this power of the bandwidth.
SMOOTHNESS = 1.5

_SIZES = (96, 256, 512, 1024)  # each is tried only if the one before was too coarse
_FEWEST_CELLS = 1.5  # in a kernel's standard deviation
_RATIO = 1.55  # between candidates
_MARGIN = 0.35  # of the data's range: the most that a search's grid reaches past it
_MOST_STEPS = 3000
_WORTHWHILE = 0.3  # the gain for which a search goes on to finer grids
_HOPELESS = 8  # a score this far below the best ends a search


class Search(NamedTuple):
    candidates: Floats  # increasing
    scores: Floats  # NaN where the fit did not converge
    chosen: float
    doubt: Doubt | None  # why the choice should not be trusted
    lost: tuple[float, bool]  # see `Fenced`; less is better


def search(sample: Sample, bulk: Bulk, options: Options, member: Member) -> Search:
    """Score a ladder of bandwidths from the data's range down, for as long as one might win."""
    floor = member.view(sample, options)[0].tie_floor
    sample, options = member.view(_without_lone_points(sample), options)
    sample, outside, stretched = fenced(
        sample, (member.warp.bulk(bulk) if member.warp else bulk).fences()
    )
    doubt: Doubt | None = "unresolved"
    ladder = _ladder(sample, options, member, floor / options.kernel.std)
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
            uninformed = sample.n < 5 or _uninformative(np.array(scores), freedom)
            doubt = "uninformed" if uninformed else None
            break
    candidates = ladder[: len(scores)][::-1]
    values = np.array(scores[::-1]) + log_prior(sample, options, candidates)
    if member.warp:
        # Exact values score a density, which must be per unit of x for every member.
        exact = sample.left == sample.right
        stretch = member.warp.stretch(member.warp.inverse(sample.left[exact]))
        values -= sample.counts[exact] @ np.log(stretch)
    chosen = weighted_choice(candidates, values) if np.isfinite(values).any() else np.nan
    return Search(candidates, values, chosen, doubt, (outside, stretched))


def log_prior(sample: Sample, options: Options, bandwidths: Floats) -> Floats:
    """Zero for a kernel that is half as wide as the data, which is as smooth as any."""
    low, high = sample.extent
    return SMOOTHNESS * np.log(np.minimum(2 * bandwidths * options.kernel.std / (high - low), 1))


def penalty(freedom: float, n: float) -> float:
    """With Hurvich & Tsai's correction, which rules out a bump for each row of a small sample."""
    return PENALTY * freedom * (1 + (freedom + 1) / max(n - freedom - 1, 0.1))


def _without_lone_points(sample: Sample) -> Sample:
    """Among intervals, widen each exact value towards its neighbour, to at most a typical width.

    The intervals' mass can gather on an exact value, whose density would then reward ever smaller
    bandwidths. A probability cannot.
    """
    exact, widths = sample.left == sample.right, sample.right - sample.left
    closed = np.isfinite(widths) & ~exact
    if not (exact.any() and closed.any()):
        return sample
    values, which = np.unique(sample.left[exact], return_inverse=True)
    steps = np.diff(values, prepend=-np.inf, append=np.inf)
    half = np.zeros(len(exact))
    half[exact] = (
        np.minimum(np.minimum(steps[:-1], steps[1:]), np.median(widths[closed]))[which] / 2
    )
    lower, upper = sample.windows or (-np.inf, np.inf)
    low, high = np.maximum(sample.extent[0], lower), np.minimum(sample.extent[1], upper)
    left = np.where(exact, np.maximum(sample.left - half, low), sample.left)
    right = np.where(exact, np.minimum(sample.right + half, high), sample.right)
    return replace(sample, left=left, right=right, merged=False)


def _ladder(sample: Sample, options: Options, member: Member, floor: float) -> Floats:
    (low, high), std = sample.extent, options.kernel.std
    top = max(
        min((high - low) * (1 if member.degree == 2 else 0.5), member.widest) / std, 2 * floor
    )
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
    # A flat score is no fault if the data could show detail: then the smoothest fit is as good.
    flat = len(known) > 0 and np.ptp(known) < 1 and np.nanmax(freedom) < 2
    return len(known) > 0 and bool(flat or freedom[np.nanargmax(scores)] < 0.25)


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
        value = float(log_likelihood) + units - penalty(freedom, sample.events)
        yield value if freedom > -1e-3 else np.nan, freedom


@Program
def _terms(problem: DensityProblem, bandwidth: Array, state: Array) -> tuple[Array, Array, Array]:
    g = problem.map(problem.smoother(bandwidth), problem.counts)
    return g.log_likelihood(state, problem.counts), *g.self_influence(state)


def _units(sample: Sample, layout: Layout) -> float:
    """What the map's log-likelihood leaves out: it divides a row within one cell by its width."""
    cells = [layout.cells(end) for end in (sample.left, sample.right)]
    first, last = (np.floor(np.minimum(end, len(layout.nodes) - 2)) for end in cells)
    narrow = (first == last) & np.isfinite(cells[0]) & np.isfinite(cells[1])
    widths = sample.right[narrow] - sample.left[narrow]
    return float(sample.counts[narrow] @ np.log(np.where(widths > 0, widths, 1) / layout.spacing))
