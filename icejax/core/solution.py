"""The density estimate as a traceable, differentiable function."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from icejax.core.density_map import DensityMap
from icejax.core.implicit import countable, fixed_point
from icejax.core.kernels import Kernel, as_kernel
from icejax.core.numerics import as_array, negligible, pytree
from icejax.core.rescaling import still_observed
from icejax.core.rows import Grid, fastest, locate
from icejax.core.smoother import Smoother
from icejax.core.truncation import Truncation, TruncationWindows, truncation_sides
from icejax.errors import check_choice
from icejax.storage import Stored

MAX_NODES = 4096  # the M-step holds up to three square matrices of this side


@pytree
class Solution(Stored):
    """What `solve` returns: a pytree whose arrays and methods can be differentiated.

    Attributes:
        grid: The nodes (M,).
        density: At the nodes (M,), and linear between them.
        tail_mass: The mass (2,) below the grid and above it.
        converged: Whether the solver reached its tolerance. If not, every derivative is NaN.
        steps: How many times it evaluated the map.
        residual: The last max |G(f) - f| / max f.
    """

    grid: Array
    density: Array
    tail_mass: Array
    converged: Array
    steps: Array
    residual: Array

    def pdf(self, x: ArrayLike) -> Array:
        """The density, which is zero off the grid: mass in a tail has no shape."""
        return self._each(_pdf, x)

    def cdf(self, x: ArrayLike) -> Array:
        """P(X <= x), with each tail's mass at infinity."""
        return self._each(_cdf, x)

    def log_prob(self, left: ArrayLike, right: ArrayLike) -> Array:
        """log P(left < X <= right), or the log density where the ends are equal.

        An end beyond the grid takes in that side's whole tail. An impossible row gets a large
        negative number, not -inf, so that it cannot turn a whole gradient into NaN.
        """
        return self._each(_log_prob, left, right)

    def _each(self, function: "jax.stages.Wrapped", *points: ArrayLike) -> Array:
        """Apply to points of any shape; a batch of solutions from `vmap` adds leading axes."""
        arrays = jnp.broadcast_arrays(*(jnp.asarray(p, self.density.dtype) for p in points))
        evaluate = partial(function, points=[array.ravel() for array in arrays])
        for _ in self.converged.shape:
            evaluate = jax.vmap(evaluate)
        return evaluate(self).reshape(self.converged.shape + arrays[0].shape)


def _as_grid(nodes: Array) -> Grid:
    return Grid(nodes[0], (nodes[-1] - nodes[0]) / (len(nodes) - 1), len(nodes))


def _integrate(solution: Solution, left: Array, right: Array) -> tuple[Array, Array]:
    grid = _as_grid(solution.grid)
    rows, log_scale = locate(left, right, grid)
    below, above = solution.tail_mass[:1], solution.tail_mass[1:]
    return rows(jnp.concatenate([below, solution.density * grid.spacing, above])), log_scale


@jax.jit
def _pdf(solution: Solution, points: list[Array]) -> Array:
    (x,) = points
    _, below, above = _as_grid(solution.grid).position(x)
    height = _integrate(solution, x, x)[0] / _as_grid(solution.grid).spacing
    return jnp.where(jnp.isnan(x), jnp.nan, jnp.where(below | above, 0, height))


@jax.jit
def _cdf(solution: Solution, points: list[Array]) -> Array:
    (x,) = points
    held = jnp.where(x > solution.grid[-1], solution.grid[-1], x)
    value = _integrate(solution, jnp.full_like(x, -jnp.inf), held)[0]
    value = jnp.where(x == jnp.inf, 1, jnp.where(x == -jnp.inf, 0, value))
    return jnp.where(jnp.isnan(x), jnp.nan, value)


@jax.jit
def _log_prob(solution: Solution, points: list[Array]) -> Array:
    left, right = points
    value, log_scale = _integrate(solution, left, right)
    return jnp.where(
        left > right, jnp.nan, jnp.log(jnp.maximum(value, negligible(value))) + log_scale
    )


