"""Solving one problem at many bandwidths, and under many counts of its rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from icejax.core.precision import precision
from icejax.data.columns import Floats
from icejax.engine.buckets import pad
from icejax.engine.chunks import Progress, map_lanes, run_chunks
from icejax.engine.devices import Devices
from icejax.engine.memory import require_memory
from icejax.engine.problem import Problem, Settings
from icejax.engine.resampling import Draw
from icejax.engine.solving import (
    Limits,
    Solved,
    finish,
    first_pass,
    has_second_pass,
    solve_at,
    solve_map,
)

_HISTORY = 6  # earlier bandwidths from which a start is extrapolated
_MOST_GAIN = 80  # by which extrapolation may amplify their errors
_MOST_BANDWIDTHS = 64  # in a chunk: each builds its own matrices, and few sweeps have more

# Takes a bandwidth's index, the lanes, their solutions on the device (padded), and which converged.
Store = Callable[[int, range, Solved, NDArray[np.bool_]], None]


@dataclass(frozen=True)
class _AtBandwidth:
    """One lane for each bandwidth. A class, so that equal solvers share a compiled program."""

    solver: str

    def __call__(self, shared: tuple[Problem, Limits], bandwidth: Array) -> Solved:
        problem, limits = shared
        return solve_at(problem, bandwidth, limits, self.solver)


@dataclass(frozen=True)
class _AtCounts:
    """One lane for each set of counts. What depends on the bandwidth alone is built once."""

    solver: str

    def __call__(
        self,
        shared: tuple[tuple[Problem, Limits], tuple[Array, Array]],
        lane: tuple[Array, tuple[Array, ...]],
    ) -> Solved:
        (problem, limits), (bandwidth, blend) = shared
        counts, history = lane
        start = jnp.asarray(sum(blend[k] * state for k, state in enumerate(history)))
        g = problem.map(bandwidth, counts)
        if g.positive:
            # Such a map multiplies, so it could never leave a zero, or a NaN from a failure.
            start = jnp.fmax(jnp.fmax(start, history[0] / 20), 1e-12 * problem.start)
        return solve_map(problem, g, start, limits, self.solver)


def lane_bytes(problem: Problem) -> int:
    """An upper bound on one replicate's working memory, with its earlier solutions."""
    numbers = problem.working_numbers() + _HISTORY * problem.start.size
    return numbers * problem.start.dtype.itemsize


def _vectorises(problem: Problem, settings: Settings) -> bool:
    return not problem.monte_carlo and settings.solver not in ("newton", "hybrid")


def _finish_stragglers(
    found: Solved, count: int, finish_lane: Callable[[int, Solved], Solved]
) -> Solved:
    """Hand the few lanes that extrapolation left unfinished to Newton's method, one at a time."""
    found = jax.tree.map(np.array, found)
    for lane in np.flatnonzero(~found.converged[:count]).tolist():
        finished = finish_lane(lane, Solved(*(part[lane] for part in found)))
        for part, value in zip(found, finished, strict=True):
            part[lane] = value
    return found


def solve_bandwidths(
    problem: Problem, bandwidths: Floats, settings: Settings, progress: Progress = False
) -> Solved:
    """The problem at each of some bandwidths, in cells."""
    solver, limits = first_pass(problem, settings)
    # Each lane has its own M-step: up to three square matrices, and as many to build them.
    matrices = 6 * problem.start.size**2 * problem.start.dtype.itemsize
    found = map_lanes(
        _AtBandwidth(solver),
        (problem, limits),
        lambda lanes: bandwidths[lanes].astype(settings.dtype),
        len(bandwidths),
        lane_bytes=matrices + lane_bytes(problem),
        most=_MOST_BANDWIDTHS,
        progress=progress,
        vectorise=_vectorises(problem, settings),
        dtype=settings.dtype,
    )
    return _finish_stragglers(
        found, len(bandwidths), lambda k, first: finish(problem, bandwidths[k], settings, first)
    )


