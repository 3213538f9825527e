"""Solving one problem at many bandwidths and under many weightings of its rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from icejax.core.rows import DenseRows
from icejax.core.solvers import FixedPoint
from icejax.data.columns import Floats
from icejax.density.options import MONTE_CARLO, Options
from icejax.density.problem import DensityProblem, finish, first_pass
from icejax.engine.buckets import pad
from icejax.engine.chunks import Progress, map_lanes, run_chunks
from icejax.engine.devices import across_lanes, chunk_width, fetch, place

_HISTORY = 6  # earlier bandwidths from which a start is extrapolated
_MOST_GAIN = 80  # by which extrapolation may amplify their errors

# Takes a bandwidth's index, the lanes, their states on the device (padded), and which converged.
Store = Callable[[int, range, Any, np.ndarray], None]


@dataclass(frozen=True)
class _AtBandwidth:
    """One lane for each bandwidth. A class, so that equal solvers share a compiled program."""

    solver: str

    def __call__(
        self, shared: tuple[DensityProblem, Array, Array, Array], bandwidth: Array
    ) -> FixedPoint:
        problem, start, tol, max_steps = shared
        g = problem.map(problem.smoother(bandwidth), problem.counts)
        return problem.solve(g, start, self.solver, tol, max_steps)


@dataclass(frozen=True)
class _AtWeights:
    """One lane for each weighting. The smoother is built once for all of them."""

    solver: str

    def __call__(self, shared: Any, lane: tuple[Array, tuple[Array, ...]]) -> FixedPoint:
        (problem, tol, max_steps), (bandwidth, blend, base) = shared
        counts, history = lane
        guess = sum(blend[k] * state for k, state in enumerate(history))
        # Where a lane had nothing, or failed, it must not hand that on: zeros never recover.
        start = jnp.fmax(jnp.fmax(guess, history[0] / 20), 1e-12 * base)
        g = problem.map(problem.smoother(bandwidth), counts)
        return problem.solve(g, start, self.solver, tol, max_steps)


def _vectorises(options: Options) -> bool:
    return options.solver in ("auto", "picard") and options.quadrature not in MONTE_CARLO


def _lane_bytes(problem: DensityProblem, options: Options) -> int:
    """About what one weighting works in."""
    rows = len(problem.counts) * (2 if isinstance(problem.rows, DenseRows) else 8)
    nodes = problem.size * (6 if problem.has_closed_form else 200)
    return (rows + nodes) * np.dtype(options.dtype).itemsize


def _limits(options: Options) -> tuple[Any, Any]:
    return np.array(options.tol, options.dtype), np.int32(first_pass(options)[1])


def _finish_stragglers(
    found: FixedPoint, finish_lane: Callable[..., FixedPoint], count: int
) -> Any:
    """Hand the few lanes that extrapolation left unfinished to Newton's method, one at a time."""
    found = jax.tree.map(np.array, found)
    for lane in np.flatnonzero(~found.converged[:count]):
        finished = finish_lane(lane, FixedPoint(*(part[lane] for part in found)))
        for part, value in zip(found, finished, strict=True):
            part[lane] = value
    return found


def solve_bandwidths(
    problem: DensityProblem,
    cells: Floats,
    start: Floats,
    options: Options,
    progress: Progress = False,
) -> FixedPoint:
    """The problem itself at each bandwidth, given in cells."""
    matrices = (problem.degree + 1) * problem.size**2 * np.dtype(options.dtype).itemsize
    found = map_lanes(
        _AtBandwidth(first_pass(options)[0]),
        (problem, start.astype(options.dtype), *_limits(options)),
        lambda lanes: cells[lanes].astype(options.dtype),
        len(cells),
        lane_bytes=2 * matrices + _lane_bytes(problem, options),
        progress=progress,
        vectorise=_vectorises(options),
        dtype=options.dtype,
    )
    return _finish_stragglers(
        found, lambda lane, first: finish(problem, float(cells[lane]), first, options), len(cells)
    )


