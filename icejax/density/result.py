"""The result of `fit`."""

from dataclasses import dataclass

import numpy as np

from icejax.density.distribution import Distribution
from icejax.density.options import Options
from icejax.density.replicates import Replicates
from icejax.density.sample import prepare
from icejax.results import convergence_line
from icejax.runtime.chunks import Progress


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Distribution):
    """A smooth distribution, with methods named as in `scipy.stats`.

    A quantity that the data cannot give, such as a median inside an open tail, is NaN with a
    warning. A `Fit` is immutable and can be pickled.

    Attributes:
        data: The rows that were fitted.
        bandwidth: In the data's units, or in log units for `scale="log"`.
        degree: Of the local polynomial.
        converged: Whether the solver reached its tolerance.
        steps: How many times the map was evaluated.
    """

    bandwidth: float
    degree: int
    converged: bool
    steps: int
    _options: Options

    @property
    def log_likelihood(self) -> float:
        """The sum over rows of weight times log probability, or log density for an exact value."""
        sample = prepare(self.data, self._options.support, self._options.scale)
        ends = [sample.left, sample.right, *sample.windows]
        left, right, *windows = map(np.exp, ends) if sample.log else ends
        curves = self._curves
        likelihood = np.where(left == right, curves.pdf(right), curves.prob(left, right))
        with np.errstate(divide="ignore"):
            terms = np.log(likelihood) - (np.log(curves.prob(*windows)) if windows else 0)
        return float(sample.counts @ terms)

    def _summary(self) -> tuple[str, dict[str, str]]:
        units = " in log units" if self._curves.log else ""
        return "Local-likelihood density", {
            **self._distribution_lines(),
            "bandwidth": f"{self.bandwidth:.4g}{units}, degree {self.degree}",
            "converged": convergence_line(self.converged, self.steps),
        }

    def _resample(self, replicates: int, seed: int, progress: Progress) -> Replicates:
        raise NotImplementedError
