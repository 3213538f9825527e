"""Solving for the joint density on a grid, and counting its degrees of freedom."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

from icejax.core.numerics import pytree, static
from icejax.core.precision import precision
from icejax.core.solvers import FixedPoint, iterate
from icejax.data.columns import Floats
from icejax.engine.buckets import bucket, pad
from icejax.engine.chunks import Progress, map_lanes
from icejax.engine.resampling import resampled_counts
from icejax.joint.box_map import AxisSmoother, Boxes, BoxMap
from icejax.joint.boxes import BoxSample
from icejax.joint.unobserved import followed_slots

SIZES = {2: (64, 128, 256, 512), 3: (32, 48, 64, 96)}  # nodes per axis; few, as each is compiled

_PROBES = 3
_NUDGE = 0.25  # of a count's standard deviation
_REPLICATE_TOL = 1e-5
_FEWEST_ROWS = 1024  # they cost little beside the M-step, and small data sets then share a program


class MassTable(NamedTuple):
    """A solution: masses in the slots that `icejax.joint.box_map` describes."""

    grid: tuple[Floats, ...]
    masses: Floats
    converged: bool
    steps: int
    residual: float


@pytree
class _Setup:
    """What a compiled solve needs, besides the counts. Lengths are in cells."""

    boxes: Boxes
    smoothers: tuple[AxisSmoother, ...]
    followed: tuple[Array, ...]
    start: Array  # a table
    tol: Array
    max_steps: Array
    axis: int | None = static(default=None)  # keep only this axis's marginal

    def map(self, counts: Array) -> BoxMap:
        return BoxMap.build(self.boxes, counts / counts.sum(), self.smoothers, self.followed)


# Compiled apart, so that every axis and every number of rows share it.
_smoother = jax.jit(AxisSmoother.build, static_argnums=(0, 2))


def _solve(setup: _Setup, counts: Array) -> FixedPoint:
    g = setup.map(counts)
    found = iterate(g, g.state(setup.start), "squarem", setup.tol, setup.max_steps)
    table = g.table(found.value)
    if setup.axis is not None:
        table = table.sum([k for k in range(table.ndim) if k != setup.axis])
    return found._replace(value=table)


_solve_once = jax.jit(_solve)
_log_probabilities = jax.jit(Boxes.log_probabilities)


@dataclass(frozen=True, eq=False)
class JointModel:
    sample: BoxSample
    degree: int
    tol: float
    max_steps: int

    def spans(self, bandwidths: Floats) -> Floats:
        pairs = zip(self.sample.axes, bandwidths, strict=True)
        return np.array([axis.span(h, self.degree) for axis, h in pairs])

    def grid(
        self, bandwidths: Floats, cells: float, sizes: tuple[int, ...] | None = None
    ) -> tuple[Floats, ...]:
        """Nodes of the given `sizes`, or with about `cells` cells to a bandwidth."""
        spans, choices = self.spans(bandwidths), SIZES[len(bandwidths)]
        if sizes is None:
            spreads = np.array([axis.spread or np.inf for axis in self.sample.axes])
            wanted = cells * np.max(np.ptp(spans, axis=1) / np.minimum(bandwidths, spreads))
            sizes = (next((size for size in choices if size > wanted), choices[-1]),) * len(spans)
        return tuple(map(np.linspace, spans[:, 0], spans[:, 1], sizes))

    def solve(
        self, bandwidths: Floats, grid: tuple[Floats, ...], near: MassTable | None = None
    ) -> MassTable:
        """The fixed point, from a flat table or from one `near` it."""
        with precision():
            setup, _ = self._setup(bandwidths, grid, self._start(grid, near))
            found = jax.device_get(_solve_once(setup, self._padded(self.sample.counts)))
        report = bool(found.converged), int(found.steps), float(found.residual)
        return MassTable(grid, np.asarray(found.value), *report)

    def assess(self, bandwidths: Floats, table: MassTable) -> tuple[float, float]:
        """The log-likelihood, and the degrees of freedom sum_i c_i d(log p_i)/d(c_i).

        That sum is a trace. Refitting with every count nudged up or down at random estimates it
        without a Jacobian (Hutchinson's method), and the same signs serve every bandwidth.
        """
        counts, size = self.sample.counts, len(self.sample.counts)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, size))
        nudges = _NUDGE * signs * np.minimum(np.sqrt(counts), counts)
        with precision():
            setup, constant = self._setup(bandwidths, table.grid, table.masses)
            refits = [
                np.asarray(_solve_once(setup, self._padded(counts + n)).value) for n in nudges
            ]
            logs, *nudged = (
                np.asarray(_log_probabilities(setup.boxes, masses))[:size]
                for masses in (setup.start, *refits)
            )
        freedom = np.mean((np.array(nudged) - logs) / nudges, axis=0) @ counts
        return float(counts @ logs + constant), float(freedom)

    def replicate_marginal(
        self,
        bandwidths: Floats,
        near: MassTable,
        axis: int,
        count: int,
        seed: int,
        progress: Progress,
    ) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """One axis's nodes, its masses (count, M + 2) under resampled rows, and convergence."""
        grid, counts = self.grid(bandwidths, 2), self.sample.counts
        with precision():
            rough = replace(self, tol=max(self.tol, _REPLICATE_TOL))
            setup, _ = rough._setup(bandwidths, grid, self._start(grid, near))

        def draw(lanes: range) -> Floats:
            return self._padded(resampled_counts(counts, counts.sum(), seed, lanes).T).T

        found = map_lanes(
            _solve, replace(setup, axis=axis), draw, count,
            lane_bytes=160 * near.masses.size, progress=progress, vectorise=False,
        )  # fmt: skip
        return grid[axis], found.value, found.converged

    def _padded(self, counts: Floats) -> Floats:
        return pad(counts, bucket(len(counts), _FEWEST_ROWS), 0)

    def _setup(
        self, bandwidths: Floats, grid: tuple[Floats, ...], start: Floats
    ) -> tuple[_Setup, float]:
        slots, constant = self.sample.on_grid(grid)
        spacings = np.array([np.ptp(nodes) / (len(nodes) - 1) for nodes in grid])
        followed = followed_slots(slots, start.shape, bandwidths / spacings)
        slots = np.ascontiguousarray(pad(slots.T, bucket(slots.shape[-1], _FEWEST_ROWS)).T)
        smoothers = []
        for axis, h, nodes, spacing in zip(
            self.sample.axes, bandwidths, grid, spacings, strict=True
        ):
            support = (np.array(axis.bounds()) - nodes[0]) / spacing
            open_range = np.where(axis.tails, (axis.high - axis.low) / spacing, 0)
            smoothers.append(_smoother(self.degree, h / spacing, len(nodes), support, open_range))
        numbers = jax.device_put((followed, start, np.float64(self.tol), np.int32(self.max_steps)))
        setup = _Setup(Boxes(jax.device_put(slots)), tuple(smoothers), *numbers)
        return setup, constant

    def _start(self, grid: tuple[Floats, ...], near: MassTable | None) -> Floats:
        """A tenth of the mass in each open tail and the rest flat, or mostly what `near` has."""
        shares = [
            np.r_[0.1 * axis.tails[0], np.full(len(nodes), 0.9 / len(nodes)), 0.1 * axis.tails[1]]
            for axis, nodes in zip(self.sample.axes, grid, strict=True)
        ]
        table = reduce(np.multiply.outer, shares)
        if near is not None and near.converged:
            pairs = list(zip(grid, near.grid, strict=True))
            slots = [
                np.r_[0, np.interp(new, old, 1 + np.arange(len(old))), len(old) + 1]
                for new, old in pairs
            ]
            moved = map_coordinates(near.masses, np.meshgrid(*slots, indexing="ij"), order=1)
            sizes = [np.r_[1, np.gradient(new) / (old[1] - old[0]), 1] for new, old in pairs]
            table = 0.003 * table + moved * reduce(np.multiply.outer, sizes)
        return table / table.sum()
