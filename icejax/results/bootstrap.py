"""`bootstrap` and the bands that it returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from icejax.data.columns import Floats, warn_of_nan
from icejax.engine.chunks import Progress, check_progress
from icejax.errors import ConvergenceWarning, check_choice, check_count, check_level, warn
from icejax.plotting.axes import Axes
from icejax.plotting.curves import draw_band
from icejax.results import limits
from icejax.results.base import Result
from icejax.results.distribution import check_probabilities
from icejax.results.estimate import CurveSet, Estimate

_RANGES = {
    "cdf": (0, 1),
    "sf": (0, 1),
    "pdf": (0, None),
    "hazard": (0, None),
    "intensity": (0, None),
}


@dataclass(frozen=True, repr=False, eq=False)
class Bootstrap(Result):
    """Refits of an estimate to resampled data.

    Attributes:
        fit: The estimate.
        converged: Whether each replicate converged. Bands leave out those that did not.
    """

    fit: Estimate
    converged: NDArray[np.bool_]
    _curves: CurveSet
    _method: str

    def band(
        self, quantity: str, x: ArrayLike, level: float = 0.95, simultaneous: bool = False
    ) -> tuple[Any, Any]:
        """The lower and upper confidence limits of a quantity at `x`.

        Args:
            quantity: `"pdf"`, `"cdf"`, `"sf"`, `"hazard"` or `"ppf"` (for which `x` holds
                probabilities); `"predict"` for a regression, `"intensity"` for an event rate.
            simultaneous: Cover the curve at all of `x` at once, not at each point in turn.
        """
        check_choice("quantity", quantity, self.fit._quantities)
        check_level(level)
        points = check_probabilities(x) if quantity == "ppf" else np.asarray(x, float)
        if points.size == 0:
            return points, points
        lower, upper = self._limits(quantity, points.ravel(), level, simultaneous)
        cause = f"too many replicates give no {quantity}, beyond the data or inside an open tail"
        warn_of_nan("the band", np.minimum(lower, upper), cause)
        return lower.reshape(points.shape)[()], upper.reshape(points.shape)[()]

    def plot(
        self,
        ax: Axes | None = None,
        quantity: str | None = None,
        *,
        level: float = 0.95,
        simultaneous: bool = False,
        label: str | None = None,
    ) -> Axes:
        """Draw the estimate inside its band, and return the axes."""
        choices = self.fit._quantities
        quantity = choices[0] if quantity is None else quantity
        check_choice("quantity", quantity, choices)
        x = self.fit._plot_points(quantity)
        factor = self.fit._plot_factor(quantity, x)
        lower, upper = self._limits(quantity, x, level, simultaneous)
        return draw_band(
            self.fit.plot(ax, quantity, label=label), x, lower * factor, upper * factor
        )

    def _limits(
        self, quantity: str, x: Floats, level: float, simultaneous: bool
    ) -> tuple[Floats, Floats]:
        curves = self._curves.evaluate(quantity, x)[self.converged]
        if len(curves) == 0:
            return np.full_like(x, np.nan), np.full_like(x, np.nan)
        if limits.tail_rank(len(curves), level) == 0:
            warn(
                f"{len(curves):,} replicates are too few for a level of {level:g}, so the band is "
                f"too narrow; run bootstrap with {2 / (1 - level):,.0f} or more"
            )
        lower, upper = (limits.simultaneous if simultaneous else limits.pointwise)(curves, level)
        # An infinite limit is a quantile inside an open tail.
        lower, upper = (np.where(np.isinf(limit), np.nan, limit) for limit in (lower, upper))
        # Replicates are smoothed less than the estimate, which must not end up outside its band.
        known = ~(np.isnan(lower) | np.isnan(upper))
        estimate = np.full_like(x, np.nan)
        if known.any():
            estimate[known] = self.fit._curves.evaluate(quantity, x[known])
        lower = np.where(estimate < lower, estimate, lower)
        upper = np.where(estimate > upper, estimate, upper)
        least, most = _RANGES.get(quantity, (-np.inf, None))
        return np.clip(lower, least, most), np.clip(upper, least, most)

    def _summary(self) -> tuple[str, dict[str, str]]:
        return "Bootstrap", {
            "of": self.fit._summary()[0],
            "method": self._method,
            "replicates": f"{len(self.converged):,}, of which {self.converged.sum():,} converged",
            "bands for": ", ".join(self.fit._quantities),
        }


def bootstrap(
    fit: Estimate, replicates: int = 1000, *, seed: int = 0, progress: Progress = "auto"
) -> Bootstrap:
    """Refit an estimate to resampled data, for confidence bands that allow for smoothing bias.

    Args:
        fit: The result of `fit`, `npmle`, `smle`, `msle`, `fit_hazard`, `fit_intensity` or
            `regress`.
        seed: Replicate b depends only on the seed and b.
        progress: Whether to show a progress bar; `"auto"` shows one on long runs.

    Example:
        >>> import icejax as ice
        >>> fit = ice.fit(ice.Intervals.from_bins([0, 1, 2, 4, 8], [30, 50, 80, 40]), 1.0)
        >>> lower, upper = ice.bootstrap(fit, 200).band("cdf", 2.0)
        >>> bool(lower < fit.cdf(2.0) < upper)
        True
    """
    if not isinstance(fit, Estimate):
        raise TypeError(
            "bootstrap needs a one-dimensional estimate, such as the result of ice.fit(data), "
            f"not {type(fit).__name__}"
        )
    check_progress(progress)
    count = check_count("replicates", replicates, 2)
    curves, converged, method = fit._resample(count, check_count("seed", seed), progress)
    if failed := count - int(converged.sum()):
        warn(
            f"{failed:,} of {count:,} replicates did not converge and are left out of the bands; "
            f"see .converged{fit._remedy}",
            ConvergenceWarning,
        )
    return Bootstrap(fit, converged, curves, method)
