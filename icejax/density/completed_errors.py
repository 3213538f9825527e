"""Carrying a curve's errors through its `Completion`, with the doubt in the tail's rate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from icejax.data.columns import Floats
from icejax.density.completion import Completion
from icejax.results.curves import Curves
from icejax.results.uncertainty import Deviations, Stretches, Uncertainty

_STEP = 1e-4  # in doubts
_PAIRS = 500  # of opposite draws: a 95% limit's distance then has a standard error of 4%


@dataclass(frozen=True, eq=False, kw_only=True)
class CompletedUncertainty(Uncertainty[Curves]):
    """`curves` are completed, and `errors` are those of `plain`, which are not."""

    plain: Uncertainty[Curves]
    completion: Completion

    @staticmethod
    def around(plain: Uncertainty[Curves], completion: Completion) -> "CompletedUncertainty":
        support = plain.support[0], min(plain.support[1], completion.limit)
        curves = completion(plain.curves)
        fields = curves, plain.errors, support, plain.freedom, plain.clusters
        return CompletedUncertainty(*fields, plain=plain, completion=completion)

    def deviations(self, ask: Callable[[Curves], Floats]) -> Deviations:
        found = self.plain.deviations(lambda curves: ask(self.completion(curves)))
        with np.errstate(invalid="ignore"):  # of an infinite value
            assumed = (ask(self.completion(self.plain.curves, _STEP)) - found.values) / _STEP
        return found._replace(directions=np.vstack([found.directions, assumed]))

    def blurred(self, replicates: Curves, seed: int, gaps: Stretches = ()) -> Curves:
        """Not yet completed."""
        return self.plain.blurred(replicates, seed, gaps)

    def percentiles(
        self, ask: Callable[[Curves], Floats], estimate: Floats, level: float
    ) -> Floats:
        """Limits (2, X) from draws. A heavy tail's moments are far from linear in its rate."""
        shifts, rng = self.errors.stacked, np.random.default_rng(0)
        noise = rng.standard_normal((_PAIRS, len(shifts)))
        noise /= np.sqrt(np.mean(noise**2, axis=0))
        offsets, noise = np.split(np.vstack([noise, -noise]), [1], axis=1)
        drawn = self.plain.shifted(self.plain.curves, noise @ shifts[1:])
        values, centre = ask(self.completion(drawn, offsets[:, 0])), ask(self.curves)
        beyond = (1 - level) / 2
        limits = np.quantile(values, [beyond, 1 - beyond], axis=0, method="closest_observation")
        # These curves are on another grid, and have one more row in the tail.
        known = np.isfinite(estimate) & np.isfinite(centre)
        limits = limits + np.where(known, estimate, 0) - np.where(known, centre, 0)
        return np.array([np.fmin(limits[0], estimate), np.fmax(limits[1], estimate)])
