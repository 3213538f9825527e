"""`fit_hazard` and its result."""

from dataclasses import dataclass
from typing import ClassVar, cast

import numpy as np

from icejax.core.kernels import Kernel, as_kernel
from icejax.data.at_risk import entry_times, refuse_events_before_risk
from icejax.data.cautions import warn_of_shares
from icejax.data.columns import Floats, refuse_rows, warn_of_nan
from icejax.data.interpolation import interpolate
from icejax.data.intervals import Intervals, counts_of, require_intervals
from icejax.data.ties import merge_ties
from icejax.engine.checkpoint import Tracking
from icejax.engine.eager import eager
from icejax.engine.memory import require_memory
from icejax.engine.problem import check_settings
from icejax.engine.progress import shows_progress
from icejax.engine.resampling import resampler
from icejax.errors import (
    DataError,
    check_bandwidth,
    check_choice,
    warn,
)
from icejax.hazard.bandwidth import estimate
from icejax.hazard.curves import HazardCurves, completed
from icejax.hazard.fitting import Rate, RateModel, bridged
from icejax.hazard.refit import replicate_rates
from icejax.hazard.uncertainty import rate_uncertainty
from icejax.plotting.axes import Axes
from icejax.results.banded_distribution import BandedDistribution
from icejax.results.base import convergence_line
from icejax.results.curves import NO_TAIL, Curves
from icejax.results.estimate import Replicates
from icejax.results.uncertainty import Uncertainty


@dataclass(frozen=True, repr=False, eq=False)
class HazardFit(BandedDistribution):
    """A smooth hazard, with the distribution that it implies.

    With delayed entry that distribution is conditional on surviving to the earliest entry.

    Attributes:
        bandwidth: The one given, or the one chosen.
        degree: Of the local polynomial in the log hazard.
        converged: Whether the iteration reached its tolerance.
        steps: How many times it applied the map.
    """

    bandwidth: float
    degree: int
    converged: bool
    steps: int
    _model: RateModel
    _rate: Rate

    _quantities: ClassVar[tuple[str, ...]] = ("hazard", "pdf", "cdf", "sf", "ppf")
    _axis_name: ClassVar[str] = "time"

    def plot(
        self,
        ax: Axes | None = None,
        quantity: str = "hazard",
        *,
        label: str | None = None,
        band: bool = False,
        level: float = 0.95,
        simultaneous: bool = False,
    ) -> Axes:
        """Draw `"hazard"`, `"pdf"`, `"cdf"`, `"sf"` or `"ppf"` as `Fit.plot` does."""
        return super().plot(
            ax, quantity, label=label, band=band, level=level, simultaneous=simultaneous
        )

    def _explained(self, name: str, values: Floats, remedy: str = "") -> Floats:
        if name != "the hazard" or not (self.converged and np.isnan(values).any()):
            return super()._explained(name, values, remedy)
        reach = f"{self.grid[0]:.6g} to {self.grid[-1]:.6g}"
        return warn_of_nan(name, values, f"nobody is at risk there; its estimate runs from {reach}")

    def _events(self) -> float:
        return float(self._model.events.sum())

    def _emptied_tails(self, uncertainty: Uncertainty[Curves]) -> np.ndarray:
        return np.array([False, self._model.open_ended and self.tail_mass[1] <= NO_TAIL])

    def _time_at_risk(self, x: Floats) -> Floats:
        return self._model.time_at_risk(self.bandwidth, x)

    def _linearise(self) -> Uncertainty[Curves] | None:
        support = float(self._model.entry.min()), np.inf
        return rate_uncertainty(self._curves, self._model, self.bandwidth, self._rate, 1, support)

    def _resample(self, replicates: int, seed: int, tracking: Tracking) -> Replicates:
        require_memory(10 * replicates * self.grid.nbytes, "ask for fewer replicates")
        model, draw = self._model, resampler(self._model.weights, seed, self.data.n)
        hazards, converged = replicate_rates(
            model, self.bandwidth, self._rate, self.grid, draw, replicates, tracking
        )
        curves = HazardCurves.build(self.grid, hazards, _first_entry(model))
        found = self._with_allowance(curves, converged, seed, "rows resampled")
        return found._replace(curves=cast(HazardCurves, found.curves).ending_as(self._curves))

    def _summary(self) -> tuple[str, dict[str, str]]:
        return "Hazard fit", self._distribution_lines() | {
            "smoothing": f"bandwidth {self.bandwidth:.4g}, degree {self.degree}",
            "converged": convergence_line(self.converged, self.steps),
        }


