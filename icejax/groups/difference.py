"""Limits for the difference between two fits."""

import math
from functools import partial

import numpy as np

from icejax.data.columns import Floats
from icejax.density.result import Fit
from icejax.results.functionals import restricted_mean
from icejax.results.uncertainty import Deviations, critical_value, students


def difference_of(
    first: Fit, second: Fit, quantity: str, x: Floats, level: float, simultaneous: bool
) -> Floats:
    """The estimate and both limits (3, X), of the second less the first.

    Each fit's own distances to its limits are added in quadrature (Newcombe 1998), which keeps the
    skew that they have near zero and one. What an open tail hides is NaN, or an infinite limit.
    """
    errors = [_deviations(fit, quantity, x) for fit in (first, second)]
    directions = np.nan_to_num(np.vstack([each.directions for each in errors]), posinf=0, neginf=0)
    z = critical_value(level, errors[0]._replace(directions=directions) if simultaneous else None)
    a, b = (
        _limits(fit, quantity, x, z, each)
        for fit, each in zip((first, second), errors, strict=True)
    )
    (estimate_a, centre_a, below_a, above_a), (estimate_b, centre_b, below_b, above_b) = a, b
    estimate, centre = estimate_b - estimate_a, centre_b - centre_a
    correlation = _correlation(first, second, *errors)

    def combined(one: Floats, other: Floats) -> Floats:
        apart = np.hypot(one, other)
        with np.errstate(invalid="ignore"):  # of a distance that is zero or infinite
            shared = np.nan_to_num(2 * correlation * (one / apart) * (other / apart))
        return apart * np.sqrt(np.maximum(1 - shared, 0))

    limits = centre - combined(below_b, above_a), centre + combined(above_b, below_a)
    return np.array([estimate, *limits])


def _correlation(first: Fit, second: Fit, one: Deviations, other: Deviations) -> Floats | float:
    """Of their errors, through the clusters that have rows in both."""
    ours, theirs = (
        u.clusters if u else None for u in (first._uncertainty(), second._uncertainty())
    )
    if ours is None or theirs is None:
        return 0.0
    _, here, there = np.intersect1d(ours.labels, theirs.labels, return_indices=True)
    overlap = ours.shares[here].T @ theirs.shares[there]
    with np.errstate(invalid="ignore"):  # of a value that has no error
        a, b = (_shared(e, k) for e, k in zip((one, other), overlap.shape, strict=True))
    return np.nan_to_num(np.sum(a * (overlap @ b), axis=0))


def _shared(errors: Deviations, count: int) -> Floats:
    """The sampling errors, scaled to the share of the whole that goes with them.

    Noise also sways the choice of smoothing, so that part is half shared too.
    """
    sampling = errors.directions[:count]
    return sampling / np.sqrt(np.hypot.reduce(sampling, axis=0)) / np.sqrt(errors.std)


def _deviations(fit: Fit, quantity: str, x: Floats) -> Deviations:
    if (uncertainty := fit._uncertainty()) is None:
        unknown = np.full_like(x, np.nan)
        return Deviations(unknown, unknown, unknown[None])
    if quantity == "mean":
        return uncertainty.deviations(partial(restricted_mean, upto=x))
    return uncertainty.at(quantity, x)


def _limits(fit: Fit, quantity: str, x: Floats, z: float, errors: Deviations) -> Floats:
    """The estimate, the same less its bias, and how far the limits are below and above that."""
    if quantity == "mean":
        estimate = restricted_mean(fit._curves, x)
        estimate = np.where(np.isinf(estimate), np.nan, estimate)
        margin = students(z, u.freedom if (u := fit._uncertainty()) else np.inf) * errors.std
        return np.array([estimate, estimate - errors.bias, *np.hypot(margin, fit._mean_in_gaps(x))])
    estimate = fit._curves.evaluate(quantity, x)
    estimate = np.where(np.isinf(estimate), np.nan, estimate)
    lower, upper = fit._limits(quantity, x, math.erf(z / math.sqrt(2)), simultaneous=False)
    centre = np.clip(estimate - np.where(np.isfinite(errors.bias), errors.bias, 0), lower, upper)
    with np.errstate(invalid="ignore"):  # both limits may lie in an open tail
        return np.array([estimate, centre, centre - lower, upper - centre])