def density_map(
    left: ArrayLike,
    right: ArrayLike,
    bandwidth: ArrayLike | None,
    grid: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    truncation: Truncation | None = None,
    degree: int = 1,
    kernel: str | Kernel = "gaussian",
    bounded: tuple[bool, bool] = (False, False),
) -> DensityMap:
    """The map G whose fixed point `solve` finds, as a callable pytree.

    G acts on a state of M + 2 numbers: the mass below the grid, the density times the grid's
    spacing at each node, and the mass above the grid. `G.start(M)` is a flat state, and
    `G.jacobian(state)` equals `jax.jacfwd(G)(state)` at a cost linear in the rows.
    `bandwidth=None` leaves the smoothing out, which gives the self-consistency iteration of Efron,
    Turnbull and Li, Watkins & Yu. The other arguments are those of `solve`, and invalid values make
    G return NaN.

    Example:
        >>> import jax.numpy as jnp
        >>> from icejax.core import density_map, fixed_point, spectral_radius
        >>> g = density_map([0, 1, 2], [5, 6, 7], 1.0, jnp.linspace(-5, 12, 96), degree=0)
        >>> bool(spectral_radius(g, fixed_point(g, g.start(96), solver="picard").value) < 1)
        True
    """
    check_choice("degree", degree, (0, 1, 2))
    if not isinstance(bounded, tuple | list) or len(bounded) != 2:
        raise ValueError(f"bounded must be a pair of booleans, not {bounded!r}")
    arrays, sides = _as_arrays(left, right, bandwidth, grid, weights, truncation)
    smoothing = None if bandwidth is None else (as_kernel(kernel), degree)
    return _build(*arrays, sides, smoothing, (bool(bounded[0]), bool(bounded[1])))


@partial(jax.jit, static_argnames=("smoothing", "bounded"))
def _build(
    low: Array,
    high: Array,
    h: Array,
    nodes: Array,
    counts: Array,
    sides: list[Array],
    smoothing: tuple[Kernel, int] | None,
    bounded: tuple[bool, bool],
) -> DensityMap:
    cells, used, weights = _as_grid(nodes), counts > 0, counts / counts.sum()
    possible = ~(low > high) & (low != jnp.inf) & (high != -jnp.inf)
    windows = TruncationWindows.build(sides, used) if sides else None
    overhang = jnp.array([-jnp.inf, jnp.inf], h.dtype)
    if windows is not None:
        possible &= windows.admit(low, high)
        low, high = windows.cut(low, high)
        overhang = windows.overhang(nodes, cells)

    rows, _ = locate(low, high, cells)
    reaches = jnp.stack([rows.first == 0, rows.last == cells.size])
    tails = jnp.any(reaches & used[None, :], axis=1) & ~jnp.array(bounded, bool)
    g = DensityMap(fastest(rows), weights, None, tails)
    if smoothing is not None:
        closed = tails | jnp.array(bounded, bool)
        support = jnp.array([0, cells.size - 1], h.dtype) + jnp.where(closed, 0, overhang)
        g = _with_smoothing(g, low, high, used, cells, smoothing, h, support)

    flat = g.start(cells.size)
    possible &= rows(flat) > 0
    valid = _is_even(nodes) & (h > 0) & jnp.isfinite(h)
    if windows is not None:
        seen, _ = locate(windows.lower, windows.upper, cells, scaled=False)
        g = replace(g, windows=fastest(seen))
        possible &= seen(flat) > 0
        valid &= windows.cover(nodes, _rounding(nodes)) & ~windows.split_a_tail(cells, tails)
    valid &= jnp.all((counts == 0) | (used & possible))
    return replace(g, weights=weights * jnp.where(valid, 1, jnp.nan))


def _with_smoothing(
    g: DensityMap,
    low: Array,
    high: Array,
    used: Array,
    cells: Grid,
    smoothing: tuple[Kernel, int],
    h: Array,
    support: Array,
) -> DensityMap:
    """The map with its M-step. `support` (2,) is in cells from the first node."""
    starts, below, _ = cells.position(low)
    stops, _, above = cells.position(jnp.where(jnp.isnan(high), jnp.inf, high))
    spread = stops.max(where=used, initial=0) - starts.min(where=used, initial=cells.size)
    smoother = Smoother.build(
        *smoothing, h / cells.spacing, cells.size, support, open_range=jnp.where(g.tails, spread, 0)
    )
    starts = jnp.where(below & g.tails[0], -jnp.inf, starts)
    stops = jnp.where(above & g.tails[1], jnp.inf, stops)
    observed = smoother.average(still_observed(starts, stops, g.weights, cells.size))
    return replace(g, smoother=smoother, observed=observed)


def _rounding(nodes: Array) -> Array:
    return 8 * jnp.finfo(nodes.dtype).eps * jnp.abs(nodes).max()


