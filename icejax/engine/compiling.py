"""`jax.jit` for the eager level's programs, set to compile quickly."""

from collections.abc import Callable
from functools import cache, update_wrapper
from typing import Any

import jax

# XLA's older CPU code generator compiles our many small loops sooner, and they run as fast
# unless their arrays are large. JAX 0.12 no longer has it.
_QUICK = {"xla_cpu_use_fusion_emitters": False}


@cache
def _options() -> dict[str, Any]:
    """Nothing, if this XLA does not know the option."""
    try:
        jax.jit(lambda: 0, compiler_options=_QUICK).lower().compile()
    except (jax.errors.JaxRuntimeError, ValueError):
        return {}
    return _QUICK


class Program:
    """A function that is compiled when first called, from outside any JAX transformation."""

    def __init__(
        self, function: Callable[..., Any], static: tuple[str, ...] = (), quick: bool = True
    ) -> None:
        # Not before then: asking XLA starts its back end, which a cluster must set up first.
        self.jitted = cache(
            lambda: jax.jit(
                function, static_argnames=static, compiler_options=_options() if quick else {}
            )
        )
        update_wrapper(self, function)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.jitted()(*arguments, **keywords)
