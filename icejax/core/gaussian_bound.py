"""The Gaussian kernel's degree-1 M-step near a bound, without iterating.

A Gaussian tilted by exp(a z) is a shifted Gaussian, so the solution at every node depends only on
the distance d from the local mean to the nearer bound, and on the support's width. Two Chebyshev
series in d, fitted once per bandwidth, then serve all nodes, steps and replicates.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from icejax.core.kernels import GAUSSIAN
from icejax.core.numerics import matmul, pytree
from icejax.core.tilt import tilt_kernel

_TERMS = 24
_FAR = 6.5  # bandwidths; a bound further than this changes nothing above 1e-9
# These points include the far end, so that the series of two bounds meet there, but not d = 0.
_POINTS = np.cos(np.pi * np.arange(_TERMS) / (_TERMS - 0.5))
_INTERPOLATE = np.linalg.inv(np.polynomial.chebyshev.chebvander(_POINTS, _TERMS - 1))
_KNEE = 4.0


def _squeeze(distance: Array) -> Array:
    """The series' variable. As a factor it also cancels the solution's pole at d = 0."""
    return distance / (distance + _KNEE)


@pytree
class GaussianBound:
    far: Array  # the largest distance that the series cover
    shift: Array  # (terms,) the series for a - mean
    boost: Array  # (terms,) the series for the factor on the height

    @staticmethod
    def for_width(width: Array) -> "GaussianBound":
        """Fit the series for a support that is `width` bandwidths wide."""
        far = jnp.minimum(width / 2, _FAR)
        squeezed = _squeeze(far) * jnp.asarray((_POINTS + 1) / 2, far.dtype)
        d = _KNEE * squeezed / (1 - squeezed)
        tilt = tilt_kernel(GAUSSIAN, jnp.zeros_like(d), jnp.full_like(d, width), d)
        shift = tilt.slope - d
        boost = jnp.exp(tilt.log_height + d**2 / 2 + d * shift)
        interpolate = jnp.asarray(_INTERPOLATE, far.dtype)
        return GaussianBound(far, *(matmul(interpolate, y * squeezed) for y in (shift, boost)))

    def height(self, lower: Array, upper: Array, mean: Array) -> Array:
        """f(x) / s_0 at nodes whose limits and local means are given in bandwidths."""
        nearer_lower = mean - lower < upper - mean
        distance = jnp.where(nearer_lower, mean - lower, upper - mean)
        squeezed = _squeeze(jnp.where(distance > self.far * 1.001, self.far, distance))
        t = 2 * squeezed / _squeeze(self.far) - 1
        shift = _clenshaw(self.shift, t) / jnp.where(nearer_lower, squeezed, -squeezed)
        return _clenshaw(self.boost, t) / squeezed * jnp.exp(-mean * (mean / 2 + shift))


def _clenshaw(coefficients: Array, t: Array) -> Array:
    current = previous = jnp.zeros_like(t)
    for k in range(_TERMS - 1, 0, -1):
        current, previous = coefficients[k] - previous + 2 * t * current, current
    return coefficients[0] - previous + t * current
