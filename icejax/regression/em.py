"""The local-EM map of a regression, and one solve of it."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from icejax.core.numerics import matmul, pytree, static
from icejax.core.rows import Grid, SparseRows, locate
from icejax.core.solvers import iterate
from icejax.regression.families import GAUSSIAN, Responses
from icejax.regression.local_fit import LocalFit, Windows
from icejax.regression.truncated import Moments

TOLERANCE = 1e-8

_LEAST_SIGMA = 1e-10  # of the responses' spread; a curve through every point has none
_LEAST_ETA = -30.0  # a log mean or log odds that is as good as minus infinity
_LEAST_SHARE = 0.01  # of the information that exact responses would give


@pytree
class Problem:
    """Standardised rows, and the M nodes that stand for their covariates."""

    nodes: Array  # (M,) from 0 to 1
    density: Array  # (M,) the covariate's, in any unit
    first: Array  # (n,) the ends of each covariate, as fractional node numbers
    last: Array
    responses: Responses
    guess: Array  # (n,) a value in each response's interval
    most_eta: Array  # bounds the time that the E-step for counts can take
    max_steps: Array


class Lane(NamedTuple):
    """What differs between the solves of one problem."""

    bandwidth: Array
    weights: Array  # (n,)
    assess: Array  # whether the `Assessment` is wanted


class Assessment(NamedTuple):
    log_likelihood: Array
    edf: Array  # effective degrees of freedom
    vague: Array  # (M,) nodes near which the responses' intervals say next to nothing


class Outcome(NamedTuple):
    mass: Array  # (M,) trials at each node
    means: Array  # (M,) the mean completed response there
    sigma: Array
    converged: Array
    steps: Array
    residual: Array
    assessment: Assessment


@pytree
class Spread:
    """The matrix A (n, M) that spreads each row over the nodes as its covariate might lie."""

    rows: SparseRows
    density: Array  # (M,)
    probability: Array  # (n,) of each row under `density`

    @staticmethod
    def of(problem: Problem) -> "Spread":
        grid = Grid(jnp.zeros(()), jnp.ones(()), len(problem.nodes))
        rows = locate(problem.first, problem.last, grid)[0]
        return Spread(rows, problem.density, rows(jnp.pad(problem.density, 1)))

    def average(self, curve: Array) -> Array:
        """A curve."""
        return self.rows(jnp.pad(self.density * curve, 1)) / self.probability

    def collect(self, values: Array) -> Array:
        """A' values."""
        transposed = jax.vjp(self.rows, jnp.pad(self.density, 1))[1]
        return self.density * transposed(values / self.probability)[0][1:-1]

    def outer(self, weights: Array) -> Array:
        """A' diag(weights) A."""
        inner = self.rows.outer(self.rows, weights / self.probability**2)[1:-1, 1:-1]
        return self.density[:, None] * inner * self.density[None, :]


