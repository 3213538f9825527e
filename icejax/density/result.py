"""The result of `fit`."""

from dataclasses import dataclass

import numpy as np

from icejax.data.sample import prepare
from icejax.density.members import Member
from icejax.density.options import Options
from icejax.density.refit import replicates_of, without_quadratic
from icejax.engine.chunks import Progress
from icejax.engine.memory import require_memory
from icejax.results.base import convergence_line
from icejax.results.distribution import Distribution
from icejax.results.estimate import Replicates


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Distribution):
    """A smooth distribution, with methods named as in `scipy.stats`.

    A quantity that the data cannot give, such as a median inside an open tail, is NaN with a
    warning. A `Fit` is immutable and can be pickled.

    Attributes:
        data: The rows that were fitted.
        bandwidth: In the data's units, or in log units for `scale="log"`. For the default
            blend it is the best single bandwidth, the one that `select_bandwidth` gives.
        degree: Of the local polynomial that goes with `bandwidth`.
        converged: Whether the solver reached its tolerance.
        steps: How many times the map was evaluated.
    """

    bandwidth: float
    degree: int
    converged: bool
    steps: int
    _members: tuple[Member, ...]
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
        lines = self._distribution_lines()
        lines["bandwidth"] = f"{self.bandwidth:.4g}{units}, degree {self.degree}"
        if self._members != (Member(self.degree, self.bandwidth),):
            lines["bandwidth"] += " is the best single one; the curve is made of"
            for k, member in enumerate(self._members, 1):
                lines[f"part {k}"] = f"{member.weight:.0%} {member.describe()}"
        lines["converged"] = convergence_line(self.converged, self.steps)
        return "Local-likelihood density", lines

    def _resample(self, replicates: int, seed: int, progress: Progress) -> Replicates:
        # Working out a band takes about ten arrays of every replicate's curve.
        size = 10 * replicates * self.grid.nbytes
        require_memory(size, "use fewer replicates, or sweep with statistic=")
        sample = prepare(self.data, self._options.support, self._options.scale)
        members = without_quadratic(self._members, self.bandwidth)
        return replicates_of(sample, members, self._options, replicates, seed, progress)
