"""Putting rows on a grid and solving for their rate, once or for many resampled counts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from icejax.core.kernels import GAUSSIAN, Kernel
from icejax.core.numerics import pytree, static
from icejax.core.precision import precision
from icejax.core.solvers import FixedPoint, iterate
from icejax.data.columns import Floats
from icejax.data.interpolation import interpolate
from icejax.data.ties import tie_floor, undersmoothed
from icejax.engine.buckets import bucket, pad
from icejax.engine.chunks import Progress, map_lanes
from icejax.engine.compiling import Program
from icejax.errors import warn
from icejax.hazard.local_rate import LocalRate
from icejax.hazard.rate_map import HazardMap, IntensityMap
from icejax.hazard.spells import Spells

MAX_NODES = 1024
LEAST_CELLS = 2  # per standard deviation of the kernel
UNDERSMOOTHING = 0.35  # replicates use this much of the bandwidth, which shrinks their bias

_REPLICATE_TOL = 1e-5
_FEWEST_ROWS = 1024  # they cost little beside the M-step, and small data sets then share a program


class Rate(NamedTuple):
    """A solution on its grid."""

    nodes: Floats
    values: Floats  # per unit of time; zero where nobody was at risk
    converged: bool
    steps: int
    residual: float


class Assessment(NamedTuple):
    log_likelihood: float
    degrees_of_freedom: float
    expected: Floats  # the cumulative rate over each row's window of events


@pytree
class _Setup:
    """What a compiled solve needs, besides the counts."""

    ends: Any  # (4, n) in cells: the known time at risk, then the events' window
    smoother: LocalRate
    start: Any  # (M,)
    tol: ArrayLike
    max_steps: ArrayLike
    recurrent: bool = static()

    def map(self, weights: Array, events: Array) -> IntensityMap:
        windows = Spells.build(self.ends[2], self.ends[3], len(self.start))
        watched = Spells.build(self.ends[0], self.ends[1], len(self.start))
        exposure = watched.spread(weights * watched.scale)
        if self.recurrent:
            return IntensityMap(windows, events, exposure, self.smoother)
        # An event at the moment of entry still needs some time at risk to have a rate.
        possible = exposure + windows.spread(events * jnp.maximum(windows.scale, 1e-3))
        return HazardMap(windows, events, exposure, self.smoother, possible)


def _solve(setup: _Setup, counts: tuple[Array, Array]) -> FixedPoint:
    return iterate(setup.map(*counts), setup.start, "squarem", setup.tol, setup.max_steps)


_solve_once = Program(_solve)
# Compiled apart, so that all kernels share one solver.
_smoother = jax.jit(LocalRate.build, static_argnums=(0, 1, 3))


@Program
def _assess(setup: _Setup, counts: tuple[Array, Array], spacing: Array) -> tuple[Array, ...]:
    g, rate = setup.map(*counts), setup.start
    expected = g.windows(rate) * g.windows.scale
    return g.log_likelihood(rate, spacing), g.degrees_of_freedom(rate), expected


@dataclass(frozen=True, eq=False)
class RateModel:
    """Distinct rows, each at risk over (entry, exit] and with `events` in (left, right]."""

    entry: Floats
    exit: Floats
    left: Floats
    right: Floats
    weights: Floats
    events: Floats  # already multiplied by the weights
    recurrent: bool  # whether the time at risk goes on after an event
    kernel: Kernel
    degree: int
    tol: float
    max_steps: int

    @property
    def span(self) -> tuple[float, float]:
        """From the first time at which anything is seen, to the last."""
        first = self.left.min() if self.recurrent else self.left[self.events > 0].min()
        return float(first), float(self.right.max())

    def first_node(self, bandwidth: float) -> float:
        """Long before the first event a hazard is zero, and needs no nodes."""
        margin = self._reach(bandwidth) * (1 if self.kernel == GAUSSIAN else 2)
        return max(float(self.entry.min()), self.span[0] - margin)

    def nodes(self, bandwidth: float, cells: float, least: int = 128) -> Floats:
        """A grid with about `cells` cells to a standard deviation of the kernel."""
        first, last = self.first_node(bandwidth), self.span[1]
        detail = min(bandwidth * self.kernel.std, self.bulk() or np.inf)
        size = bucket(int(min(cells * (last - first) / detail, MAX_NODES)), least)
        return np.linspace(first, last, size)

    def resolves(self, bandwidth: float) -> bool:
        """Whether the largest grid is fine enough for a bandwidth."""
        nodes = self.nodes(bandwidth, LEAST_CELLS)
        return bool(np.ptp(nodes) / MAX_NODES * LEAST_CELLS <= bandwidth * self.kernel.std)

    def tie_floor(self) -> float:
        """The smallest kernel deviation that smooths over rounded times."""
        if self.recurrent:  # events and time at risk share their windows, so neither stands out
            return 0.0
        seen = self.events > 0
        return tie_floor(self.left[seen], self.right[seen], self.events[seen])

    def replicate_bandwidth(self, bandwidth: float) -> float:
        return undersmoothed(bandwidth, UNDERSMOOTHING, self.tie_floor() / self.kernel.std)

    def solve(self, bandwidth: float, nodes: Floats, near: Rate | None = None) -> Rate:
        """The fixed point, from a flat rate or from one `near` it."""
        start = self._start(nodes, near)
        with precision():
            setup = self._setup(bandwidth, nodes, start)
            found = jax.device_get(_solve_once(setup, self._counts(self.weights, self.events)))
        values = found.value / _spacing(nodes)
        return Rate(nodes, values, bool(found.converged), int(found.steps), float(found.residual))

    def assess(self, bandwidth: float, rate: Rate) -> Assessment:
        with precision():
            setup = self._setup(bandwidth, rate.nodes, rate.values)
            counts = self._counts(self.weights, self.events)
            found = jax.device_get(_assess(setup, counts, np.float64(_spacing(rate.nodes))))
        log_likelihood, freedom, expected = found
        total = self.events.sum()
        return Assessment(total * log_likelihood, float(freedom), expected[: len(self.events)])

    def replicate(
        self,
        bandwidth: float,
        near: Rate,
        draw: Callable[[range], tuple[Floats, Floats]],
        count: int,
        progress: Progress,
    ) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """Nodes, rates (count, M) and convergence, under the weights and events that are drawn."""
        bandwidth = self.replicate_bandwidth(bandwidth)
        nodes = self.nodes(bandwidth, 2.5, least=64)
        rough = replace(self, tol=max(self.tol, _REPLICATE_TOL))
        setup = rough._setup(bandwidth, nodes, self._start(nodes, near))
        found = map_lanes(
            _solve,
            setup,
            partial(self._drawn_counts, draw),
            count,
            lane_bytes=8 * (4 * len(nodes) * len(setup.smoother.z) + 16 * setup.ends.shape[1]),
            progress=progress,
        )
        rates = np.array([bridged(row) for row in found.value / _spacing(nodes)])
        return nodes, rates, found.converged

    def warn_of_gaps(self, bandwidth: float) -> None:
        """Say so if nobody was at risk for longer than smoothing can bridge."""
        order = np.argsort(self.entry)
        covered, resumed = np.maximum.accumulate(self.right[order])[:-1], self.entry[order][1:]
        if np.any(resumed - covered > 2 * bandwidth * self.kernel.std):
            widest = np.argmax(resumed - covered)
            warn(
                f"nobody was under observation from {covered[widest]:.6g} to "
                f"{resumed[widest]:.6g}, so the rate there is only a straight line between its "
                "neighbours; fit the two periods apart if that matters"
            )

    def bulk(self) -> float:
        """The width of the middle half of the events, which the grid must resolve too."""
        quartiles = partial(np.quantile, weights=self.events, method="inverted_cdf")
        return float(quartiles(self.right, 0.75) - quartiles(self.left, 0.25))

    def _reach(self, bandwidth: float) -> float:
        """Where the kernel ends, or has fallen to about 1e-8 of its peak."""
        return bandwidth * (6 if self.kernel == GAUSSIAN else self.kernel.radius)

    def _start(self, nodes: Floats, near: Rate | None) -> Floats:
        entry = np.maximum(self.entry, nodes[0])
        at_risk = np.maximum((self.exit + self.right) / 2 - entry, 0)
        flat = np.full_like(nodes, 1 / (self.weights / self.events.sum() @ at_risk))
        if near is None or not near.converged:
            return flat
        return interpolate(nodes, near.nodes, bridged(near.values)) + 1e-3 * flat

    def _setup(self, bandwidth: float, nodes: Floats, rate: Floats) -> _Setup:
        ends = np.column_stack([self.entry, self.exit, self.left, self.right])
        # In cells, so that no unit of time can overflow.
        cells = np.clip((ends - nodes[0]) / _spacing(nodes), 0, len(nodes) - 1)
        widest = int(min(self._reach(bandwidth) / _spacing(nodes), len(nodes)))
        reach = bucket(widest, min(len(nodes), 128))
        with precision():
            smoother = _smoother(self.kernel, self.degree, bandwidth / _spacing(nodes), reach)
        return _Setup(
            pad(cells, bucket(len(cells), _FEWEST_ROWS)).T,
            smoother,
            rate * _spacing(nodes),
            np.float64(self.tol),
            np.int32(self.max_steps),
            recurrent=self.recurrent,
        )

    def _counts(self, weights: Floats, events: Floats) -> tuple[Floats, Floats]:
        size, total = bucket(len(weights), _FEWEST_ROWS), self.events.sum()
        return pad(weights / total, size, 0), pad(events / total, size, 0)

    def _drawn_counts(
        self, draw: Callable[[range], tuple[Floats, Floats]], lanes: range
    ) -> tuple[Floats, Floats]:
        weights, events = self._counts(*(counts.T for counts in draw(lanes)))
        return weights.T, events.T


def bridged(rate: Floats) -> Floats:
    """The rate, with straight lines across the nodes at which nobody was at risk."""
    known = np.flatnonzero(rate != 0)
    return np.interp(np.arange(len(rate)), known, rate[known]) if len(known) else rate


def _spacing(nodes: Floats) -> float:
    return float(nodes[-1] - nodes[0]) / (len(nodes) - 1)
