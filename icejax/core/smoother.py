"""The M-step: from masses at the nodes to the local-likelihood density."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from icejax.core.gaussian_bound import GaussianBound
from icejax.core.kernels import GAUSSIAN, Kernel, kernel_quadrature, moment_matrices
from icejax.core.numerics import matmul, negligible, pytree, static
from icejax.core.series import LinearSeries
from icejax.core.tilt import tilt_kernel

_NO_BOUND = 1e6  # bandwidths; finite, so that derivatives stay so


@pytree
class Smoother:
    """Solves s_r = integral over the support of K(z) z^r exp(polynomial) at every node.

    The left side holds the local moments of the masses. Limiting the integral to the support is
    the whole boundary correction.
    """

    matrices: tuple[Array, ...]  # (M, M) for each moment
    lower: Array  # (M,) the support's ends from each node, in bandwidths
    upper: Array
    cell: Array  # a cell's width in bandwidths
    shortcut: GaussianBound | LinearSeries | None  # stands in for Newton's method at degree 1
    kernel: Kernel = static()
    bounded: bool = static()

    @staticmethod
    def build(
        kernel: Kernel,
        degree: int,
        bandwidth: Array,
        size: int,
        support: Array | None,
        series: bool = False,
    ) -> "Smoother":
        """`bandwidth` and `support` (2,) are in cells from node 0; None is the whole line."""
        nodes = jnp.arange(size, dtype=bandwidth.dtype)
        ends = jnp.array([-jnp.inf, jnp.inf], bandwidth.dtype) if support is None else support
        ends = jnp.clip(ends, -_NO_BOUND * bandwidth, size + _NO_BOUND * bandwidth)
        lower, upper = (ends[0] - nodes) / bandwidth, (ends[1] - nodes) / bandwidth
        if kernel != GAUSSIAN:
            lower, upper = jnp.maximum(lower, -kernel.radius), jnp.minimum(upper, kernel.radius)

        matrices = moment_matrices(kernel, bandwidth, size, degree + 1)
        shortcut: GaussianBound | LinearSeries | None = None
        if degree == 0 and support is not None:
            inside = kernel_quadrature(kernel, lower, upper)[1].sum(axis=-1)
            matrices = (matrices[0] / inside[None, :],)
        elif degree == 1 and series:
            shortcut = LinearSeries.for_limits(kernel, lower, upper)
        elif degree == 1 and kernel == GAUSSIAN and support is not None:
            shortcut = GaussianBound.for_width((ends[1] - ends[0]) / bandwidth)
        return Smoother(
            matrices, lower, upper, 1 / bandwidth, shortcut, kernel, support is not None
        )

    def __call__(self, mass: Array) -> Array:
        """The density at the nodes, in probability per cell and not yet rescaled."""
        return self._density(*(matmul(mass, matrix) for matrix in self.matrices))

    def linearised(self, mass: Array) -> Callable[[Array], Array]:
        """The tangent at `mass`. A node needs only its own moments, so `jacfwd` needs few."""
        moments = [matmul(mass, matrix) for matrix in self.matrices]

        def nudged(by: Array) -> tuple[Array, Array]:
            return (self._density(*(moment + by[r] for r, moment in enumerate(moments))),) * 2

        slopes, density = jax.jacfwd(nudged, has_aux=True)(jnp.zeros(len(moments), mass.dtype))
        # Only a product keeps XLA from working the slopes out again for every entry below.
        slopes = matmul(jnp.eye(len(mass), dtype=mass.dtype), slopes)
        tangent = sum(matrix * slopes[None, :, r] for r, matrix in enumerate(self.matrices))
        return lambda other: density + matmul(other - mass, jnp.asarray(tangent))

    def _density(self, total: Array, *moments: Array) -> Array:
        if not moments:
            return total
        reached = total > negligible(total)
        divisor = jnp.where(reached, total, 1)
        mean, *square = (moment / divisor for moment in moments)
        # A node's mass stands for a whole hat, whose variance keeps the local variance above zero.
        variance = jnp.maximum(square[0] - mean**2, self.cell**2 / 6) if square else None
        return jnp.where(reached, total * self._height(mean, variance), 0)

    def _height(self, mean: Array, variance: Array | None) -> Array:
        """f(x) / s_0."""
        if self.kernel == GAUSSIAN and not self.bounded and self.shortcut is None:
            if variance is None:
                return jnp.exp(-(mean**2) / 2)
            return jnp.exp(-(mean**2) / (2 * variance)) / jnp.sqrt(variance)

        # The half hat at a bound has its centre a third of a cell inside.
        margin = jnp.minimum(self.cell, self.upper - self.lower) / 3
        mean = jnp.clip(mean, self.lower + margin, self.upper - margin)
        if self.shortcut is not None:
            return self.shortcut.height(self.lower, self.upper, mean)
        std = None
        if variance is not None:
            # No density between the limits has more variance than these, so Newton would diverge.
            below, above = mean - self.lower, self.upper - mean
            most = jnp.minimum(0.8 * below * above, 9 * jnp.minimum(below, above) ** 2)
            std = jnp.sqrt(jnp.minimum(variance, most))
        tilt = tilt_kernel(self.kernel, self.lower, self.upper, mean, std)
        # An unsolved node must fail the whole fit rather than bend it.
        return jnp.exp(tilt.log_height) * jnp.where(tilt.error < 1e-2, 1, jnp.nan)
