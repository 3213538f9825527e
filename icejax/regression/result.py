"""What `regress` returns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from icejax.data.columns import Floats
from icejax.data.intervals import Intervals
from icejax.data.ties import design_floor, undersmoothed
from icejax.engine.buckets import pad
from icejax.engine.chunks import Progress
from icejax.engine.resampling import resampled_counts
from icejax.errors import warn
from icejax.plotting.curves import draw_curve
from icejax.plotting.scatter import draw_scatter
from icejax.regression.curves import REACH, RegressionCurves
from icejax.regression.fitting import RegressionModel
from icejax.regression.rows import count_limits
from icejax.results.base import Result, convergence_line
from icejax.results.estimate import Replicates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Replicates use this share of the bandwidth, so that their scatter outweighs smoothing bias.
UNDERSMOOTHING = (0.5, 0.6)  # for degrees 0 and 1
# Between tied covariates a narrow kernel gives steps, not spikes, so less smoothing will do.
_SHARE_OF_FLOOR = 0.5

_AXIS_NAMES = {"gaussian": "response", "poisson": "count", "binomial": "probability"}


@dataclass(frozen=True, repr=False, eq=False)
class Regression(Result):
    """A local regression curve.

    Attributes:
        bandwidth: The Gaussian kernel's standard deviation, in the covariate's units.
        sigma: The standard deviation of a Gaussian response about the curve; otherwise None.
        converged: Whether the iteration, and a censored covariate's density, converged.
        steps: How many E-steps and M-steps that took.
    """

    bandwidth: float
    sigma: float | None
    converged: bool
    steps: int
    _x: Intervals
    _y: Intervals
    _trials: Floats
    _blur: float
    _model: RegressionModel
    _curves: RegressionCurves

    _quantities: ClassVar[tuple[str, ...]] = ("predict",)

    @property
    def degree(self) -> int:
        """0 for a local constant, 1 for a local line."""
        return self._model.fit.degree

    @property
    def family(self) -> str:
        """The response's distribution."""
        return self._model.fit.family.name

    def predict(self, x: ArrayLike) -> Any:
        """The mean response at `x`; for the binomial family, the probability of a success.

        It is NaN, with a warning, more than four bandwidths from any data.
        """
        if isinstance(x, Intervals):
            raise TypeError("predict takes values of the covariate, not Intervals")
        points = np.asarray(x, float)
        values = self._curves.predict(points.ravel())
        if missing := int(np.isnan(values).sum()):
            cause = f"they are NaN, or more than {REACH:g} bandwidths from any data"
            if np.isnan(values[self._curves.reaches(points.ravel())]).any():
                cause = "the fit failed; try a larger bandwidth"
            warn(f"the prediction is NaN at {missing:,} of {values.size:,} points: {cause}")
        return values.reshape(points.shape)[()]

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """Draw the curve over the rows, as points, lines or crosses, and return the axes."""
        x, y, used = self._x, self._y, (self._x.weights > 0) & (self._trials > 0)
        points = self._plot_points("predict")
        left, lower, upper = x.left, y.left, y.right
        if points[0] == 0:
            left = np.fmax(left, 0)
        if self.family != "gaussian":
            most = self._trials if self.family == "binomial" else np.full(len(y), np.inf)
            lower, upper = count_limits(y, most)
        ax = draw_scatter(
            ax,
            (left[used], x.right[used]),
            (lower[used] / self._trials[used], upper[used] / self._trials[used]),
            (x.weights * self._trials)[used],
        )
        ax.set_xlabel(ax.get_xlabel() or "covariate")
        name = ax.get_ylabel() or _AXIS_NAMES[self.family]
        draw_curve(ax, points, self._curves.predict(points), name, label=label, from_zero=False)
        ax.lines[-1].sticky_edges.x.clear()  # rows at the ends need a margin
        return ax

    def _plot_points(self, quantity: str) -> Floats:
        design = self._model.design
        return design.origin + design.span * np.linspace(0, 1, 384)

    def _resample(self, replicates: int, seed: int, progress: Progress) -> Replicates:
        model, weights = self._model, self._model.sample.weights
        floor = _SHARE_OF_FLOOR * design_floor(model.design.left, model.design.right, weights)
        bandwidth = undersmoothed(self._curves.bandwidth, UNDERSMOOTHING[self.degree], floor)
        share = bandwidth / self._curves.bandwidth
        layout = model.design.layout_for(bandwidth, rough=True)
        # Every window fits its own mean, so rows scatter about it too little. Drawing one row
        # fewer for each does what dividing by n - 1 does for a variance.
        n, windows = weights.sum(), len(np.unique(self._curves.occupied // bandwidth))
        draws = max(n - windows, n / 2, min(n, 2))

        def counts(lanes: range) -> Floats:
            return resampled_counts(weights, draws, seed, lanes)

        found = model.solve(
            layout, np.full(replicates, bandwidth), counts=counts, progress=progress
        )
        curves = replace(
            self._curves,
            nodes=pad(layout.nodes, layout.size),
            mass=found.mass,
            means=found.means,
            bandwidth=bandwidth,
        )
        return Replicates(
            curves, found.converged, f"rows resampled, at {share:.2g} of the bandwidth"
        )

    def _summary(self) -> tuple[str, dict[str, str]]:
        def described(data: Intervals) -> str:
            return repr(data).removeprefix("Intervals(").removesuffix(")")

        lines = {
            "covariate": described(self._x),
            "response": described(self._y),
            "bandwidth": f"{self.bandwidth:.4g}",
        }
        if self.sigma is not None:
            lines["sigma"] = f"{self.sigma:.4g}"
        if self._blur > 0:
            lines["flattening"] = (
                f"about {self._blur:.0%} of a slope, from the covariate's intervals"
            )
        lines["converged"] = convergence_line(self.converged, self.steps)
        kind = ("constant", "linear")[self.degree]
        series = ", series M-step" if self._model.fit.series else ""
        return f"Local {kind} regression ({self.family}{series})", lines
