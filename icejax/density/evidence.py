"""The density's search for a bandwidth."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from icejax.data.columns import Floats
from icejax.data.sample import Sample
from icejax.data.ties import gaps
from icejax.density.advice import Doubt
from icejax.density.bulk import Bulk, fenced
from icejax.density.layout import Layout, OnGrid, evenly, span
from icejax.density.members import Member
from icejax.density.options import Options
from icejax.density.problem import setting_up
from icejax.density.tables import is_table, table_attempt
from icejax.density.tuning import TUNING
from icejax.engine.ladder import Assessment, Ladder, Trials, attempt, for_scoring, weigh
from icejax.engine.tasks import Task


class Search(NamedTuple):
    candidates: Floats  # increasing
    scores: Floats  # NaN where the fit did not converge
    chosen: float
    strength: float  # the `total` of its evidence
    doubt: Doubt | None  # why the choice should not be trusted
    lost: tuple[float, bool]  # see `Fenced`; less is better
    nearest: OnGrid | None  # to the choice


def search(sample: Sample, bulk: Bulk, options: Options, member: Member) -> Task[Search]:
    """Score a ladder of bandwidths from the data's range down, for as long as one might win."""
    floor = member.view(sample, options)[0].tie_floor
    sample, options = member.view(_without_lone_points(sample), options)
    sample, outside, stretched = fenced(
        sample, (member.warp.bulk(bulk) if member.warp else bulk).fences()
    )
    doubt: Doubt | None = "unresolved"
    ladder = ladder_for(sample)
    rungs = _rungs(ladder, sample, options, member, floor / options.kernel.std)
    solutions: dict[float, OnGrid] = {}
    for size in TUNING.search_sizes:
        coarsest, remaining = size == TUNING.search_sizes[0], rungs[max(len(ladder.tried) - 1, 0) :]
        layout = member.adjust(_search_layout(sample, remaining[0], size, options))
        resolved = remaining[remaining * options.kernel.std >= TUNING.search_cells * layout.spacing]
        if len(resolved):
            trials = yield from trials_on(sample, layout, options)
            if coarser := solutions.get(remaining[0]):
                trials.latest = layout.state_near(*coarser)
            climbed: dict[float, Assessment] = {}
            if coarsest and is_table(sample) and not member.wide_only:
                climbed = yield from _climb(ladder_for(sample), trials, resolved)
                rungs, resolved = (each[each <= max(climbed)] for each in (rungs, resolved))
            for h in resolved.tolist():
                is_new = ladder.record(h, climbed.get(h) or (yield from trials.at(h)))
                if h in trials.solutions:
                    solutions[h] = layout, trials.solutions[h]
                if is_new and _enough(ladder, coarsest):
                    break
        if len(ladder.tried) == len(rungs) or _exhausted(ladder):
            doubt = "uninformed" if _uninformed(ladder, sample.n) else None
            break
    candidates, values = ladder.increasing()
    values += log_prior(sample, options, candidates)
    if member.warp:
        # Exact values score a density, which must be per unit of x for every member.
        exact = sample.left == sample.right
        stretch = member.warp.stretch(member.warp.inverse(sample.left[exact]))
        values -= sample.counts[exact] @ np.log(stretch)
    lost = outside, stretched
    if not np.isfinite(values).any():
        return Search(candidates, values, np.nan, -np.inf, doubt, lost, None)
    chosen, strength = weigh(candidates, values)
    nearest = solutions[min(solutions, key=lambda h: max(h / chosen, chosen / h))]
    return Search(candidates, values, chosen, strength, doubt, lost, nearest)


def log_prior(sample: Sample, options: Options, bandwidths: Floats) -> Floats:
    """Zero for a kernel that is half as wide as the data, which is as smooth as any."""
    low, high = sample.extent
    return TUNING.smoothness * np.log(
        np.minimum(2 * bandwidths * options.kernel.std / (high - low), 1)
    )


def ladder_for(sample: Sample) -> Ladder:
    """With Hurvich & Tsai's correction, which rules out a bump for each row of a small sample."""

    def charged(freedom: float) -> float:
        spare = max(sample.events - freedom - 1, 0.1)
        return freedom * (1 + (freedom + 1) / spare) if freedom > -1e-3 else np.nan

    return Ladder(TUNING, charged)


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
    room = np.minimum(np.minimum(*gaps(values)), np.median(widths[closed]))
    half = np.zeros(len(exact))
    half[exact] = room[which] / 2
    lower, upper = sample.windows or (-np.inf, np.inf)
    low, high = np.maximum(sample.extent[0], lower), np.minimum(sample.extent[1], upper)
    left = np.where(exact, np.maximum(sample.left - half, low), sample.left)
    right = np.where(exact, np.minimum(sample.right + half, high), sample.right)
    return replace(sample, left=left, right=right, merged=False)