def solve_weightings(
    problem: DensityProblem,
    cells: Floats,
    bases: ArrayLike,
    counts: Callable[[range], Floats],
    count: int,
    options: Options,
    store: Store,
    progress: Progress,
) -> None:
    """Solve `count` weightings at each bandwidth, and pass every chunk of states to `store`.

    A chunk follows the bandwidths from the largest down, so that each solve starts from the
    extrapolation of those before it. `bases` (H, M + 2) are the problem's own solutions.
    """
    vectorise = _vectorises(options)
    width = chunk_width(_lane_bytes(problem, options), count) if vectorise else jax.device_count()
    advance = across_lanes(_AtWeights(first_pass(options)[0]), vectorise)
    order = np.argsort(-cells, kind="stable")
    bases = np.nan_to_num(np.asarray(bases, options.dtype), nan=1 / problem.size)
    fixed = place((problem, *_limits(options)), split=False)
    stops = [
        place(
            (np.array(cells[j], options.dtype), blend.astype(options.dtype), bases[j]), split=False
        )
        for j, blend in zip(order, _extrapolations(np.log(cells[order]), options), strict=True)
    ]
    first = place(np.tile(bases[order[0]], (width, 1)), split=True)

    def work(lanes: range) -> Iterator[int]:
        weights = pad(counts(lanes), width).astype(options.dtype, copy=False)
        placed, history = place(weights, split=True), (first,) * _HISTORY
        for j, stop in zip(order, stops, strict=True):
            found = advance((fixed, stop), (placed, history))
            states, converged = found.value, fetch(found.converged)
            if not converged[: len(lanes)].all():

                def finish_lane(lane: int, partial: FixedPoint, h: float = cells[j]) -> FixedPoint:
                    return finish(replace(problem, counts=weights[lane]), h, partial, options)

                found = _finish_stragglers(fetch(found), finish_lane, len(lanes))
                states, converged = place(found.value, split=True), found.converged
            history = (states, *history[:-1])
            store(j, lanes, states, converged[: len(lanes)])
            yield len(lanes)

    run_chunks(work, count, width, fits=count * len(cells), progress=progress, dtype=options.dtype)


def _extrapolations(logs: Floats, options: Options) -> Iterator[Floats]:
    """For each bandwidth, Lagrange weights on the solutions before it, the latest first."""
    for j, target in enumerate(logs):
        blend = np.eye(1, _HISTORY)[0]
        known = logs[:j][::-1][: 1 if options.quadrature in MONTE_CARLO else _HISTORY]
        for used in range(2, len(known) + 1):
            gaps = known[:used, None] - known[None, :used] + np.eye(used)
            if np.abs(gaps).min() < 1e-9:
                break
            ratios = (target - known[None, :used]) / gaps
            np.fill_diagonal(ratios, 1)
            weights = ratios.prod(axis=1)
            if np.abs(weights).sum() > _MOST_GAIN or abs(target - known[used - 1]) > 1:
                break
            blend = pad(weights, _HISTORY, 0)
        yield blend


def weighted_states(
    problem: DensityProblem,
    cells: Floats,
    bases: ArrayLike,
    counts: Callable[[range], Floats],
    count: int,
    options: Options,
    progress: Progress = False,
) -> tuple[Floats, np.ndarray]:
    """Every state (H, count, M + 2) of `solve_weightings`, and whether each converged."""
    states = np.empty((len(cells), count, problem.size + 2))
    converged = np.empty(states.shape[:2], bool)

    def store(j: int, lanes: range, found: Any, flags: np.ndarray) -> None:
        states[j, lanes.start : lanes.stop] = fetch(found)[: len(lanes)]
        converged[j, lanes.start : lanes.stop] = flags

    solve_weightings(problem, cells, bases, counts, count, options, store, progress)
    return states, converged
