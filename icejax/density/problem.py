"""A sample on a grid, as arrays for the device."""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from icejax.core import monte_carlo
from icejax.core.density_map import DensityMap
from icejax.core.kernels import GAUSSIAN, Kernel
from icejax.core.moments import BLOCK
from icejax.core.numerics import pytree, static
from icejax.core.precision import precision
from icejax.core.rescaling import still_observed
from icejax.core.rows import DenseRows, Grid, Rows, SparseRows, fastest, locate, locate_nodes
from icejax.core.smoother import Smoother
from icejax.core.solvers import MAX_NEWTON_SIZE, FixedPoint, iterate
from icejax.data.columns import Floats
from icejax.data.sample import Sample
from icejax.density.layout import Layout
from icejax.density.options import MONTE_CARLO, Options, Start
from icejax.engine.buckets import bucket, pad
from icejax.engine.compiling import Program
from icejax.engine.devices import to_device
from icejax.engine.problem import Likelihood, Linearisation, Problem
from icejax.errors import DataError
from icejax.results.distribution import Distribution

_FEWEST_ROWS = 368  # for one fit they cost little, and small data sets then share a program


@pytree
class DensityProblem(Problem[DensityMap]):
    rows: Rows
    windows: Rows | None
    tails: Array
    ends: tuple[Array, Array] | None  # (n,) each, infinite in a tail; only if a solve needs them
    observed: Array | None  # `still_observed`, if the counts will not change
    support: Array | None
    open_range: Array  # see `Smoother.build`
    key: Array | None  # for Monte Carlo E-steps
    size: int = static()
    degree: int = static()
    kernel: Kernel = static()
    series: bool = static()
    banded: bool = static()
    quadrature: str = static()
    draws: int = static()

    @property
    def monte_carlo(self) -> bool:
        return self.key is not None

    def map(self, bandwidth: Array, counts: Array) -> DensityMap:
        smoother = Smoother.build(
            self.kernel,
            self.degree,
            bandwidth,
            self.size,
            self.support,
            self.series,
            self.open_range,
            self.banded,
        )
        weights, observed = counts / counts.sum(), self.observed
        if self.ends is not None:
            observed = still_observed(*self.ends, weights, self.size)
        if observed is not None:
            observed = smoother.average(observed)
        return DensityMap(self.rows, weights, smoother, self.tails, self.windows, observed)

    def log_probabilities(self, g: DensityMap, state: Array) -> Array:
        return g.log_probabilities(state)

    def likelihood(self, bandwidth: Array, state: Array) -> Likelihood:
        g = self.map(bandwidth, self.counts)
        value = jnp.sum(self.counts * g.log_probabilities(state))
        return Likelihood(value, *g.self_influence(state))

    def linearise(self, bandwidth: Array, state: Array) -> Linearisation:
        return Linearisation(*self.map(bandwidth, self.counts).sensitivity(state))

    def working_numbers(self) -> int:
        gaussian = self.kernel == GAUSSIAN and (self.degree == 1 or self.support is None)
        closed_form = self.degree == 0 or self.series or gaussian
        for_each_row = 4 if isinstance(self.rows, DenseRows) else 12
        return for_each_row * self.counts.size + (20 if closed_form else 400) * self.size

    def solve(
        self, g: DensityMap, start: Array, solver: str, tol: ArrayLike, max_steps: ArrayLike
    ) -> FixedPoint:
        if self.key is None or self.ends is None:
            return iterate(g, start, solver, tol, max_steps)
        (left, right), key = self.ends, self.key
        if self.quadrature == "importance":
            g = monte_carlo.importance_map(g, left, right, self.draws, self.size, key)
            return iterate(g, start, "squarem" if solver == "auto" else solver, tol, max_steps)
        step = monte_carlo.rejection_map(g, left, right, self.draws)
        return monte_carlo.settle(step, g, start, key, jnp.asarray(max_steps, jnp.int32))


