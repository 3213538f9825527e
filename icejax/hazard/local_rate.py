"""The M-step: from events and time at risk at the nodes to the local-likelihood rate.

`icejax.core.tilt` solves the like problem for a density, on a few quadrature points of each
node's own. Here the time at risk is not flat, so the sums run over the grid. Every node sees the
same offsets, which makes a Newton step one exponential and one matrix product.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from icejax.core.kernels import Kernel
from icejax.core.numerics import matmul, pytree, static

# The local likelihood has no maximum when a window's events all sit at the edge of its time at
# risk. Moving this share of them to a flat rate gives it one, and flattens slopes by as little.
_FLAT_SHARE = 1e-4
_LEAST_RATE = 1e-12  # of the overall rate; it keeps windows without events solvable
_SOLVED = 1e-9  # Newton's decrement; the last step, taken unchecked, squares it
_MAX_STEPS = 80


class _Search(NamedTuple):
    """Newton's method at every node. Arrays are (M,) or (M, degree)."""

    point: Array  # the coefficients of z and z^2
    value: Array  # log(sum of window * exp(polynomial)) - polynomial's mean over the events
    step: Array
    decrement: Array
    moments: Array  # (M, 2 degree + 1) of the tilted window
    steps: Array


@pytree
class LocalRate:
    """Solves sum_k K(z) z^r (events_k - exposure_k exp(polynomial)) = 0 at every node.

    That the time at risk ends where observation does is the whole boundary correction.
    """

    kernel: Array  # (W,) at the offsets from a node
    z: Array  # (W,) those offsets, scaled to the kernel or to the grid, whichever is narrower
    degree: int = static()

    @staticmethod
    def build(kernel: Kernel, degree: int, bandwidth: Array, reach: int) -> "LocalRate":
        """`bandwidth` is in cells, and the kernel is cut off `reach` cells from its centre."""
        offsets = jnp.arange(-reach, reach + 1, dtype=bandwidth.dtype)
        profile = kernel(offsets / bandwidth)
        z = offsets / jnp.minimum(bandwidth * kernel.std, reach / 4)
        return LocalRate(jnp.where(profile > 1e-16 * profile.max(), profile, 0), z, degree)

    def __call__(self, events: Array, exposure: Array) -> Array:
        """The rate per cell, which is zero at nodes without time at risk."""
        return self._fit(events, exposure)[0]

    def sensitivity(self, events: Array, exposure: Array) -> Array:
        """d rate / d events (M, M): the equivalent kernel of a local likelihood."""
        rate, total, moments = self._fit(events, exposure)
        factor = jnp.ones_like(moments[:, :1])
        if self.degree > 0:
            mean = moments[:, 1 : self.degree + 1]
            slopes = -self._over_covariance(moments, mean)
            at_centre = 1 - jnp.sum(slopes * mean, axis=1, keepdims=True)
            factor = at_centre + matmul(slopes, self._powers(self.degree)[:, 1:].T)
        band = (rate / total)[:, None] * self.kernel[None, :] * factor
        nodes = jnp.arange(len(rate))
        column = nodes[None, :] - nodes[:, None] + len(self.z) // 2
        inside = (column >= 0) & (column < len(self.z))
        return jnp.where(inside, jnp.take_along_axis(band, column, 1, mode="clip"), 0)

    def _fit(self, events: Array, exposure: Array) -> tuple[Array, Array, Array]:
        """The rate, the kernel-weighted events, and the moments of the fitted window."""
        watched, degree = exposure > 0, self.degree
        events += _LEAST_RATE * exposure * events.sum() / exposure.sum()
        seen = matmul(self._around(events), self.kernel[:, None] * self._powers(degree))
        total = jnp.where(watched, seen[:, 0], 1)
        # Unwatched nodes get a flat problem, already solved, so that they hold up no other.
        window = jnp.where(watched[:, None], self._around(exposure), 1) * self.kernel[None, :]
        flat = matmul(window, self._powers(2 * degree))
        rate, flat = jnp.where(watched, total / flat[:, 0], 0), flat / flat[:, :1]
        if degree == 0:
            return rate, total, flat

        share = jnp.where(watched, _FLAT_SHARE, 1)[:, None]
        target = (1 - share) * seen[:, 1:] / total[:, None] + share * flat[:, 1 : degree + 1]
        found = self._tilt(jnp.log(window / window.sum(axis=1, keepdims=True)), flat, target)
        log_total = found.value - found.decrement / 2
        log_total += jnp.sum((found.point + found.step) * target, axis=1)
        # An unsolved node must fail the whole fit rather than bend it.
        solved = jnp.where(found.decrement < 1e-4, 1, jnp.nan)
        return rate * jnp.exp(-log_total) * solved, total, found.moments

    def _tilt(self, log_window: Array, flat: Array, target: Array) -> _Search:
        """Tilt each window by exp(polynomial) until its moments are the events'."""
        powers = self._powers(2 * self.degree)

        def improve(search: _Search) -> _Search:
            trial = search.point + search.step
            exponent = log_window + sum(
                trial[:, r, None] * powers[None, :, r + 1] for r in range(self.degree)
            )
            top = exponent.max(axis=1)
            sums = matmul(jnp.exp(exponent - top[:, None]), powers)
            value = top + jnp.log(sums[:, 0]) - jnp.sum(trial * target, axis=1)
            moments = sums / sums[:, :1]
            gap = target - moments[:, 1 : self.degree + 1]
            step = self._over_covariance(moments, gap)
            decrement = jnp.abs(jnp.sum(gap * step, axis=1))
            # Far from the solution the covariance can vanish, and a full step would overflow.
            limit = 4 + jnp.abs(trial).max(axis=1, keepdims=True)
            step *= limit / jnp.maximum(jnp.abs(step).max(axis=1, keepdims=True), limit)
            better = (value <= search.value + 1e-11) & (search.decrement > _SOLVED)
            retry = search.step / jnp.where(search.decrement > _SOLVED, 3, 1)[:, None]
            return _Search(
                jnp.where(better[:, None], trial, search.point),
                jnp.where(better, value, search.value),
                jnp.where(better[:, None], step, retry),
                jnp.where(better, decrement, search.decrement),
                jnp.where(better[:, None], moments, search.moments),
                search.steps + 1,
            )

        # The first step, from no tilt, is the solution wherever the window is Gaussian in shape.
        least = 1e-3 * (self.z[1] - self.z[0]) ** 2
        flat_variance = jnp.maximum(flat[:, 2] - flat[:, 1] ** 2, least)
        variance = flat_variance
        if self.degree == 2:
            variance = jnp.maximum(target[:, 1] - target[:, 0] ** 2, 100 * least)
        guess = [
            target[:, 0] / variance - flat[:, 1] / flat_variance,
            (1 / flat_variance - 1 / variance) / 2,
        ]
        step, zero = jnp.stack(guess[: self.degree], axis=1), jnp.zeros_like(variance)
        # Untilted, the value is zero; a guess is kept unless it is far worse.
        start = _Search(jnp.zeros_like(step), zero + 1, step, zero + jnp.inf, flat, jnp.int32(0))
        return jax.lax.while_loop(
            lambda s: jnp.any(s.decrement > _SOLVED) & (s.steps < _MAX_STEPS), improve, start
        )

    def _over_covariance(self, moments: Array, vector: Array) -> Array:
        """Solve with the covariance of (z, z^2), or of z, at every node."""
        ridge = 1e-13 * (1 + moments[:, -1])
        mean, square = moments[:, 1], moments[:, 2]
        variance = jnp.abs(square - mean**2) + ridge
        if self.degree == 1:
            return vector / variance[:, None]
        slope = (moments[:, 3] - mean * square) / variance
        rest = jnp.abs(moments[:, 4] - square**2 - slope**2 * variance) + ridge
        second = (vector[:, 1] - slope * vector[:, 0]) / rest
        return jnp.stack([vector[:, 0] / variance - slope * second, second], axis=1)

    def _powers(self, highest: int) -> Array:
        return jnp.stack([self.z**r for r in range(highest + 1)], axis=1)

    def _around(self, values: Array) -> Array:
        """Each node's neighbours (M, W), with zeros off the grid."""
        index = jnp.arange(len(values))[:, None] + jnp.arange(len(self.z))[None, :]
        return jnp.pad(values, len(self.z) // 2).at[index].get(mode="promise_in_bounds")