def _rungs(
    ladder: Ladder, sample: Sample, options: Options, member: Member, floor: float
) -> Floats:
    """From half the data's range, or for a quadratic the whole of it, down to the `floor`."""
    low, high = sample.extent
    widest = min((high - low) * (1 if member.degree == 2 else 0.5), member.widest)
    top = max(widest / options.kernel.std, 2 * floor)
    count = TUNING.wide_rungs if member.wide_only else TUNING.most_rungs
    rungs = ladder.rungs(top, top / TUNING.ratio ** (count - 1))
    return np.append(rungs[rungs > floor * 1.1], floor) if floor > rungs[-1] else rungs


def _climb(ladder: Ladder, trials: Trials, rungs: Floats) -> Task[dict[float, Assessment]]:
    """From the narrowest rung up, until a fit is hopeless even before it is charged for freedom.

    Wider kernels only fit worse. A table of large counts rules out most of its ladder in this way.
    """
    for h in rungs[::-1].tolist():
        ladder.record(h, found := (yield from trials.at(h)))
        behind = np.fmax.reduce(ladder.scores) - found.log_likelihood
        if len(ladder.tried) > 2 and behind > TUNING.hopeless:
            break
    return ladder.tried


def _enough(ladder: Ladder, coarsest: bool) -> bool:
    """Trials on the coarsest grid are cheap, so there a mere dip in the scores does not stop it."""
    return ladder.hopeless() or (not coarsest and _exhausted(ladder))


def _exhausted(ladder: Ladder) -> bool:
    """Whether the scores have stopped rising, or the fit has used all that the data can tell."""
    if len(scores := ladder.scores) < 2:
        return False
    *_, before, latest = (found.freedom for found in ladder.tried.values())
    # Gains that do not shrink come from detail that the grid has yet to resolve.
    gains = np.diff(scores[-3:])
    shrinking = gains[-1] < TUNING.saturated_gain * gains[0]
    saturated = shrinking and latest - before < TUNING.saturated_freedom * (before + 1)
    return saturated or not scores[-1] > np.fmax.reduce(scores[:-1]) + TUNING.worthwhile


def _uninformed(ladder: Ladder, n: float) -> bool:
    scores, freedom = ladder.scores, [found.freedom for found in ladder.tried.values()]
    if n < TUNING.fewest_observations or np.isnan(scores).all():
        return n < TUNING.fewest_observations
    # A flat score is no fault if the data could show detail: then the smoothest fit is as good.
    flat = np.nanmax(scores) - np.nanmin(scores) < 1 and np.nanmax(freedom) < 2
    return bool(flat or freedom[np.nanargmax(scores)] < TUNING.least_freedom)


def _search_layout(sample: Sample, largest: float, size: int, options: Options) -> Layout:
    (low, high), (start, stop) = sample.extent, span(sample, largest, options)
    margin = TUNING.search_margin * (high - low)
    layout = evenly(sample, max(start, low - margin), min(stop, high + margin), size)
    return layout.reaching(largest, options.kernel, TUNING.search_reach)


def scoring_options(options: Options, n: float) -> Options:
    """The same estimator, solved just well enough to compare log-likelihoods of `n` rows."""
    tol = float(np.clip(1e-2 / n, 1e-9, 1e-5))
    return replace(for_scoring(options, TUNING, tol), solver="auto", quadrature="exact")


def trials_on(sample: Sample, layout: Layout, options: Options) -> Task[Trials]:
    options = replace(scoring_options(options, sample.n), init=None)
    problem = yield from setting_up(sample, layout, options)
    method = attempt
    if is_table(sample):
        # What converges slowly is the shape inside the rows, which hardly moves a score.
        tol = min(TUNING.table_tol / sample.n**0.5, TUNING.search_tol)
        options, method = replace(options, tol=tol), table_attempt(sample, layout)
    return Trials(problem, options, layout.spacing, _units(sample, layout), method)


def _units(sample: Sample, layout: Layout) -> float:
    """What the map's log-likelihood leaves out: it divides a row within one cell by its width."""
    cells = [layout.cells(end) for end in (sample.left, sample.right)]
    first, last = (np.floor(np.minimum(end, len(layout.nodes) - 2)) for end in cells)
    narrow = (first == last) & np.isfinite(cells[0]) & np.isfinite(cells[1])
    if sample.slopes:  # of delays it divides none
        narrow &= sample.left == sample.right
    widths = sample.right[narrow] - sample.left[narrow]
    return float(sample.counts[narrow] @ np.log(np.where(widths > 0, widths, 1) / layout.spacing))