@pytree
class RegressionMap:
    """An E-step and an M-step. The state is the curve at the nodes, then log sigma."""

    problem: Problem
    spread: Spread
    windows: Windows
    weights: Array  # (n,)
    mass: Array  # (M,)
    fit: LocalFit = static()

    @staticmethod
    def build(problem: Problem, lane: Lane, fit: LocalFit) -> "RegressionMap":
        spread = Spread.of(problem)
        mass = spread.collect(lane.weights * problem.responses.trials)
        mass = jnp.where(mass > 1e-13 * mass.max(), mass, 0)  # what prefix sums leave of nothing
        windows = Windows.around(problem.nodes, problem.nodes, mass, lane.bandwidth)
        return RegressionMap(problem, spread, windows, lane.weights, mass, fit)

    def __call__(self, state: Array) -> Array:
        moments = self.expect(state)[1]
        return self.maximise(moments.mean, moments.variance)

    def expect(self, state: Array) -> tuple[Array, Moments]:
        """The curve at each row, and the row's response given its interval."""
        eta = self._held(self.spread.average(state[:-1]))
        return eta, self.fit.family.given(self.problem.responses, eta, jnp.exp(state[-1]))

    def maximise(self, completed: Array, variances: Array) -> Array:
        curve = self._held(self.fit(self.windows, self.node_means(completed)))
        curve = jnp.where(self.mass > 0, curve, 0)
        if self.fit.family != GAUSSIAN:
            return jnp.append(curve, 0)
        squares = (completed - self.spread.average(curve)) ** 2 + variances
        variance = jnp.sum(self.weights * squares) / self.weights.sum()
        return jnp.append(curve, jnp.log(variance + _LEAST_SIGMA**2) / 2)

    def node_means(self, completed: Array) -> Array:
        totals = self.spread.collect(self.weights * completed)
        return jnp.where(self.mass > 0, totals / jnp.where(self.mass > 0, self.mass, 1), 0)

    def distance(self, state: Array, image: Array) -> Array:
        """On the response's scale, where a mean that sinks to zero does settle."""
        if self.fit.family == GAUSSIAN:
            before, after = (s.at[-1].set(jnp.exp(s[-1])) for s in (state, image))
            return jnp.abs(after - before).max() / jnp.maximum(after[-1], 1e-4)
        before, after = (self.fit.family.cumulants(s[:-1])[1] for s in (state, image))
        return jnp.abs(after - before).max() / jnp.where(self.mass > 0, after, 1e-4).max()

    def assess(self, state: Array, censored: bool) -> Assessment:
        """edf = sum_i d(curve at row i) / d(score of row i) times the row's information."""
        eta, moments = self.expect(state)
        dispersion = jnp.exp(2 * state[-1])
        complete = self.weights * self.problem.responses.trials * self.fit.family.cumulants(eta)[2]
        missing = self.weights * moments.variance / dispersion
        divisor = jnp.where(self.mass > 0, self.mass, jnp.inf)
        means = self.node_means(moments.mean if censored else self.problem.guess)
        influence = self.fit.influence(self.windows, means) / divisor[None, :]
        hat = matmul(influence, self.spread.outer(complete - missing))
        vague = jnp.zeros(len(hat), bool)
        if censored:
            # A change in the curve changes the completed responses, and so the curve again.
            feedback = matmul(influence, self.spread.outer(missing))
            hat = jnp.linalg.solve(jnp.eye(len(hat)) - feedback, hat)
            seen, whole = (
                matmul(self.windows.weights, self.spread.collect(part) / divisor)
                for part in (complete - missing, complete)
            )
            # In exact responses' worth, since a node's own weight in its window is mass / rows.
            rows = self.mass / jnp.maximum(jnp.diag(self.windows.weights), 1e-100)
            vague = (self.mass > 0) & (seen < whole * jnp.minimum(_LEAST_SHARE, 0.1 / rows))
        log_probs = jnp.where(self.weights > 0, moments.log_prob, 0)
        return Assessment(jnp.sum(self.weights * log_probs), jnp.trace(hat), vague)

    def _held(self, eta: Array) -> Array:
        if self.fit.family == GAUSSIAN:
            return eta
        return jnp.clip(eta, _LEAST_ETA, self.problem.most_eta)


@dataclass(frozen=True)
class Solve:
    """One program for the fit, every candidate bandwidth and every replicate."""

    fit: LocalFit
    censored: bool  # without censored responses, one M-step is the answer

    def __call__(self, problem: Problem, lane: Lane) -> Outcome:
        g = RegressionMap.build(problem, lane, self.fit)
        completed = problem.guess
        state = g.maximise(completed, jnp.zeros_like(completed))
        residual, steps = jnp.where(jnp.isfinite(state).all(), 0.0, jnp.nan), jnp.int32(1)
        if self.censored:
            # Sigma starts at the responses' whole spread: from too low it recovers slowly.
            start = state.at[-1].set(0)
            state, _, steps, residual = iterate(g, start, "squarem", TOLERANCE, problem.max_steps)
            completed = g.expect(state)[1].mean
        blank = Assessment(jnp.zeros(()), jnp.zeros(()), jnp.zeros(len(g.mass), bool))
        assessment = lax.cond(lane.assess, lambda: g.assess(state, self.censored), lambda: blank)
        means, sigma = g.node_means(completed), jnp.exp(state[-1])
        return Outcome(g.mass, means, sigma, residual <= TOLERANCE, steps, residual, assessment)
