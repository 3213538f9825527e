"""`sweep`: many bandwidths by many bootstrap replicates."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from icejax.core.precision import precision
from icejax.core.snapshot import Snapshot
from icejax.data.columns import Floats
from icejax.data.intervals import Intervals, require_intervals
from icejax.data.sample import prepare
from icejax.density.assumptions import check_assumptions
from icejax.density.fit import fit_options
from icejax.density.layout import lay_out
from icejax.density.options import check_bandwidths
from icejax.density.problem import set_up
from icejax.density.swept_tails import SweptTails
from icejax.engine.batches import solve_bandwidths, solve_counts
from icejax.engine.devices import Devices
from icejax.engine.eager import eager
from icejax.engine.memory import require_memory
from icejax.engine.progress import Progress, check_progress
from icejax.engine.resampling import resampler
from icejax.engine.solving import Solved
from icejax.errors import ConvergenceWarning, check_count, warn
from icejax.plotting.axes import Axes
from icejax.plotting.curves import draw_extrapolation, draw_family
from icejax.results.base import Result

Statistic = Callable[[Array, Array], jax.typing.ArrayLike]


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Result):
    """Fits at H bandwidths, each to the data and to B resamples, on one grid of M nodes.

    Attributes:
        grid: (M,) in the data's units. With `tail=`, it runs on into the tail, in growing steps.
        bandwidths: (H,) in the order given.
        density: (H, M) the fits to the data.
        tail_mass: (H, 2) their mass below the grid and above it.
        replicates: (H, B, M) densities, or (H, B, ...) values of the statistic.
        converged: (H, 1 + B) for the data's fit and then for each replicate.
    """

    grid: Floats
    bandwidths: Floats
    density: np.ndarray
    tail_mass: np.ndarray
    replicates: np.ndarray
    converged: NDArray[np.bool_]
    _log: bool
    _edge: float | None = None  # where an assumed tail starts

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the fit at each bandwidth, and return the axes."""
        x, edge = self.grid, self._edge
        if edge is not None:
            x = x[x <= (edge * np.sqrt(edge / x[0]) if self._log else edge + (edge - x[0]) / 2)]
        ax = draw_family(ax, x, self.density[:, : len(x)], self.bandwidths, self._log)
        return ax if edge is None else draw_extrapolation(ax, edge, x[-1])

    def _summary(self) -> tuple[str, dict[str, str]]:
        h, fits = self.bandwidths, self.converged.size
        return "Sweep", {
            "bandwidths": f"{len(h):,} from {h.min():.4g} to {h.max():.4g}",
            "replicates": f"{self.replicates.shape[1]:,} at each",
            "grid": f"{len(self.grid):,} nodes from {self.grid[0]:.6g} to {self.grid[-1]:.6g}",
            "converged": f"{self.converged.sum():,} of {fits:,} fits",
        }


@dataclass(frozen=True)
class _Summarise:
    """Compiled apart from the solver, so that a new statistic is cheap."""

    statistic: Snapshot

    def __call__(self, shared: tuple[Array, Array], state: Array) -> Array:
        grid, per_cell = shared
        return self.statistic(grid, state[1:-1] * per_cell)


