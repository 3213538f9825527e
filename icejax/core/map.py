"""What the solvers know of a map."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

Function = Callable[[Array], Array]


class Map:
    """A function G from a vector, the state, to another like it. An estimate solves x = G(x)."""

    positive: ClassVar[bool] = False  # whether every entry of a state must stay above zero

    def __call__(self, state: Array) -> Array:
        raise NotImplementedError

    def distance(self, state: Array, image: Array) -> Array:
        """How far `image` = G(state) is from `state`, which is what a tolerance bounds."""
        size = jnp.maximum(jnp.abs(image).max(), jnp.finfo(image.dtype).tiny)
        return jnp.abs(image - state).max() / size

    def jacobian(self, state: Array) -> Array:
        """dG/dstate. A map may know a cheaper way."""
        return jax.jacfwd(self)(state)


@dataclass(frozen=True, eq=False)
class _PlainMap(Map):
    function: Function

    def __call__(self, state: Array) -> Array:
        return self.function(state)


def as_map(g: Function) -> Map:
    return g if isinstance(g, Map) else _PlainMap(g)