@eager
@shows_progress
def fit_hazard(
    data: Intervals,
    bandwidth: float | str = "auto",
    *,
    degree: int = 1,
    kernel: str | Kernel = "gaussian",
    tol: float | None = None,
    max_steps: int = 5000,
    dtype: str = "float64",
) -> HazardFit:
    """Estimate a smooth hazard from exact, right-censored and interval-censored times.

    This is the local EM of Betensky, Lindsey, Ryan & Wand (1999, Biometrics 55). The E-step gives
    the expected events dN(t) and the expected number at risk Y(t). At each x the M-step solves

        integral K(z) z^r (dN(t) - Y(t) exp(a_0 + ... + a_degree z^degree) dt) = 0

    with z = (t - x) / bandwidth, and the hazard is exp(a_0). A step costs O(n + M^2) on M nodes.

    Args:
        data: Times from zero. The lower end of `truncation` is delayed entry.
        bandwidth: The Gaussian's standard deviation, a compact kernel's half-width, or `"auto"`.
        degree: 0, 1 or 2. Degree 1 has no bias for a Gompertz hazard, even at the ends.
        kernel: As for `fit`.
        tol: A bound on a step's largest change in the hazard, over the largest hazard; 1e-8 in
            float64 and 1e-5 in float32.
        max_steps: When to give up, with a `ConvergenceWarning`.
        dtype: `"float64"` or `"float32"`, to compute in.

    Example:
        >>> import icejax as ice
        >>> halving = ice.Intervals.from_bins([0, 1, 2, 3, float("inf")], [40, 20, 10, 10])
        >>> print(f"{ice.fit_hazard(halving, 1.0).hazard(2.0):.3f}")
        0.693
    """
    check_choice("degree", degree, (0, 1, 2))
    smoothing, given = (as_kernel(kernel), int(degree)), check_bandwidth(bandwidth)
    settings = check_settings(tol, max_steps, dtype)
    model = RateModel(*_rows(require_intervals(data)), False, *smoothing, settings)
    if given is None:
        warn_of_shares(data.n, len(model.weights))
    h, rate, steps = estimate(model, given, "hazard")
    earliest = model.right[model.events > 0].min()
    if model.exit.max() <= earliest and (degree > 0 or np.all(model.exit == model.entry)):
        warn(
            f"no row is known to outlast {earliest:.6g}, so every event could have come at one "
            "instant and the hazard's size is arbitrary; use ice.fit(data), or more data"
        )

    hazard = bridged(rate.values)
    nodes = completed(rate.nodes, hazard, model.exit.max(), model.open_ended)
    curves = HazardCurves.build(nodes, interpolate(nodes, rate.nodes, hazard), _first_entry(model))
    result = HazardFit(data, curves, h, int(degree), rate.converged, steps, model, rate)
    if rate.converged:
        result._check(f"a bandwidth below {h:.3g} or ice.fit")
    return result


def _first_entry(model: RateModel) -> float:
    """When observation began, or -inf if it was under way from the origin of time."""
    return float(model.entry.min()) or -np.inf


def _rows(data: Intervals) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats]:
    """The distinct rows that say something, as the first fields of a `RateModel`."""
    used, entry = data.weights > 0, entry_times(data, "a hazard", "use ice.fit(data).hazard")
    ends = np.array([data.left[used], data.right[used], entry[used]])
    if not np.any(np.isfinite(ends) & (ends < 0)):
        entry = np.maximum(entry, 0)
    left, happened = np.fmax(data.left, entry), np.isfinite(data.right)
    refuse_rows(
        used & happened & np.isinf(left),
        "is open to the left, but some times are negative, so the time at risk has no start; "
        "give one as truncation=(start, None), or use ice.fit(data).hazard",
    )
    refuse_events_before_risk(data, left)
    if not np.any(used & happened):
        raise DataError(
            "every row is right-censored, so there is no event to estimate a hazard from"
        )

    right = np.where(happened, data.right, left)
    # A row that was never at risk stays in the sample, where it cannot stretch the grid.
    idle, anchor = ~happened & (left == entry), left[used & happened].min()
    entry, left, right = (np.where(idle, anchor, end) for end in (entry, left, right))
    counts = counts_of(data)
    (left, right, entry, events), weights = merge_ties([left, right, entry, 1.0 * happened], counts)
    if not np.any(right > entry):
        raise DataError("no row spends any time at risk; times must come after entry, or after 0")
    if np.isinf(entry).any() and left[events > 0].min() == right.max():
        raise DataError(
            "the times are negative and all events are at the last of them, so the time at risk "
            "has no scale; give its start as truncation=(start, None)"
        )
    return entry, left, left, right, weights, weights * events
