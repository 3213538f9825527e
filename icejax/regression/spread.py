"""The matrix A (n, M) that spreads each row over the nodes as its covariate might lie."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from icejax.core.numerics import pytree
from icejax.data.columns import Floats


@pytree
class Spread:
    """Each row of A sums to one, and is a few terms in a vector that depends on the curve.

    For exact covariates that vector is the curve, and a row interpolates it. Otherwise it is the
    density times the curve, followed by that product's running integral. Unlike a density's rows,
    these never change during a solve, so they are worked out beforehand and compile to little.
    """

    index: Array  # (2, n) or (6, n)
    value: Array
    density: Array | None  # (M,)

    @staticmethod
    def between(first: Floats, last: Floats, density: Floats | None, size: int) -> "Spread":
        """Rows from `first` to `last`, in fractional node numbers."""
        a, b = (np.minimum(end.astype(np.int32), size - 2) for end in (first, last))
        s, t = first - a, last - b
        if density is None:
            parts: Any = np.stack([a, a + 1]), np.stack([1 - s, s]), None
            return Spread(*parts)
        narrow, middle, whole = a == b, (s + t) / 2, 1.0 * (b > a + 1)
        index = np.stack([a, a + 1, b, b + 1, size + a + 1, size + b])
        wide = [(1 - s) ** 2 / 2, (1 - s**2) / 2, t - t**2 / 2, t**2 / 2, -whole, whole]
        value = np.where(narrow, [1 - middle, middle, *np.zeros((4, len(a)))], wide)
        extended = np.append(density, np.cumsum(density) - density / 2)
        parts = index, value / np.sum(value * extended[index], axis=0), density
        return Spread(*parts)

    def average(self, curve: Array) -> Array:
        """A curve: the mean of a curve (M,) over each row's covariate."""
        if self.density is not None:
            product = self.density * curve
            curve = jnp.append(product, jnp.cumsum(product) - product / 2)
        return jnp.sum(self.value * curve.at[self.index].get(mode="promise_in_bounds"), axis=0)

    def collect(self, values: Array, size: int) -> Array:
        """A' values: the rows' values (n,) summed at each node."""
        sums = jnp.zeros(self._entries(size)).at[self.index]
        return self._fold(sums.add(self.value * values[None, :], mode="promise_in_bounds"))

    def outer(self, weights: Array, size: int) -> Array:
        """A' diag(weights) A, in O(n + M^2)."""

        def add_term(total: Array, term: tuple[Array, Array]) -> tuple[Array, None]:
            products = self.value * (term[1] * weights)[None, :]
            return total.at[self.index, term[0][None, :]].add(products), None

        empty = jnp.zeros((self._entries(size),) * 2)
        return self._fold(self._fold(lax.scan(add_term, empty, (self.index, self.value))[0]).T)

    def _entries(self, size: int) -> int:
        return size if self.density is None else 2 * size

    def _fold(self, sums: Array) -> Array:
        """The transpose of `average`'s first step, along the first axis."""
        if self.density is None:
            return sums
        direct, running = jnp.split(sums, 2)
        folded = direct + lax.cumsum(running, reverse=True) - running / 2
        return self.density.reshape(-1, *[1] * (sums.ndim - 1)) * folded
