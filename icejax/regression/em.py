"""The local-EM map of a regression, and one solve of it."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from icejax.core.numerics import matmul, pytree, static
from icejax.core.solvers import iterate
from icejax.regression.families import GAUSSIAN, Responses
from icejax.regression.local_fit import LocalFit, Windows
from icejax.regression.spread import Spread
from icejax.regression.truncated import Moments

TOLERANCE = 1e-8

_LEAST_SIGMA = 1e-10  # of the responses' spread; a curve through every point has none
_LEAST_ETA = -30.0  # a log mean or log odds that is as good as minus infinity
# A window is vague below both this share of what exact responses would tell, and this many of them.
_LEAST_SHARE, _LEAST_ROWS = 0.01, 0.02


@pytree
class RegressionProblem:
    """Standardised rows, and the M nodes that stand for their covariates."""

    nodes: Array  # (M,) from 0 to 1
    spread: Spread
    responses: Responses
    level: Array  # the constant mean that the iteration starts from
    most_eta: Array  # bounds the time that the E-step for counts can take
    max_steps: Array


class Lane(NamedTuple):
    """What differs between the solves of one problem."""

    bandwidth: Array
    weights: Array  # (n,)
    with_edf: Array  # it takes a linear solve, and only the choice of a bandwidth needs it


class Outcome(NamedTuple):
    mass: Array  # (M,) trials at each node
    means: Array  # (M,) the mean completed response there
    sigma: Array
    converged: Array
    steps: Array
    residual: Array
    log_likelihood: Array
    edf: Array  # effective degrees of freedom
    vague: Array  # (M,) nodes near which the responses' intervals say next to nothing


@pytree
class RegressionMap:
    """An E-step and an M-step. The state is the curve at the nodes, then log sigma."""

    problem: RegressionProblem
    windows: Windows
    weights: Array  # (n,)
    mass: Array  # (M,)
    fit: LocalFit = static()

    @staticmethod
    def build(problem: RegressionProblem, lane: Lane, fit: LocalFit) -> "RegressionMap":
        mass = problem.spread.collect(lane.weights * problem.responses.trials, len(problem.nodes))
        mass = jnp.where(mass > 1e-13 * mass.max(), mass, 0)  # what prefix sums leave of nothing
        windows = Windows.around(problem.nodes, problem.nodes, mass, lane.bandwidth)
        return RegressionMap(problem, windows, lane.weights, mass, fit)

    def __call__(self, state: Array) -> Array:
        moments = self.expect(state)[1]
        return self.maximise(moments.mean, moments.variance)

    def expect(self, state: Array) -> tuple[Array, Moments]:
        """The curve at each row, and the row's response given its interval."""
        eta = self._held(self.problem.spread.average(state[:-1]))
        return eta, self.fit.family.given(self.problem.responses, eta, jnp.exp(state[-1]))

    def maximise(self, completed: Array, variances: Array) -> Array:
        curve = self._held(self.fit(self.windows, self.node_means(completed)))
        curve = jnp.where(self.mass > 0, curve, 0)
        if self.fit.family != GAUSSIAN:
            return jnp.append(curve, 0)
        squares = (completed - self.problem.spread.average(curve)) ** 2 + variances
        variance = jnp.sum(self.weights * squares) / self.weights.sum()
        return jnp.append(curve, jnp.log(variance + _LEAST_SIGMA**2) / 2)

    def node_means(self, completed: Array) -> Array:
        return self._per_trial(self.weights * completed)

    def distance(self, state: Array, image: Array) -> Array:
        """On the response's scale, where a mean that sinks to zero does settle."""
        if self.fit.family == GAUSSIAN:
            before, after = (s.at[-1].set(jnp.exp(s[-1])) for s in (state, image))
            return jnp.abs(after - before).max() / jnp.maximum(after[-1], 1e-4)
        before, after = (self.fit.family.cumulants(s[:-1])[1] for s in (state, image))
        return jnp.abs(after - before).max() / jnp.where(self.mass > 0, after, 1e-4).max()

    def information(self, state: Array, eta: Array, moments: Moments) -> Array:
        """(2, n): what each row tells of the curve, and what its interval hides."""
        variance = self.problem.responses.trials * self.fit.family.cumulants(eta)[2]
        hidden = moments.variance / jnp.exp(2 * state[-1])
        return self.weights[None, :] * jnp.stack([variance - hidden, hidden])

    def edf(self, information: Array, censored: bool) -> Array:
        """The sum over rows of d(curve at the row) / d(its score), times its information."""
        size, divisor = len(self.mass), self._divisor()
        told, hidden = jax.vmap(lambda part: self.problem.spread.outer(part, size))(information)
        variances = (told + hidden).sum(axis=1) / divisor
        influence = self.fit.influence(self.windows, variances) / divisor[None, :]
        hat = matmul(influence, told)
        if censored:
            # A change in the curve changes the completed responses, and so the curve again.
            hat = jnp.linalg.solve(jnp.eye(size) - matmul(influence, hidden), hat)
        return jnp.trace(hat)

    def vague(self, information: Array) -> Array:
        """Windows with next to no information, or next to no response bounded on one side."""
        responses, weights = self.problem.responses, self.windows.weights
        bounded = jnp.isfinite(jnp.stack([responses.lower, responses.upper]))
        counts = jnp.where(bounded, (self.weights * responses.trials)[None, :], 0)
        told, hidden, below, above = matmul(
            jax.vmap(self._per_trial)(jnp.vstack([information, counts])), weights.T
        )
        trials = self._divisor() / jnp.maximum(jnp.diag(weights), 1e-100)  # in each window
        share = jnp.minimum(told / (told + hidden), jnp.minimum(below, above))
        return (self.mass > 0) & (share < jnp.minimum(_LEAST_SHARE, _LEAST_ROWS / trials))

    def _per_trial(self, values: Array) -> Array:
        return self.problem.spread.collect(values, len(self.mass)) / self._divisor()

    def _divisor(self) -> Array:
        return jnp.where(self.mass > 0, self.mass, jnp.inf)

    def _held(self, eta: Array) -> Array:
        if self.fit.family == GAUSSIAN:
            return eta
        return jnp.clip(eta, _LEAST_ETA, self.problem.most_eta)