@eager
def sweep(
    data: Intervals,
    bandwidths: ArrayLike,
    replicates: int = 0,
    *,
    seed: int = 0,
    statistic: Statistic | None = None,
    progress: Progress = "auto",
    **options: Any,
) -> Sweep:
    """Fit the data, and `replicates` resamples of it, at each bandwidth, on every device.

    Replicate b depends only on the seed and b, and is the same resample at every bandwidth.
    Working memory does not grow with the number of replicates.

    Args:
        statistic: A JAX function `statistic(grid, density)`, applied on the device. The result's
            `replicates` then holds its values instead of whole densities.
        progress: Whether to show a progress bar; `"auto"` shows one on long runs.
        options: Those of `fit`.

    Example:
        >>> import icejax as ice, jax.numpy as jnp
        >>> data = ice.Intervals.from_bins([0, 1, 2, 4, 8], [30, 50, 80, 40])
        >>> mean = lambda x, f: jnp.trapezoid(x * f, x)
        >>> ice.sweep(data, [0.5, 1, 2], 100, statistic=mean).replicates.shape
        (3, 100)
    """
    settings = fit_options(seed=seed, **options)
    widths, count = (
        check_bandwidths("bandwidths", bandwidths),
        check_count("replicates", replicates),
    )
    check_progress(progress)
    if statistic is not None and not callable(statistic):
        raise TypeError("statistic must be a JAX function of (grid, density), or None")
    sample = prepare(require_intervals(data, delays=True), settings.support, settings.scale).merge()
    check_assumptions(sample, settings)
    layout = lay_out(sample, widths.min(), widths.max(), settings)
    grid, cells = layout.grid, widths / layout.spacing
    per_cell = 1 / layout.spacing / (grid if layout.log else np.ones_like(grid))

    def make_room(grid: Floats) -> tuple[Snapshot | None, np.ndarray]:
        each = jax.ShapeDtypeStruct(grid.shape, settings.dtype)
        summary = None if statistic is None else _snapshot(statistic, each)
        each = each if summary is None else summary.result
        size = len(widths) * (count * (each.size * each.dtype.itemsize + 1) + 24 * len(grid))
        require_memory(size, "pass statistic= to keep less of each fit, or use fewer replicates")
        return summary, np.empty((len(widths), count, *each.shape), each.dtype)

    # Before solving, to refuse early. An assumed tail's grid is not known until after.
    assumes = settings.tail is not None or settings.mean is not None
    summary, values = (None, np.empty(0)) if assumes else make_room(grid)
    converged = np.empty((len(widths), 1 + count), bool)
    problem = set_up(sample, layout, settings, batched=True)
    fits = solve_bandwidths(problem, cells, settings, False if count else progress)
    converged[:, 0], own = fits.converged, fits.state
    if tails := SweptTails.of(sample, layout, settings, own) if assumes else None:
        grid, per_cell = tails.grid, np.ones_like(tails.grid)
        own = np.vstack([tails(j, state[None]) for j, state in enumerate(own)]).astype(own.dtype)
        summary, values = make_room(grid)
    devices, unknown, per_cell = Devices.in_use(), threading.Event(), per_cell.astype(own.dtype)
    with precision(settings.dtype):
        on_device = devices.place((grid.astype(settings.dtype), per_cell))

    def store(j: int, lanes: range, found: Solved, flags: np.ndarray) -> None:
        out, states = values[j, lanes.start : lanes.stop], found.state
        converged[j, 1 + lanes.start : 1 + lanes.stop] = flags
        if tails:
            states = tails(j, devices.fetch(states)).astype(settings.dtype)
            states = devices.split(states[devices.own(len(states))])
        if summary is None:
            np.multiply(devices.fetch(states)[: len(lanes), 1:-1], per_cell, out=out)
            return
        summarise = devices.across_lanes(_Summarise(summary))
        out[...] = devices.fetch(summarise(on_device, states))[: len(lanes)]
        if np.isnan(out).any():
            unknown.set()

    if count:
        draw = resampler(sample.counts, seed)
        solve_counts(problem, cells, fits.state, draw, count, settings, store, progress)

    if not converged.all():
        warn(
            f"{np.sum(~converged):,} of {converged.size:,} fits did not converge, at bandwidths up "
            f"to {widths[~converged.all(axis=1)].max():.4g}; see .converged, and try larger "
            "bandwidths, a lower degree or more max_steps",
            ConvergenceWarning,
        )
    elif unknown.is_set():
        warn("statistic returned NaN for some replicates")
    density, tail_mass = own[:, 1:-1] * per_cell, own[:, [0, -1]]
    edge = float(layout.grid[-1]) if len(grid) > len(layout.grid) else None
    return Sweep(grid, widths, density, tail_mass, values, converged, layout.log, edge)


def _snapshot(statistic: Statistic, vector: jax.ShapeDtypeStruct) -> Snapshot:
    try:
        return Snapshot(statistic, vector, vector)
    except TypeError as error:
        raise TypeError(
            "statistic must take (grid, density) and return one array, using jax.numpy and no "
            f"Python branches on values; it failed with: {str(error).splitlines()[0]}"
        ) from error