def _is_even(nodes: Array) -> Array:
    spacing = _as_grid(nodes).spacing
    errors = jnp.abs(jnp.diff(nodes) - spacing)
    return (spacing > 0) & jnp.all(errors <= 1e-3 * spacing + _rounding(nodes))


def solve(
    left: ArrayLike,
    right: ArrayLike,
    bandwidth: ArrayLike,
    grid: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    truncation: Truncation | None = None,
    degree: int = 1,
    kernel: str | Kernel = "gaussian",
    bounded: tuple[bool, bool] = (False, False),
    solver: str = "auto",
    tol: ArrayLike | None = None,
    max_steps: ArrayLike | None = None,
) -> Solution:
    """The density estimate of rows (left, right] on an equally spaced grid, in pure JAX.

    It works in its inputs' dtype and composes with `jit`, `vmap`, `grad`, `jacfwd` and `hessian`
    in `left`, `right`, `weights`, `truncation` and `bandwidth`. A step costs O(n + M^2). To
    have the grid and the smoothing chosen from the data, use `estimate`.

    `bounded` says which ends of `grid` are ends of the support. A row that reaches past any other
    end opens a tail there, whose mass is estimated but not smoothed.

    `truncation` is `(lower, upper)`, the window in which each row had to fall to be seen at all.
    Either may be a number, a column or None. The estimate is conditional on the range from the
    least `lower` to the greatest `upper`, so `grid` must stay within that range. Where a tail is
    open, a window must take in all of it or none.

    Failure is data: `converged` is False and every derivative is NaN. Invalid values (reversed
    ends, a negative weight, a row outside the support or its window, an empty window, a grid that
    is uneven or breaks the rules above, a bandwidth that is not positive) also make the density
    NaN.

    Example:
        >>> import icejax as ice, jax, jax.numpy as jnp
        >>> left, right = jnp.array([0.0, 1, 2]), jnp.array([5.0, 6, 7])
        >>> grid = jnp.linspace(-5, 12, 128)
        >>> peak = lambda h: ice.solve(left, right, h, grid, degree=0, solver="picard").pdf(3.5)
        >>> bool(jax.jit(jax.grad(peak))(1.0) < 0)
        True
    """
    g = density_map(
        left,
        right,
        bandwidth,
        grid,
        weights=weights,
        truncation=truncation,
        degree=degree,
        kernel=kernel,
        bounded=bounded,
    )
    return _solve(g, jnp.asarray(grid, g.weights.dtype), tol, countable(max_steps), solver)


@partial(jax.jit, static_argnames="solver")
def _solve(
    g: DensityMap, grid: Array, tol: ArrayLike | None, max_steps: ArrayLike | None, solver: str
) -> Solution:
    state, *report = fixed_point(g, g.start(len(grid)), solver=solver, tol=tol, max_steps=max_steps)
    tail_mass = jnp.stack([state[0], state[-1]])
    return Solution(grid, state[1:-1] / _as_grid(grid).spacing, tail_mass, *report)


def _as_arrays(
    left: ArrayLike,
    right: ArrayLike,
    bandwidth: ArrayLike | None,
    grid: ArrayLike,
    weights: ArrayLike | None,
    truncation: Truncation | None,
) -> tuple[list[Array], list[Array]]:
    """The first five inputs, and the sides of the last, in one floating dtype and checked."""
    ones = jnp.ones(jnp.shape(jnp.asarray(left)), jnp.int32)
    given = (
        left,
        right,
        1 if bandwidth is None else bandwidth,
        grid,
        ones if weights is None else weights,
    )
    arrays = [as_array(value) for value in given]
    sides = truncation_sides(truncation, ones.size)
    dtype = jnp.promote_types(jnp.result_type(*arrays, *sides, float), jnp.float32)
    low, high, h, nodes, counts = (array.astype(dtype) for array in arrays)
    if low.ndim != 1 or low.size == 0 or not low.shape == high.shape == counts.shape:
        raise ValueError(
            "left, right and weights must be vectors of one length above zero, but have shapes "
            f"{low.shape}, {high.shape} and {counts.shape}; use jax.vmap for a batch"
        )
    if h.ndim != 0:
        raise ValueError("bandwidth must be a single number; use jax.vmap for several")
    if nodes.ndim != 1 or not 3 <= len(nodes) <= MAX_NODES:
        raise ValueError(
            f"grid must be a vector of 3 to {MAX_NODES} nodes, not shape {nodes.shape}"
        )
    return [low, high, h, nodes, counts], [side.astype(dtype) for side in sides]
