"""The M-step: a kernel-weighted generalised linear fit around each of some points."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from icejax.core.numerics import matmul, pytree
from icejax.regression.families import BINOMIAL, GAUSSIAN, Family

_NEWTON_STEPS = 200
_SOLVED = 1e-12  # a squared Newton step; taking it leaves an error of about this size


@pytree
class Windows:
    """The kernel's view of M nodes from each of X points.

    Distances are in bandwidths, or in the covariate's range where that is shorter.
    """

    weights: Array  # (X, M) each row sums to one
    offsets: Array  # (X, M) each node from the window's centre of mass
    point: Array  # (X,) the point from that centre
    variance: Array  # (X,) of the offsets
    kernel_variance: Array  # what that would be among evenly spread data

    @staticmethod
    def around(points: Array, nodes: Array, mass: Array, bandwidth: Array) -> "Windows":
        """`nodes` run from 0 to 1, and `mass` (M,) is the number of trials at each."""
        unit = jnp.minimum(bandwidth, 1)
        apart = nodes[None, :] - points[:, None]
        squares = jnp.where(mass[None, :] > 0, (apart / bandwidth) ** 2, jnp.inf)
        # Relative to the nearest node, so that no window is empty. Subnormal numbers are slow.
        exponent = (squares.min(axis=1, keepdims=True) - squares) / 2
        weights = jnp.where(exponent > -300, jnp.exp(exponent), 0) * mass[None, :]
        weights = weights / weights.sum(axis=1, keepdims=True)
        centre = jnp.sum(weights * apart, axis=1)
        offsets = (apart - centre[:, None]) / unit
        variance = jnp.sum(weights * offsets**2, axis=1)
        return Windows(weights, offsets, -centre / unit, variance, (bandwidth / unit) ** 2)


class Line(NamedTuple):
    """A line on the link's scale in each window; (X,) each."""

    level: Array  # at the window's centre of mass
    slope: Array

    def at(self, offsets: Array) -> Array:
        return self.level[:, None] + self.slope[:, None] * offsets


class _Search(NamedTuple):
    best: Line
    value: Array  # the local log-likelihood of `best`
    step: Line  # to try next
    solved: Array
    steps: Array


@dataclass(frozen=True)
class LocalFit:
    """Maximises sum_k weight_k (y_k eta_k - b(eta_k)) over constants or lines eta."""

    family: Family
    degree: int
    series: bool = False

    def __call__(self, windows: Windows, means: Array) -> Array:
        """The curve at the windows' points on the link's scale, from mean responses (M,)."""
        line = self.line(windows, means)
        return line.level + line.slope * windows.point

    @property
    def ridge(self) -> float:
        """Keeps a slope finite in a window with one node, or with separated outcomes."""
        return 1e-10 if self.family == GAUSSIAN else 1e-7

    def line(self, windows: Windows, means: Array, start_from_series: bool = True) -> Line:
        mean = self.family.inside(matmul(windows.weights, means))
        flat = Line(self.family.link(mean), jnp.zeros_like(mean))
        if self.degree == 0:
            return flat
        sign = jnp.ones_like(mean)
        if self.family == BINOMIAL:
            # Counting the rarer outcome keeps the digits of a probability near one.
            sign = jnp.where(mean > 0.5, -1, sign)
            mean = self.family.inside(jnp.where(sign < 0, matmul(windows.weights, 1 - means), mean))
            moments = (matmul(windows.weights * windows.offsets, y) for y in (1 - means, means))
            covariance = jnp.where(sign < 0, *moments)
        else:
            covariance = matmul(windows.weights * windows.offsets, means)

        variance = windows.kernel_variance if self.series else windows.variance + self.ridge
        line = self._series(mean, covariance, variance)
        if not self.series and self.family != GAUSSIAN:
            start = line if start_from_series else self._series(mean, 0 * covariance, variance)
            line = self._newton(windows, mean, covariance, start)
        return Line(sign * line.level, sign * line.slope)

    def influence(self, windows: Windows, means: Array) -> Array:
        """(X, M): how the exact fit at each point moves with the mean response at each node."""
        variances = self.family.cumulants(self.line(windows, means).at(windows.offsets))[2]
        total, centre, spread = self._curvature(windows, variances, 0)
        leverage = 1 / total[:, None]
        if self.degree == 1:
            tilt = (windows.point - centre) / (spread + self.ridge * total)
            leverage = leverage + tilt[:, None] * (windows.offsets - centre[:, None])
        return windows.weights * leverage

    def _series(self, mean: Array, covariance: Array, variance: Array) -> Line:
        """The score equations expanded to second order in the slope."""
        level = self.family.link(mean)
        slope = covariance / (variance * self.family.cumulants(level)[2])
        return Line(level - self.family.skew(mean) * slope**2 * variance / 2, slope)

    def _newton(self, windows: Windows, mean: Array, covariance: Array, start: Line) -> Line:
        """Newton's method, halving any step that loses likelihood. NaN where it fails."""
        flat = Line(self.family.link(mean), jnp.zeros_like(mean))
        cumulant, _, size = self.family.cumulants(flat.level)
        ridge = self.ridge * size

        def advance(search: _Search) -> _Search:
            trial = Line(*map(jnp.add, search.best, search.step))
            b, fitted, variances = self.family.cumulants(trial.at(windows.offsets))
            value = mean * trial.level + (covariance - ridge * trial.slope / 2) * trial.slope
            value -= jnp.sum(windows.weights * b, axis=1)
            fitted = windows.weights * fitted
            total, centre, spread = self._curvature(windows, variances, ridge)
            rise = mean - fitted.sum(axis=1)
            turn = covariance - jnp.sum(fitted * windows.offsets, axis=1) - ridge * trial.slope
            slope = (turn - centre * rise) / spread
            newton = Line(rise / total - centre * slope, slope)

            rounding = 1e-12 * (size + jnp.abs(search.value))
            better = (value >= search.value - rounding) & jnp.isfinite(newton.level)
            small = rise**2 / total + slope**2 * spread < _SOLVED * size
            best = (
                jnp.where(better, new, old) for new, old in zip(trial, search.best, strict=True)
            )
            step = (jnp.where(better, a, b / 2) for a, b in zip(newton, search.step, strict=True))
            return _Search(
                Line(*best),
                jnp.where(better, value, search.value),
                Line(*step),
                search.solved | (better & small) | jnp.isnan(mean),
                search.steps + 1,
            )

        first = Line(*map(jnp.subtract, start, flat))
        found = lax.while_loop(
            lambda search: ~search.solved.all() & (search.steps < _NEWTON_STEPS),
            advance,
            _Search(
                flat, mean * flat.level - cumulant, first, jnp.zeros(len(mean), bool), jnp.int32(0)
            ),
        )
        level, slope = map(jnp.add, found.best, found.step)
        return Line(jnp.where(found.solved, level, jnp.nan), slope)

    @staticmethod
    def _curvature(
        windows: Windows, variances: Array, ridge: Array | float
    ) -> tuple[Array, Array, Array]:
        """The Hessian, as the total, centre and sum of squares of the weights times `variances`."""
        weights = windows.weights * variances
        total = jnp.maximum(weights.sum(axis=1), 1e-100)
        centre = jnp.sum(weights * windows.offsets, axis=1) / total
        squares = jnp.sum(weights * (windows.offsets - centre[:, None]) ** 2, axis=1)
        return total, centre, squares + ridge