def solve_counts(
    problem: Problem,
    bandwidths: Floats,
    first: np.ndarray,
    draw: Draw,
    count: int,
    settings: Settings,
    store: Store,
    progress: Progress = False,
) -> None:
    """Solve `count` sets of counts at each bandwidth, and pass every chunk's results to `store`.

    A chunk follows the bandwidths from the largest down, starting there from the state `first`.
    Each later solve starts from the extrapolation of those before it.
    """
    devices, vectorise = Devices.in_use(), _vectorises(problem, settings)
    width = devices.chunk_width(lane_bytes(problem), None if vectorise else 1)
    solver, limits = first_pass(problem, settings)
    advance = devices.across_lanes(_AtCounts(solver), vectorise)
    sizes = _sizes(bandwidths)
    order = np.argsort(-sizes, kind="stable").tolist()
    # A Monte Carlo solution is too noisy to extrapolate from.
    depth = _HISTORY if len(order) > 1 and not problem.monte_carlo else 1
    stops = [
        (np.asarray(bandwidths[j], settings.dtype), blend.astype(settings.dtype))
        for j, blend in zip(order, _extrapolations(sizes[order], depth), strict=True)
    ]
    first = first if np.isfinite(first).all() else np.asarray(problem.start)
    with precision(settings.dtype):
        fixed, stops = devices.place(((problem, limits), stops))
        starts = devices.split(np.tile(first.astype(settings.dtype), (len(devices.own(width)), 1)))

    def work(lanes: range, counts: Array) -> Iterator[int]:
        history = (starts,) * depth
        for j, stop in zip(order, stops, strict=True):
            found = advance((fixed, stop), (counts, history))
            converged = devices.fetch(found.converged)[: len(lanes)]
            if not converged.all() and has_second_pass(problem, settings):

                def finish_lane(k: int, partial: Solved, j: int = j) -> Solved:
                    own = problem.with_counts(draw(lanes[k : k + 1])[0])
                    return finish(own, bandwidths[j], settings, partial)

                found = _finish_stragglers(devices.fetch(found), len(lanes), finish_lane)
                converged, own = found.converged[: len(lanes)], devices.own(width)
                found = devices.split(Solved(*(part[own] for part in found)))
            history = (found.state, *history[:-1])
            store(j, lanes, found, converged)
            yield len(lanes)

    def inputs(lanes: range) -> np.ndarray:
        return problem.padded(draw(lanes))

    fits = count * len(order)
    run_chunks(work, inputs, count, width, devices, fits, progress, settings.dtype)


def _sizes(bandwidths: Floats) -> Floats:
    """The log of each bandwidth; where one has an entry for each axis, their mean."""
    return np.log(bandwidths).reshape(len(bandwidths), -1).mean(axis=1)


def _extrapolations(logs: Floats, depth: int) -> Iterator[Floats]:
    """For each bandwidth, Lagrange weights on the solutions before it, the latest first."""
    for j, target in enumerate(logs):
        blend, known = np.eye(1, depth)[0], logs[:j][::-1][:depth]
        for used in range(2, len(known) + 1):
            gaps = known[:used, None] - known[None, :used] + np.eye(used)
            if np.abs(gaps).min() < 1e-9:
                break
            ratios = (target - known[None, :used]) / gaps
            np.fill_diagonal(ratios, 1)
            weights = ratios.prod(axis=1)
            if np.abs(weights).sum() > _MOST_GAIN or abs(target - known[used - 1]) > 1:
                break
            blend = pad(weights, depth, 0)
        yield blend


def refit(
    problem: Problem,
    bandwidths: Floats,
    draw: Draw,
    count: int,
    settings: Settings,
    progress: Progress = False,
    *,
    near: bool = False,
    kept: int = 0,
) -> tuple[Floats, NDArray[np.bool_]]:
    """Every summary (H, count, ...) under the counts that are drawn, and whether each converged.

    They start from the solution under the problem's own counts or, with `near`, from its `start`.
    `kept` is how many numbers a summary holds, if that is not as many as a state.
    """
    size = (kept or problem.start.size) * count * len(bandwidths)
    require_memory(3 * 8 * size, "ask for fewer replicates")  # joining the chunks copies them twice
    devices, first = Devices.in_use(), np.asarray(problem.start)
    if not near:
        # The replicates' own program finds it, so that no other is compiled.
        widest, counts = bandwidths[_sizes(bandwidths).argmax()][None], np.asarray(problem.counts)
        own: list[Solved] = []
        solve_counts(
            problem, widest, first, lambda _: counts[None], 1, settings, lambda *a: own.append(a[2])
        )
        first = devices.fetch(own[0].state)[0]
    chunks: list[dict[int, tuple[Floats, NDArray[np.bool_]]]] = [{} for _ in bandwidths]

    def store(j: int, lanes: range, found: Solved, converged: NDArray[np.bool_]) -> None:
        summaries = devices.fetch(found.summary)[: len(lanes)].astype(float)
        chunks[j][lanes.start] = summaries, converged

    solve_counts(problem, bandwidths, first, draw, count, settings, store, progress)
    summaries, converged = (
        np.array([np.concatenate([each[start][k] for start in sorted(each)]) for each in chunks])
        for k in (0, 1)
    )
    return summaries, converged
