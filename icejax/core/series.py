"""The degree-1 M-step as a series: the 2005 paper's "symbolic Newton-Raphson"."""

import jax.numpy as jnp
from jax import Array

from icejax.core.kernels import Kernel, kernel_quadrature
from icejax.core.numerics import pytree


@pytree
class LinearSeries:
    """The local linear solution expanded in the local mean, from the kernel's first cumulants.

    Away from a bound it is f = s_0 exp(-d^2 / (2 mu_2) + (mu_4 - 3 mu_2^2) d^4 / (8 mu_2^4)) with
    d = s_1 / s_0, and its error falls as d^6. Near one, the cumulants are those of the part of the
    kernel inside the support, and the error falls as the fourth power of d less that part's mean.
    """

    mass: Array  # (M,) each
    cumulants: tuple[Array, Array, Array, Array]

    @staticmethod
    def for_limits(kernel: Kernel, lower: Array, upper: Array) -> "LinearSeries":
        z, weights = kernel_quadrature(kernel, lower, upper)
        mass = weights.sum(axis=-1)
        mean = (weights * z).sum(axis=-1) / mass
        m2, m3, m4 = ((weights * (z - mean[:, None]) ** r).sum(axis=-1) / mass for r in (2, 3, 4))
        return LinearSeries(mass, (mean, m2, m3, m4 - 3 * m2**2))

    def height(self, lower: Array, upper: Array, mean: Array) -> Array:
        """f(x) / s_0 for these local means."""
        k1, k2, k3, k4 = self.cumulants
        e = mean - k1
        skew, quartic = k3 / k2**3, (3 * k3**2 - k2 * k4) / k2**5
        slope = e / k2 - skew * e**2 / 2 + quartic * e**3 / 6
        spread = e**2 / (2 * k2) - skew * e**3 / 3 + quartic * e**4 / 8
        # The exact `spread` is never negative (Jensen), but far from the data its series can be.
        return jnp.exp(-k1 * slope - jnp.where(spread < 0, 0, spread)) / self.mass
