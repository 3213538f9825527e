"""How far a sweep is from the time that its matrix products alone would take."""

import importlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr, jaxprs_in_params

from bench.harness import best_time
from icejax.core.precision import precision
from icejax.engine.batches import solve_counts
from icejax.engine.devices import cores


@cache
def seconds_a_product(lanes: int = 64, size: int = 192, repeats: int = 2000) -> float:
    """Of one multiply-add in float64, with every core running products that fit its cache."""
    loop = jax.jit(lambda f, k: jax.lax.fori_loop(0, repeats, lambda _, f: f @ k, f))

    def run(_: int) -> None:
        with precision():
            loop(jnp.ones((lanes, size)), jnp.full((size, size), 1 / size)).block_until_ready()

    with ThreadPoolExecutor(cores()) as pool:
        seconds = best_time(lambda: list(pool.map(run, range(cores()))), 5)
    return seconds / (cores() * repeats * lanes * size**2)


def products_in(jaxpr: Jaxpr) -> int:
    """The multiply-adds of its matrix products."""
    total = 0
    for equation in jaxpr.eqns:
        total += sum(map(products_in, jaxprs_in_params(equation.params)))
        if equation.primitive.name == "dot_general":
            (summed, _), _ = equation.params["dimension_numbers"]
            shape = equation.invars[0].aval.shape
            total += equation.outvars[0].aval.size * int(np.prod([shape[k] for k in summed]))
    return total


def floor(sweep: Callable[[], object]) -> tuple[float, float]:
    """For a fit of this sweep: its mean number of maps, and the seconds of their products."""
    steps, products = [], []

    def counting(problem, cells, own, draw, results, settings, summarise, tracking) -> None:
        def noting(j, found) -> np.ndarray:
            steps.extend(np.asarray(found.steps))
            return summarise(j, found)

        with precision():
            g = problem.map(jnp.asarray(cells[0]), problem.counts)
            products.append(products_in(jax.make_jaxpr(g.__call__)(own[0]).jaxpr))
        solve_counts(problem, cells, own, draw, results, settings, noting, tracking)

    with patch.object(importlib.import_module("icejax.many.sweep"), "solve_counts", counting):
        sweep()
    maps = float(np.mean(steps))
    return maps, maps * products[0] * seconds_a_product()
