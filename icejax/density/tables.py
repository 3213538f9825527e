"""Scoring a bandwidth for rows with few distinct ends, as a table of counts has.

The degrees of freedom need a linear solve, in O(M^3) time on M nodes. But a table's log density can
answer to its counts only as a spline with knots at the rows' ends does, however narrow the kernel.
So the system is projected on a few dozen splines (Galerkin's method), and is small on any grid.
"""

import operator
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from icejax.data.columns import Floats
from icejax.data.interpolation import interpolate
from icejax.data.sample import Sample
from icejax.density.layout import Layout
from icejax.density.options import Options
from icejax.density.problem import DensityProblem
from icejax.density.tuning import TUNING
from icejax.engine.compiling import Program
from icejax.engine.ladder import Assessment, Attempt, assessment_of
from icejax.engine.problem import Likelihood
from icejax.engine.progress import count_a_fit
from icejax.engine.solving import Limits, Solved, finishing, first_pass, solve_map
from icejax.engine.tasks import Call, Task

_RIDGE = 1e-12  # for a spline over which the density has died out
_ARRAYS = 10  # as large as the splines, held at once


def is_table(sample: Sample) -> bool:
    if sample.windows or sample.slopes or len(sample.counts) > TUNING.most_table_rows:
        return False
    left, right = sample.left.tolist(), sample.right.tolist()
    return len({*left, *right}) <= TUNING.most_table_ends and all(map(operator.lt, left, right))


def table_attempt(sample: Sample, layout: Layout) -> Callable[..., Task[Attempt]]:
    """What `icejax.engine.ladder.attempt` does, for this table on this grid."""
    places, count = _knots(sample, layout)

    def call(problem: DensityProblem, bandwidth: float, options: Options) -> Call:
        solver, limits = first_pass(problem, options)
        arguments = problem, places, np.float64(bandwidth), limits
        static, working = (("solver", solver), ("count", count)), count * problem.start.nbytes
        return Call(_attempt, arguments, "float64", static, _ARRAYS * working, _assessed)

    def attempt(problem: DensityProblem, bandwidth: float, options: Options) -> Task[Attempt]:
        found = yield call(problem, bandwidth, options)
        count_a_fit()
        if not found.solved.converged:
            solved = yield from finishing(problem, bandwidth, options, found.solved)
            if not solved.converged:
                return Attempt(solved, Assessment())
            found = yield call(problem.starting_at(solved.state), bandwidth, options)
        return found

    return attempt


def _knots(sample: Sample, layout: Layout) -> tuple[Floats, int]:
    """What `_splines` takes. Half are spread evenly over the rows' ends, and half over the grid."""
    nodes = layout.nodes
    ends = np.concatenate([sample.left, sample.right, nodes[:1], nodes[-1:]])
    ends = np.array(sorted(set(ends.clip(nodes[0], nodes[-1]).tolist())))
    by_ends = interpolate(nodes, ends, np.arange(len(ends)) / (len(ends) - 1))
    places = (by_ends + np.arange(len(nodes)) / (len(nodes) - 1)) / 2
    return places, TUNING.splines * -(-2 * len(ends) // TUNING.splines)


def _splines(places: Array, count: int) -> Array:
    """(count, M + 2): each tail alone, and quadratic B-splines in `places` (M,), from 0 to 1."""
    centres = jnp.arange(count, dtype=places.dtype) - 1.5  # the first and last are off the grid
    distance = jnp.abs((count - 4) * places[None, :] - centres[:, None])
    nodes = jnp.where(distance < 0.5, 0.75 - distance**2, jnp.maximum(1.5 - distance, 0) ** 2 / 2)
    ends = jnp.eye(count, dtype=places.dtype)
    return jnp.concatenate([ends[:, :1], nodes, ends[:, -1:]], axis=1)


def _assessed(found: tuple[Solved, Likelihood]) -> Attempt:
    return Attempt(found[0], assessment_of(found[1]))


@Program
def _attempt(
    problem: DensityProblem,
    places: Array,
    bandwidth: Array,
    limits: Limits,
    *,
    solver: str,
    count: int,
) -> tuple[Solved, Likelihood]:
    g = problem.map(bandwidth, problem.counts)
    found = solve_map(problem, g, problem.start, limits, solver)
    state = jnp.asarray(found.state)
    system, response = g.projected_influence(state, _splines(places, count))
    value = jnp.sum(problem.counts * g.log_probabilities(state))
    return found, Likelihood(value, system + _RIDGE * jnp.eye(count), response)
