"""`bootstrap` and the bands that it returns.

A result takes part by having `_quantities` (the names of its curve methods),
`_resample(replicates, seed, progress) -> Replicates`, and for pictures `plot`,
`_plot_points(quantity)` and, if it rescales what it draws, `_plot_factor(quantity, x)`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from icejax.data.columns import Floats
from icejax.engine.chunks import Progress, check_progress
from icejax.errors import ConvergenceWarning, check_choice, check_count, warn
from icejax.plotting.curves import draw_band
from icejax.results import limits
from icejax.results.base import Result
from icejax.results.distribution import check_probabilities

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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

    fit: Any
    converged: NDArray[np.bool_]
    _curves: Any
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
        if isinstance(level, bool | str) or not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level!r}")
        points = check_probabilities(x) if quantity == "ppf" else np.asarray(x, float)
        if points.size == 0:
            return points, points
        lower, upper = self._limits(quantity, points.ravel(), level, simultaneous)
        if missing := int(np.sum(np.isnan(lower) | np.isnan(upper))):
            warn(
                f"the band is NaN at {missing:,} of {points.size:,} points, where too many "
                f"replicates give no {quantity}: beyond the data, or inside an open tail"
            )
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
        factor = self.fit._plot_factor(quantity, x) if hasattr(self.fit, "_plot_factor") else 1
        lower, upper = self._limits(quantity, x, level, simultaneous)
        which = [quantity] if len(choices) > 1 else []
        return draw_band(self.fit.plot(ax, *which, label=label), x, lower * factor, upper * factor)

    def _limits(
        self, quantity: str, x: Floats, level: float, simultaneous: bool
    ) -> tuple[Floats, Floats]:
        curves = getattr(self._curves, quantity)(x)[self.converged]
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
            estimate[known] = self._estimate(quantity, x[known])
        lower = np.where(estimate < lower, estimate, lower)
        upper = np.where(estimate > upper, estimate, upper)
        least, most = _RANGES.get(quantity, (-np.inf, None))
        return np.clip(lower, least, most), np.clip(upper, least, most)

    def _estimate(self, quantity: str, x: Floats) -> Floats:
        # A result's own curves give NaN without a warning, which is all that a limit needs.
        return getattr(getattr(self.fit, "_curves", self.fit), quantity)(x)

    def _summary(self) -> tuple[str, dict[str, str]]:
        return "Bootstrap", {
            "of": self.fit._summary()[0],
            "method": self._method,
            "replicates": f"{len(self.converged):,}, of which {self.converged.sum():,} converged",
            "bands for": ", ".join(self.fit._quantities),
        }


def bootstrap(
    fit: Any, replicates: int = 1000, *, seed: int = 0, progress: Progress = "auto"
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
    if not hasattr(fit, "_resample"):
        raise TypeError(
            "bootstrap needs a one-dimensional estimate, such as the result of ice.fit(data), "
            f"not {type(fit).__name__}"
        )
    check_progress(progress)
    count = check_count("replicates", replicates, 2)
    curves, converged, method = fit._resample(count, check_count("seed", seed), progress)
    if failed := count - int(converged.sum()):
        remedy = ", and try a larger bandwidth" if hasattr(fit, "bandwidth") else ""
        warn(
            f"{failed:,} of {count:,} replicates did not converge and are left out of the bands; "
            f"see .converged{remedy}",
            ConvergenceWarning,
        )
    return Bootstrap(fit, converged, curves, method)