@dataclass(frozen=True)
class Solve:
    """One program for the fit, every candidate bandwidth and every replicate."""

    fit: LocalFit
    censored: bool  # without censored responses, one M-step is the answer

    def __call__(self, problem: RegressionProblem, lane: Lane) -> Outcome:
        g = RegressionMap.build(problem, lane, self.fit)
        if self.censored:
            # Sigma starts at the responses' whole spread: from too low it recovers slowly.
            start = jnp.append(jnp.where(g.mass > 0, self.fit.family.link(problem.level), 0), 0)
            state, _, steps, residual = iterate(g, start, "squarem", TOLERANCE, problem.max_steps)
        else:
            state = g.maximise(problem.responses.lower, jnp.zeros_like(lane.weights))
            residual, steps = jnp.where(jnp.isfinite(state).all(), 0.0, jnp.nan), jnp.int32(1)
        eta, moments = g.expect(state)
        information = g.information(state, eta, moments)
        return Outcome(
            g.mass,
            g.node_means(moments.mean if self.censored else problem.responses.lower),
            jnp.exp(state[-1]),
            residual <= TOLERANCE,
            steps,
            residual,
            jnp.sum(lane.weights * jnp.where(lane.weights > 0, moments.log_prob, 0)),
            lax.cond(
                lane.with_edf, lambda: g.edf(information, self.censored), lambda: jnp.zeros(())
            ),
            g.vague(information) if self.censored else jnp.zeros(len(g.mass), bool),
        )
