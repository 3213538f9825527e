"""The kernel's local moments at every node, as linear functions of the masses.

These are matrix products, because the moments' ratios need full relative precision far in the
tails, which an FFT would not give.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from icejax.core.edges import Edges
from icejax.core.kernels import Kernel
from icejax.core.numerics import matmul, pytree

BLOCK = 256  # nodes; a kernel that reaches no further than this can be applied block by block


@pytree
class DenseMoment:
    matrix: Array  # (M, M)

    def __call__(self, mass: Array) -> Array:
        return matmul(mass, self.matrix)

    def divided(self, by: Array) -> "DenseMoment":
        return DenseMoment(self.matrix / by[None, :])


@pytree
class BandedMoment:
    """The same for a narrow kernel on a large grid, in O(M) time and with no large matrix."""

    blocks: Array  # (3 BLOCK, BLOCK) from a block of nodes and its two neighbours to that block
    edges: Edges
    divisor: Array  # (M,)

    def __call__(self, mass: Array) -> Array:
        size = len(mass)
        padded = jnp.pad(self.edges.shifted(mass), (BLOCK, BLOCK + -size % BLOCK))
        rows = padded.reshape(-1, BLOCK)
        around = jnp.concatenate([rows[:-2], rows[1:-1], rows[2:]], axis=1)
        return matmul(around, self.blocks).ravel()[:size] / self.divisor

    def divided(self, by: Array) -> "BandedMoment":
        return BandedMoment(self.blocks, self.edges, self.divisor * by)

    @property
    def matrix(self) -> Array:
        return jax.vmap(self)(jnp.eye(len(self.divisor), dtype=self.divisor.dtype))


Moment = DenseMoment | BandedMoment


def local_moments(
    kernel: Kernel, bandwidth: Array, edges: Edges, count: int, banded: bool
) -> tuple[Moment, ...]:
    """For each r < count, the sum of K(z) z^r mass_k / h at node j, with z = (k - j) / h.

    `bandwidth` is in cells.
    """
    size = len(edges.lower)
    sources = jnp.arange(-BLOCK, 2 * BLOCK) if banded else jnp.arange(size)
    targets, furthest = jnp.arange(BLOCK if banded else size), 2 * BLOCK if banded else size
    z = jnp.arange(1 - furthest, furthest, dtype=bandwidth.dtype) / bandwidth
    profile = kernel(z) / bandwidth
    # Entries this small only ever produce subnormal numbers, which are slow.
    profile = jnp.where(profile > math.sqrt(jnp.finfo(z.dtype).tiny), profile, 0)
    offsets = sources[:, None] - targets[None, :] + furthest - 1
    matrices = [(profile * z**r).at[offsets].get(mode="promise_in_bounds") for r in range(count)]
    if banded:
        return tuple(BandedMoment(each, edges, jnp.ones_like(edges.lower)) for each in matrices)
    return tuple(DenseMoment(edges.corrected(each)) for each in matrices)
