"""`estimate`: the default fit as one traceable, differentiable function."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.typing import ArrayLike

from icejax.core.blend import Blend
from icejax.core.blending import DEFAULT_NODES, Blended, blended, blended_at
from icejax.core.given_rows import Support, as_observations, checked
from icejax.core.implicit import countable
from icejax.core.kernels import Kernel, as_kernel
from icejax.core.observations import Observations
from icejax.core.preparation import Request
from icejax.core.truncation import Truncation
from icejax.core.tuning import TUNING
from icejax.errors import MOST_STEPS, check_count

FEWEST_NODES, MOST_NODES = 16, 256

Solve = Callable[[Observations, Request], Any]


def estimate(
    left: ArrayLike,
    right: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    truncation: Truncation | None = None,
    start: tuple[ArrayLike, ArrayLike] | None = None,
    growth: ArrayLike = 0.0,
    support: Support = "auto",
    nodes: int = DEFAULT_NODES,
    kernel: str | Kernel = "gaussian",
    tol: ArrayLike | None = None,
    max_steps: ArrayLike | None = None,
) -> Blend:
    """The default `fit` of rows (left, right], in pure JAX: it chooses its own smoothing.

    It works in its inputs' dtype, and composes with `jit`, `vmap`, `grad`, `jacfwd` and `hessian`.
    Derivatives are implicit, and include the choice of smoothing. It takes about a hundred steps
    of O(n nodes^2 + nodes^3); past 4,096 rows, only preparing them grows with n, except for delays.

    Failure is data. Bad values (reversed ends, a weight that is negative or not finite, a row
    outside the support or its window, rows that are all censored on one side or all one value)
    make `converged` false, and every answer and derivative NaN.

    Args:
        left: Left ends. NaN is blank, and means "down to the start of the support".
        right: Right ends. NaN or `inf` is an open end. Equal ends are an exact value.
        weights: Counts. A weight of zero pads: its row may hold anything, and has no derivative.
        truncation: `(lower, upper)`, the window in which each row had to fall to be seen at all.
            Either may be a number, a column or None.
        start: For delays, the finite window `(left, right)` of the first event. `left`, `right`
            and `truncation` are then those of the second event, on the same clock.
        growth: The rate at which first events grow more common, as in `Intervals.from_delays`.
        support: `(lower, upper)`, either None or infinite. `"auto"` is (0, inf) when no endpoint
            is negative, and else the whole line.
        nodes: A static size, from 16 to 256. More can show finer detail in very large samples.
        kernel: As in `fit`.
        tol: About the relative error to leave in the density. By default it is far below the
            standard error.
        max_steps: A limit on the Newton steps in all.

    Example:
        >>> import icejax as ice, jax, jax.numpy as jnp
        >>> left, right = jnp.array([0.0, 1, 2, 4]), jnp.array([1.0, 2, 4, 8])
        >>> median = lambda weights: ice.estimate(left, right, weights).ppf(0.5)
        >>> influence = jax.grad(median)(jnp.array([30.0, 50, 80, 40]))
        >>> bool(influence[0] < 0 < influence[-1])
        True
    """
    if not FEWEST_NODES <= check_count("nodes", nodes) <= MOST_NODES:
        raise ValueError(f"nodes must be from {FEWEST_NODES} to {MOST_NODES}, not {nodes}")
    given = as_observations(left, right, weights, truncation, start, growth, support)
    request = Request.of(given.counts.dtype, MOST_STEPS)
    request = request._replace(precision=jnp.asarray(TUNING.traced_precision, given.counts.dtype))
    if tol is not None:
        tolerance = jnp.asarray(tol, given.counts.dtype)
        request = request._replace(tol=jnp.where(tolerance > 0, tolerance, jnp.nan))
    if max_steps is not None:
        request = request._replace(max_steps=jnp.asarray(countable(max_steps), jnp.int32))
    if request.tol.ndim or request.max_steps.ndim:
        raise ValueError("tol and max_steps must be single numbers; use jax.vmap for several")
    return _program(int(nodes), as_kernel(kernel))(given, request)


@lru_cache(maxsize=64)
def _program(nodes: int, kernel: Kernel) -> Solve:
    @_in_turn_on_a_cpu
    def solve(given: Observations, request: Request) -> tuple[Blend, Blended]:
        rows, valid = checked(given)
        found = blended(rows, request, nodes=nodes, kernel=kernel)
        found = found._replace(converged=found.converged & valid & ~jnp.isnan(request.tol))
        return _result(rows, found), found

    differentiable = jax.custom_jvp(lambda given, request: solve(given, request))

    @differentiable.defjvp
    def _(primals: tuple[Observations, Request], tangents: tuple[Observations, Request]) -> Any:
        (given, request), (_, found) = primals, (answer := differentiable(*primals))

        def again(given: Observations) -> tuple[Blend, Blended]:
            rows = checked(given)[0]
            fresh = blended_at(rows, found, request, nodes=nodes, kernel=kernel)
            # Otherwise a bad value that `checked` has set aside would have a derivative of zero.
            finite = (jnp.where(jnp.isfinite(leaf), leaf, 0) for leaf in jax.tree.leaves(given))
            spoilt = jnp.where(found.converged, 0, jnp.nan) * sum(x.sum() for x in finite)
            fresh = fresh._replace(masses=fresh.masses + spoilt)
            return _result(rows, fresh), fresh

        return answer, jax.jvp(again, (given,), tangents[:1])[1]

    return jax.jit(lambda given, request: differentiable(given, request)[0])


def _result(rows: Observations, found: Blended) -> Blend:
    known = jnp.where(found.converged, 1, jnp.nan).astype(found.masses.dtype)
    covariance = found.sampling + found.smoothing + found.between
    masses, n = known * found.masses, rows.counts.sum()
    steps = found.steps.sum(dtype=jnp.int32)
    return Blend(
        found.converged,
        steps,
        known * found.knots,
        masses,
        found.unemptied,
        covariance,
        rows.support,
        n,
    )


def _in_turn_on_a_cpu(solve: Solve) -> Solve:
    """Under `vmap`. Side by side, every lane would wait for the slowest and leave the cache."""
    mapped = custom_vmap(solve)

    @mapped.def_vmap
    def _(size: int, batched: Any, *arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        flags = jax.tree.leaves(batched)

        def one(function: Solve, lane: list[Array]) -> Any:
            own = iter(lane)
            whole = [next(own) if flag else leaf for leaf, flag in zip(leaves, flags, strict=True)]
            return function(*jax.tree.unflatten(structure, whole))

        found = lax.platform_dependent(
            [leaf for leaf, flag in zip(leaves, flags, strict=True) if flag],
            cpu=partial(lax.map, partial(one, mapped)),
            default=jax.vmap(partial(one, solve)),
        )
        return found, jax.tree.map(lambda _: True, found)

    return mapped
