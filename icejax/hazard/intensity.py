"""`fit_intensity` and its result."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from icejax.core.kernels import Kernel, as_kernel
from icejax.data.columns import Floats, as_counts, as_finite, refuse_rows
from icejax.data.ties import merge_ties
from icejax.engine.chunks import Progress
from icejax.engine.resampling import generators
from icejax.errors import (
    DataError,
    check_choice,
    check_max_steps,
    check_positive,
    warn,
)
from icejax.hazard.bandwidth import dispersion, estimate
from icejax.hazard.fitting import UNDERSMOOTHING, Rate, RateModel, bridged
from icejax.plotting.curves import draw_curve, draw_histogram
from icejax.results.base import Result, convergence_line
from icejax.results.curves import Curves
from icejax.results.estimate import Replicates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 400


class _Rates(Curves):
    """Curves whose heights are rates."""

    @staticmethod
    def build(nodes: Floats, rates: Floats) -> _Rates:
        return _Rates(nodes, rates, np.zeros((*rates.shape[:-1], 2)))

    def intensity(self, t: Floats) -> Floats:
        return np.where(np.logical_or(*self._sides(t)), np.nan, self.pdf(t))


@dataclass(frozen=True, repr=False, eq=False)
class IntensityFit(Result):
    """A smooth rate of events.

    Attributes:
        grid: The times at which the estimate is held, from the first start to the last stop.
        bandwidth: The one given, or the one chosen.
        degree: Of the local polynomial in the log rate.
        converged: Whether the iteration reached its tolerance.
        steps: How many times it applied the map.
    """

    grid: Floats
    bandwidth: float
    degree: int
    converged: bool
    steps: int
    _curves: _Rates
    _problem: RateModel
    _rate: Rate

    _quantities: ClassVar[tuple[str, ...]] = ("intensity",)

    def intensity(self, t: ArrayLike) -> Any:
        """Expected events per unit of time in one window; NaN, with a warning, outside them all."""
        times = np.asarray(t, float)
        values = self._curves.intensity(times.ravel())
        if missing := int(np.isnan(values).sum()):
            cause = f"the windows cover only {self.grid[0]:.6g} to {self.grid[-1]:.6g}"
            if np.isnan(self._curves.heights).any():
                cause = "the fit failed"
            warn(f"the intensity is NaN at {missing:,} of {values.size:,} points: {cause}")
        return values.reshape(times.shape)[()]

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """Draw the rate, over the observed rates if the windows do not overlap; return the axes."""
        rows = self._problem
        (left, right), weights = merge_ties([rows.left, rows.right], rows.weights)
        if len(left) <= _MOST_BARS and np.all(left[1:] >= right[:-1]):
            events = np.bincount(np.searchsorted(left, rows.left), rows.events)
            ax = draw_histogram(ax, left, right, events / weights / (right - left))
        x = self._plot_points("intensity")
        ax = draw_curve(ax, x, self._curves.intensity(x), "events per unit of time", label=label)
        if ax.get_xlabel() == "value":
            ax.set_xlabel("time")
        return ax

    def _plot_points(self, quantity: str) -> Floats:
        return np.linspace(self.grid[0], self.grid[-1], max(400, len(self.grid)))

    def _resample(self, replicates: int, seed: int, progress: Progress) -> Replicates:
        problem, narrower = self._problem, UNDERSMOOTHING * self.bandwidth
        closer = problem.solve(narrower, self.grid, self._rate)
        spread = dispersion(problem, problem.assess(narrower, closer))
        spread = spread if np.isfinite(spread) else 1.0

        # The windows are the design, so they stay as they are and only their counts are redrawn.
        def draw(lanes: range) -> tuple[Floats, Floats]:
            counts = [rng.poisson(problem.events / spread) for rng in generators(seed, lanes)]
            return np.tile(problem.weights, (len(lanes), 1)), spread * np.array(counts, float)

        nodes, rates, converged = problem.replicate(
            self.bandwidth, self._rate, draw, replicates, progress
        )
        method = f"counts redrawn with dispersion {spread:.3g}, {UNDERSMOOTHING} of the bandwidth"
        return Replicates(_Rates.build(nodes, rates), converged, method)

    def _summary(self) -> tuple[str, dict[str, str]]:
        rows = self._problem
        return "Intensity fit", {
            "data": f"{rows.events.sum():,.10g} events in {rows.weights.sum():,.10g} windows",
            "times": f"{self.grid[0]:.6g} to {self.grid[-1]:.6g}",
            "bandwidth": f"{self.bandwidth:.4g}, degree {self.degree}",
            "converged": convergence_line(self.converged, self.steps),
        }


def fit_intensity(
    start: ArrayLike,
    stop: ArrayLike,
    counts: ArrayLike,
    bandwidth: float | str = "auto",
    *,
    weights: ArrayLike | None = None,
    degree: int = 1,
    kernel: str | Kernel = "gaussian",
    tol: float = 1e-8,
    max_steps: int = 5000,
) -> IntensityFit:
    """Estimate a smooth event rate from panel counts: `counts` events fell in (`start`, `stop`].

    The E-step shares each count out over its window in proportion to the rate. The M-step is that
    of `fit_hazard` (Betensky, Lindsey, Ryan & Wand 1999, Biometrics 55), with Y(t) the number of
    windows open at t. A step costs O(n + M^2) on M nodes.

    Args:
        start: Where each window opens. Spells of different subjects may overlap.
        stop: Where it closes.
        counts: The events in it. Keep windows with none: they are time at risk.
        bandwidth: The Gaussian's standard deviation, a compact kernel's half-width, or `"auto"`.
        weights: A weight of 3 is three windows, each with that count.
        degree: 0, 1 or 2.
        kernel: As for `fit`.
        tol: A bound on a step's largest change in the rate, over the largest rate.
        max_steps: When to give up, with a `ConvergenceWarning`.

    Example:
        >>> import icejax as ice
        >>> fit = ice.fit_intensity([0, 2, 0, 3], [2, 6, 3, 6], [4, 8, 6, 6], 1.0)
        >>> print(f"{fit.intensity(2.5):.2f}")
        2.00
    """
    check_choice("degree", degree, (0, 1, 2))
    settings = as_kernel(kernel), int(degree), check_positive("tol", tol)
    opens = as_finite("start", start)
    if len(opens) == 0:
        raise DataError("the data is empty; start, stop and counts need at least one row")
    closes, events = as_finite("stop", stop, len(opens)), as_counts("counts", counts, len(opens))
    copies = as_counts("weights", 1.0 if weights is None else weights, len(opens))
    problem = "starts at {:.12g}, after its stop at {:.12g}; swap or correct them"
    refuse_rows(opens > closes, problem, opens, closes)
    problem = "has {:g} events in a window of no length; widen it to the time that was watched"
    refuse_rows((opens == closes) & (events * copies > 0), problem, events)
    if not np.any(events * copies > 0):
        raise DataError("no window of positive weight has an event, so there is no rate to smooth")

    (opens, closes, events), copies = merge_ties([opens, closes, events], copies * (opens < closes))
    rows = opens, closes, opens, closes, copies, copies * events
    panel = RateModel(*rows, True, *settings, check_max_steps(max_steps, 3))
    h, rate = estimate(panel, bandwidth, "intensity")
    curves = _Rates.build(rate.nodes, bridged(rate.values))
    return IntensityFit(rate.nodes, h, int(degree), rate.converged, rate.steps, curves, panel, rate)
