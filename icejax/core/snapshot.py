"""A user's JAX function, fixed as it computes now.

JAX finds a compiled program by the function's identity. It would miss a change to anything that
the function reads, such as a global or an attribute, and it cannot look up an unhashable object.
"""

import hashlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from icejax.core.precision import precision


class Snapshot:
    """Traces a function at once. Two snapshots are equal if they compute the same thing."""

    def __init__(self, function: Callable[..., Any], *arguments: jax.ShapeDtypeStruct) -> None:
        with precision(arguments[0].dtype.name):
            # A new lambda, because JAX remembers its traces of a function too.
            traced = jax.make_jaxpr(lambda *values: jnp.asarray(function(*values)))(*arguments)
            # Copies, because a NumPy array can be changed in place.
            constants = [c if isinstance(c, Array) else np.array(c) for c in traced.consts]
            self._run = jaxpr_as_fun(ClosedJaxpr(traced.jaxpr, constants))
            text = jax.jit(lambda *values: self._run(*values)).lower(*arguments).as_text()
        (result,) = traced.out_avals
        self.result = jax.ShapeDtypeStruct(result.shape, result.dtype)
        # The text shows neither what a callback does nor constants that are passed in from outside.
        opaque = "callback" in text or "jax.const" in text
        self.digest = None if opaque else hashlib.sha256(text.encode()).hexdigest()
        self._key = self.digest or object()

    def __call__(self, *arguments: Array) -> Array:
        return self._run(*arguments)[0]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Snapshot) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)
