"""The questions that every smooth one-dimensional estimate answers."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from icejax.data.cautions import are_bins, condition, gaps_between_bins, warn_of_few_at_risk
from icejax.data.columns import Floats, warn_of_nan
from icejax.data.intervals import Intervals, counts_of, described, slopes_of, support_start
from icejax.errors import any_of, check_choice, warn
from icejax.plotting.axes import Axes
from icejax.plotting.curves import draw_curve, draw_extrapolation, draw_histogram, draw_tail_mass
from icejax.results import functionals
from icejax.results.agreement import forced_mean, warn_of_disagreement
from icejax.results.curves import Curves
from icejax.results.estimate import Estimate, check_points
from icejax.results.likelihood import weighed
from icejax.results.tailed import TailedCurves
from icejax.results.wording import located

AXIS_NAMES = {
    "pdf": "density",
    "cdf": "cumulative probability",
    "sf": "survival",
    "hazard": "hazard",
    "ppf": "quantile",
}
QUARTILES = np.array([0.25, 0.5, 0.75])
# A hazard's plot ends where this few rows are known to be left, but within this range of survival.
_FEWEST_LEFT, _LAST_SURVIVAL = 5, (0.03, 0.15)
_IGNORABLE = 1e-3  # of a mean: what a tail between zero and the grid may move it by


@dataclass(frozen=True, repr=False, eq=False)
class Distribution(Estimate):
    """Methods named as in `scipy.stats`. What the data cannot give is NaN, with a warning."""

    data: Intervals
    _curves: Curves

    _quantities: ClassVar[tuple[str, ...]] = tuple(AXIS_NAMES)

    @property
    def grid(self) -> Floats:
        """The points at which the estimate is held, in the data's units."""
        return _frozen(self._curves.grid)

    @property
    def density(self) -> Floats:
        """The density at `grid`."""
        return _frozen(self._curves.pdf(self.grid))

    @property
    def tail_mass(self) -> Floats:
        """The mass below `grid` and above it, whose shape the data do not tell."""
        return _frozen(self._curves.tail_mass)

    def pdf(self, x: ArrayLike) -> Any:
        """The density."""
        return self._evaluate("pdf", x)

    def cdf(self, x: ArrayLike) -> Any:
        """P(X <= x)."""
        return self._evaluate("cdf", x)

    def sf(self, x: ArrayLike) -> Any:
        """The survival function, P(X > x)."""
        return self._evaluate("sf", x)

    def hazard(self, x: ArrayLike) -> Any:
        """The density over the survival function."""
        return self._evaluate("hazard", x)

    def ppf(self, q: ArrayLike) -> Any:
        """The quantile of each probability `q`."""
        return self._evaluate("ppf", check_points("ppf", q))

    def prob(self, left: ArrayLike, right: ArrayLike) -> Any:
        """P(left < X <= right), for rebinning. A blank end is open."""
        low, high = np.broadcast_arrays(np.asarray(left, float), np.asarray(right, float))
        if np.any(low > high):
            raise ValueError("left must not be above right; swap them")
        ends = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
        return self._evaluate("prob", *ends)

    def median(self) -> float:
        """The quantile of one half."""
        return float(self.ppf(0.5))

    def mean(self, upto: ArrayLike | None = None) -> Any:
        """The mean, which an open tail leaves unknown unless `fit` was given a `tail`.

        It comes with a warning if smoothing has moved it well outside what the rows allow. On the
        log scale, mass under the lowest limit counts at half of that limit.

        Args:
            upto: For the restricted mean, E min(X, upto), which needs no tail.
        """
        if upto is not None:
            limits = np.asarray(upto, float)
            if np.isnan(limits).any():
                raise ValueError("upto must be a number; leave it out for the whole mean")
            means = functionals.restricted_mean(self._curves, limits.ravel())
            return self._told("the restricted mean", means).reshape(limits.shape)[()]
        mean = float(self._told("the mean", functionals.mean(self._curves)))
        self._check_mean(mean)
        return mean

    def std(self) -> float:
        """The standard deviation, which an open tail leaves unknown."""
        mean, std = self._moments()
        self._check_mean(mean, "the standard deviation is doubtful: ")
        return float(self._told("the standard deviation", np.array(std)))

    def gini(self) -> float:
        """The Gini index: 0 if all values are equal, and near 1 if a few hold the whole total."""
        return float(self._told_share("the Gini index", functionals.gini(self._curves)))

    def lorenz(self, p: ArrayLike) -> Any:
        """The share of the total that the lowest `p` of the distribution hold."""
        levels = check_points("ppf", p, "p")
        shares = functionals.lorenz(self._curves, levels.ravel())
        return self._told_share("the Lorenz curve", shares).reshape(levels.shape)[()]

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        """Random draws. `random_state` is a seed or a NumPy generator."""
        legacy = isinstance(random_state, np.random.RandomState)
        rng = random_state if legacy else np.random.default_rng(random_state)
        return self.ppf(rng.uniform(size=size))

    def impute(self) -> Floats:
        """The mean of each row's value given its interval, in the data's row order."""
        left, right = np.where(np.isnan(self.data.left), -np.inf, self.data.left), self.data.right
        if self.data.truncation is not None:
            left, right = (np.clip(end, *self.data.truncation) for end in (left, right))
        means = np.where(left == right, left, np.clip(self._row_means(left, right), left, right))
        return self._explained("the conditional mean", means)

    def plot(
        self, ax: Axes | None = None, quantity: str = "pdf", *, label: str | None = None
    ) -> Axes:
        """Draw `"pdf"`, `"cdf"`, `"sf"`, `"hazard"` or `"ppf"`, and return the axes.

        Binned data appears as a histogram behind the density, and an open tail's mass is noted.
        """
        check_choice("quantity", quantity, self._quantities)
        (x, y, name), log = self._plot_line(quantity), self._curves.log
        if quantity == "ppf":
            ax = draw_curve(ax, x, y, name, label=label, from_zero=False)
            ax.set(xlabel="probability", yscale="log" if log else "linear")
        else:
            ax = self._draw_bins(ax) if quantity == "pdf" else ax
            ax = draw_curve(ax, x, y, name, label=label, log_x=log)
            masses = self.tail_mass * self._curves.unknown_tails()
            for end, mass, above in zip(self.grid[[0, -1]], masses, (False, True), strict=True):
                if mass >= 5e-4:
                    draw_tail_mass(ax, end, mass, above=above)
        if (edge := self._extrapolated_from()) is not None:
            (mass,) = self._curves.sf(np.array([edge]))
            draw_extrapolation(ax, 1 - mass if quantity == "ppf" else edge, x[-1])
            draw_tail_mass(ax, edge, mass, above=True, assumed=True)
        return ax

    def _extrapolated_from(self) -> float | None:
        """Where an assumed tail starts, if it has any mass."""
        return None

    def _check(self, remedy: str, name: str = "curve") -> None:
        """Warn of whatever makes a newly fitted curve less than it seems."""
        if gaps := gaps_between_bins(self.data):
            warn(gaps)  # a smooth curve is right to disagree with such rows
        else:
            warn_of_disagreement(self.data, self._curves, remedy, name)
        warn_of_few_at_risk(self.data, self._curves.cdf)

    def _check_mean(self, mean: float, consequence: str = "") -> None:
        # Truncated rows are no fair sample, so their own mean says nothing.
        if self.data.truncation or not np.isfinite(mean):
            return
        least, most, slack = forced_mean(self.data, self._curves)
        if slack > 0 and not least - slack <= mean <= most + slack:
            forced = f"is {least:.6g}" if least == most else f"lies from {least:.6g} to {most:.6g}"
            warn(
                f"{consequence}the curve's mean is {mean:.6g}, but the mean of the rows themselves "
                f"{forced}; smoothing moves the mean of small or skewed samples, so report theirs"
            )

    def _plot_line(self, quantity: str) -> tuple[Floats, Floats, str]:
        """The points of the curve in a picture, and the name of its y axis."""
        x = self._plot_points(quantity)
        y = self._curves.evaluate(quantity, x) * self._plot_factor(quantity, x)
        of_log = quantity == "pdf" and self._curves.log  # so that areas are probabilities
        return x, y, "density of log value" if of_log else AXIS_NAMES[quantity]

    def _plot_points(self, quantity: str) -> Floats:
        """Where a picture shows the estimate: not far out in its tails."""
        below, above = self.tail_mass * self._curves.unknown_tails()
        if quantity == "ppf":
            return np.linspace(below + 0.01 * (1 - below), 1 - above - 0.01 * (1 - above), 200)
        cut = self._least_plotted_survival() if quantity == "hazard" else 5e-4
        low, high = self._curves.ppf(np.array([max(5e-4, below), 1 - max(cut, above)]))
        if not -np.inf < low < high < np.inf:
            low, high = self.grid[[0, -1]]
        if (edge := self._extrapolated_from()) is not None:
            high = self._last_plotted(low, edge)
        if not self._curves.log and low - self.grid[0] < 0.1 * (high - low):
            low = self.grid[0]
        return (np.geomspace if self._curves.log else np.linspace)(low, high, 400)

    def _last_plotted(self, low: float, edge: float) -> float:
        """Enough of an assumed tail to show its shape, without squeezing out the data."""
        most, nearly_all = self._curves.ppf(np.array([0.95, 1 - 5e-4]))
        spaced = np.geomspace if self._curves.log else np.linspace
        far = edge * (edge / low) ** 2 if self._curves.log else edge + 2 * (edge - low)
        least, near = spaced(edge, far, 21)[[1, 5]]
        return float(np.clip(nearly_all, least, np.clip(most, near, far)))

    def _least_plotted_survival(self) -> float:
        """A hazard divides by the survival, and soars once few rows are known to be left."""
        left, counts = np.fmax(self.data.left, -np.inf), counts_of(self.data)
        share = min(_FEWEST_LEFT / counts.sum(), 1)
        outlasted = np.quantile(left, 1 - share, weights=counts, method="inverted_cdf")
        (survival,) = self._curves.sf(np.clip([outlasted], *self.grid[[0, -1]]))
        return float(np.clip(np.nan_to_num(survival), *_LAST_SURVIVAL))

    def _least_survival(self) -> float:
        """One observation's share, within reason. With less left, a table's hazard says nothing."""
        return float(np.clip(1 / self.data.n, 1e-3, 1e-2))

    def _table_points(self) -> Floats:
        x, least = self.grid, self._least_survival()
        if isinstance(self._curves, TailedCurves) and self.tail_mass[1] > least:
            x = np.append(x, self._curves.ppf(1 - np.geomspace(self.tail_mass[1], least, 65)[1:]))
        return x[~(self._curves.sf(x) < least * (1 - 1e-9))]

    def _range(self, quantity: str) -> tuple[float, float]:
        if quantity == "ppf":
            return support_start(self.data) if self.grid[0] >= 0 else -np.inf, np.inf
        return super()._range(quantity)

    def _plot_factor(self, quantity: str, x: Floats) -> Floats:
        return x if self._curves.log and quantity == "pdf" else np.ones_like(x)

    def _draw_bins(self, ax: Axes | None) -> Axes | None:
        data, order = self.data, np.argsort(self.data.right)
        left, right = np.fmax(data.left[order], -np.inf), data.right[order]
        if not are_bins(data):
            return ax
        shown = np.isfinite(right) & (left > (0 if self._curves.log else -np.inf))
        left, right, shares = left[shown], right[shown], data.weights[order][shown]
        widths = np.log(right / left) if self._curves.log else right - left
        return draw_histogram(ax, left, right, shares / data.weights.sum() / widths)

    def _moments(self) -> tuple[float, float]:
        """The mean and the standard deviation."""
        return float(functionals.mean(self._curves)), float(functionals.std(self._curves))

    def _row_means(self, left: Floats, right: Floats) -> Floats:
        curves, slopes = self._curves, slopes_of(self.data)
        total = weighed(curves, left, right, slopes, power=1)
        # A row's own value under a log grid is unknown, unless that tail can hardly move it.
        share = curves.log * curves.reaches_tails(left, right)[0] * self.tail_mass[0]
        mass = weighed(curves, left, right, slopes) if slopes else curves.area(left, right) + share
        unknown = share * self.grid[0] / 2 > _IGNORABLE * np.abs(total)
        return total / np.where((mass > 0) & ~unknown, mass, np.nan)

    def _told(self, name: str, values: Floats) -> Floats:
        """Warn of a moment that is infinite, or that an open tail hides."""
        if np.isinf(values).any():
            self._warn(f"{name} is infinite: {self._too_heavy()}")
        return self._explained(name, values, self._for_open_tail(name))

    def _told_share(self, name: str, values: Floats) -> Floats:
        if np.isinf(functionals.mean(self._curves)):
            self._warn(f"{name} is NaN, because the mean is infinite: {self._too_heavy()}")
        elif functionals.is_negative(self._curves):
            remedy = "if none can be, pass support=(0, None)"
            self._warn(f"{name} is NaN, because some values are negative; {remedy}")
        else:
            self._explained(name, values, self._for_open_tail(name))
        return values

    def _warn(self, message: str) -> None:
        warn(message)

    def _too_heavy(self) -> str:
        rate = float(self._curves.rate[0]) if isinstance(self._curves, TailedCurves) else np.nan
        return (
            f"the Pareto tail's exponent is {rate:.3g}, and it must be above 1 for a finite mean "
            "and above 2 for a finite variance; report quantiles, or mean(upto=)"
        )

    def _for_open_tail(self, name: str) -> str:
        below, above = self._curves.unknown_tails()
        remedies = {
            "give a lower bound with support=": below and not self._curves.log,
            "assume a shape with ice.fit's tail='exponential', 'pareto' or a last value": above,
            f"restrict it, as in mean(upto={self.grid[-1]:.6g})": above and "mean" in name,
        }
        return f"; {any_of(remedies)}" if any(remedies.values()) else ""

    def _evaluate(self, quantity: str, *points: ArrayLike) -> Any:
        arrays = [np.asarray(each, float) for each in points]
        if arrays[0].size == 0:
            return arrays[0]
        values = self._curves.evaluate(quantity, *(array.ravel() for array in arrays))
        values = np.where(np.isinf(values), np.nan, values)
        name = f"the {AXIS_NAMES.get(quantity, 'probability')}"
        if np.isnan(arrays[0]).any():
            warn(f"{name} is NaN at points that are NaN")
        else:
            self._explained(name, values)
        return values.reshape(arrays[0].shape)[()]

    def _explained(self, name: str, values: Floats, remedy: str = "") -> Floats:
        """Warn of any NaN among the values, with its cause."""
        cause = "the estimate has no probability left there"
        if not np.isfinite(self._curves.heights).all():
            cause = "the fit failed"
        elif tails := self._tails():
            cause = f"{tails}, where the data say nothing of the distribution's shape{remedy}"
        return warn_of_nan(name, values, cause)

    def _tails(self) -> str:
        masses = self.tail_mass * self._curves.unknown_tails()
        sides = zip(masses, ("below", "above"), self.grid[[0, -1]], strict=True)
        parts = [f"{100 * m:.3g}% lies {side} {end:.6g}" for m, side, end in sides if m > 0]
        return f"{' and '.join(parts)} in an open tail" if parts else ""

    def _quantile_lines(self) -> dict[str, str]:
        ends = self.grid[[0, -1]]
        first, median, third = (located(each, ends) for each in self._curves.ppf(QUARTILES))
        return {"median": median, "quartiles": f"{first} and {third}"}

    def _distribution_lines(self) -> dict[str, str]:
        """The lines of a summary that describe the data and the estimate."""
        lines = self._quantile_lines() | {"data": described(self.data)}
        return lines | ({"tail": self._tails()} if self._tails() else {}) | condition(self.data)


def _frozen(values: Floats) -> Floats:
    view = values.view()
    view.setflags(write=False)
    return view