def set_up(
    sample: Sample, layout: Layout, options: Options, *, batched: bool = False
) -> DensityProblem:
    """Put the sample on the grid, for one fit at a time or, if `batched`, for many weightings."""
    size, sampled = len(layout.nodes), options.quadrature in MONTE_CARLO
    if options.solver in ("newton", "hybrid") and size + 2 > MAX_NEWTON_SIZE:
        raise ValueError(
            f"solver={options.solver!r} needs a grid of at most {MAX_NEWTON_SIZE - 2} nodes, and "
            f"this one has {size}; use solver='auto' or a larger bandwidth"
        )
    rows = len(sample.counts)
    if batched:
        rows = bucket(rows, 16)
    else:
        rows = bucket(rows) if sampled or rows <= bucket(1) else bucket(rows, _FEWEST_ROWS)
    largest = rows * options.draws if options.quadrature == "importance" else options.draws
    if sampled and largest > monte_carlo.MAX_PROPOSALS:
        raise ValueError(
            f"a Monte Carlo E-step takes at most {monte_carlo.MAX_PROPOSALS:,} draws in all; "
            "lower draws, or use quadrature='exact'"
        )

    def on_grid(*ends: Floats) -> list[Floats]:
        return [pad(layout.cells(end), rows) for end in ends]

    by_nodes = options.quadrature == "nodes"
    ends, windows = on_grid(sample.left, sample.right), on_grid(*sample.windows)
    # Where there is no tail, a row that runs off the grid stops at its end.
    limits = np.where(layout.tails, (-np.inf, np.inf), (0, size - 1)).tolist()
    ends = [np.clip(end, *limits, out=end) for end in ends]
    bounds = (np.array(layout.bounds) - layout.nodes[0]) / layout.spacing
    spread = np.minimum(ends[1].max(), size - 1) - np.maximum(ends[0].min(), 0)
    arrays = {
        "counts": pad(sample.counts, rows, 0),
        "start": starting_state(layout, options.init),
        "ends": tuple(ends),
        "observed": None if batched else np.ones(size),
        "tails": np.array(layout.tails),
        "support": bounds if np.isfinite(bounds).any() else None,
        "open_range": np.where(layout.tails, spread, 0.0),
        "key": np.random.SeedSequence(options.seed).generate_state(2) if sampled else None,
    }
    placed = to_device(arrays, options.dtype)
    with precision(options.dtype):
        located = _locate(*placed["ends"], size=size, by_nodes=by_nodes, scaled=True)
        seen = _locate(*windows, size=size, by_nodes=by_nodes, scaled=False) if windows else None
        if by_nodes:
            _refuse_rows_without_nodes(sample, located, size)
        if any(layout.tails) and not batched:
            # Worked out apart, so that single fits with and without a tail share one program.
            placed["observed"] = _still_observed(*placed["ends"], placed["counts"], size=size)
    if not (sampled or (batched and any(layout.tails))):
        placed["ends"] = None
    return DensityProblem(
        rows=located,
        windows=seen,
        size=size,
        degree=options.fixed_degree,
        kernel=options.kernel,
        series=options.m_step == "series",
        banded=size >= 4 * BLOCK and layout.reach <= BLOCK * layout.spacing,
        quadrature=options.quadrature if sampled else "exact",
        draws=options.draws if sampled else 0,
        **placed,
    )


@Program
def _locate(left: Array, right: Array, *, size: int, by_nodes: bool, scaled: bool) -> Rows:
    grid = Grid.of_cells(size, left)
    rows: SparseRows = (
        locate_nodes(left, right, grid) if by_nodes else locate(left, right, grid, scaled=scaled)[0]
    )
    return fastest(rows)


_still_observed = Program(still_observed)


def _refuse_rows_without_nodes(sample: Sample, rows: Rows, size: int) -> None:
    empty = np.asarray(rows(jnp.ones(size + 2)))[: len(sample.counts)] <= 0
    if empty.any():
        ends = np.array([sample.left[empty][0], sample.right[empty][0]])
        left, right = np.exp(ends) if sample.log else ends
        raise DataError(
            f"the row ({left:g}, {right:g}] has no node strictly inside it, which "
            "quadrature='nodes' needs; use a finer grid, or quadrature='exact'"
        )


def starting_state(layout: Layout, init: Start | None = None) -> Floats:
    """A flat state, or the user's density: values at the nodes, a function, or an earlier fit."""
    heights = np.ones(len(layout.nodes))
    if init is not None:
        x = layout.grid
        if isinstance(init, Distribution):
            init = np.interp(x, init.grid, init.density)
        heights = np.asarray(init(x) if callable(init) else init, float)
        if heights.shape != x.shape:
            raise ValueError(
                f"init must have one value for each of the grid's {len(x)} nodes, but has shape "
                f"{heights.shape}; pass grid= too, or a function of x"
            )
        if not (np.all(np.isfinite(heights) & (heights >= 0)) and heights.any()):
            raise ValueError("init must be finite, not negative, and somewhere positive")
        heights = heights * x if layout.log else heights
        # The iteration multiplies, so it could never leave a zero.
        heights = np.maximum(heights, 1e-9 * heights.max())
    below, above = 0.1 * np.array(layout.tails)
    return np.r_[below, heights * (1 - below - above) / np.trapezoid(heights), above]
