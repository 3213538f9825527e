"""The distributions of a response, each with its canonical link.

`eta` is the curve on the link's scale. Means and variances are those of one trial.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from icejax.core.numerics import pytree
from icejax.regression.truncated import Moments, count_moments, normal_moments
from icejax.storage import Stored

_LEAST_MEAN = 1e-12  # stands for a mean of zero, whose link is infinite


@pytree
class Responses:
    """Each row's response lies from `lower` to `upper`; (n,) each."""

    lower: Array
    upper: Array
    trials: Array  # ones, unless the family is binomial


@dataclass(frozen=True)
class Family(Stored):
    name: ClassVar[str]

    def link(self, mean: Array) -> Array:
        raise NotImplementedError

    def inside(self, mean: Array) -> Array:
        """The nearest mean whose link is finite."""
        raise NotImplementedError

    def cumulants(self, eta: Array) -> tuple[Array, Array, Array]:
        """b(eta) in the log-likelihood y eta - b(eta), then its derivatives: mean and variance."""
        raise NotImplementedError

    def skew(self, mean: Array) -> Array:
        """The third derivative of b over the second."""
        raise NotImplementedError

    def given(self, responses: Responses, eta: Array, sigma: Array) -> Moments:
        """The E-step: each response given its interval."""
        raise NotImplementedError


class Gaussian(Family):
    name = "gaussian"

    def link(self, mean: Array) -> Array:
        return mean

    def inside(self, mean: Array) -> Array:
        return mean

    def cumulants(self, eta: Array) -> tuple[Array, Array, Array]:
        return eta**2 / 2, eta, jnp.ones_like(eta)

    def skew(self, mean: Array) -> Array:
        return jnp.zeros_like(mean)

    def given(self, responses: Responses, eta: Array, sigma: Array) -> Moments:
        lower, upper = responses.lower, responses.upper
        z = normal_moments((lower - eta) / sigma, (upper - eta) / sigma, (upper - lower) / sigma)
        log_prob = z.log_prob - jnp.where(lower == upper, jnp.log(sigma), 0)
        return Moments(eta + sigma * z.mean, sigma**2 * z.variance, log_prob)


class Poisson(Family):
    name = "poisson"

    def link(self, mean: Array) -> Array:
        return jnp.log(mean)

    def inside(self, mean: Array) -> Array:
        return jnp.maximum(mean, _LEAST_MEAN)

    def cumulants(self, eta: Array) -> tuple[Array, Array, Array]:
        most = 0.7 * math.log(jnp.finfo(eta.dtype).max)  # a weight of zero must not meet infinity
        mean = jnp.exp(jnp.minimum(eta, most))
        return mean, mean, mean

    def skew(self, mean: Array) -> Array:
        return jnp.ones_like(mean)

    def given(self, responses: Responses, eta: Array, sigma: Array) -> Moments:
        mean = jnp.exp(eta)
        return count_moments(
            responses.lower,
            responses.upper,
            jnp.floor(mean),
            lambda k: mean / (k + 1),
            lambda k: k * eta - mean - gammaln(k + 1),
        )


class Binomial(Family):
    name = "binomial"

    def link(self, mean: Array) -> Array:
        return jnp.log(mean) - jnp.log1p(-mean)

    def inside(self, mean: Array) -> Array:
        return jnp.clip(mean, _LEAST_MEAN, 1 - _LEAST_MEAN)

    def cumulants(self, eta: Array) -> tuple[Array, Array, Array]:
        odds = jnp.exp(-jnp.abs(eta))  # of the rarer outcome
        likelier = 1 / (1 + odds)
        mean = jnp.where(eta > 0, 1, odds) * likelier
        return jnp.maximum(eta, 0) + jnp.log1p(odds), mean, odds * likelier**2

    def skew(self, mean: Array) -> Array:
        return 1 - 2 * mean

    def given(self, responses: Responses, eta: Array, sigma: Array) -> Moments:
        trials, odds = responses.trials, jnp.exp(eta)

        def log_pmf(k: Array) -> Array:
            ways = gammaln(trials + 1) - gammaln(k + 1) - gammaln(trials - k + 1)
            return ways + k * eta - trials * jax.nn.softplus(eta)

        return count_moments(
            responses.lower,
            responses.upper,
            jnp.floor((trials + 1) * jax.nn.sigmoid(eta)),
            lambda k: odds * (trials - k) / (k + 1),
            log_pmf,
        )


GAUSSIAN, POISSON, BINOMIAL = Gaussian(), Poisson(), Binomial()
FAMILIES = {family.name: family for family in (GAUSSIAN, POISSON, BINOMIAL)}
