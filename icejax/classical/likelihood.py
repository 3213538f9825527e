"""The concave function that every step estimate maximises."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from icejax.data.columns import Floats
from icejax.data.innermost import Indices


@dataclass(frozen=True, eq=False)
class Runs:
    """A matrix of zeros and ones whose row i is one from column `start[i]` to before `stop[i]`."""

    start: Indices
    stop: Indices
    size: int

    def totals(self, values: Floats) -> Floats:
        """The matrix times `values`, to full relative precision however small a run's total."""
        sums = _prefix_sums(values)
        totals = sums.take(self.stop) - sums.take(self.start)
        return totals.real + totals.imag

    def spread(self, values: Floats) -> Floats:
        """The transposed matrix times `values`."""
        # Rows of one column have the largest terms. Add them apart, or they would swamp the others.
        alone = values * self._single
        rest = values - alone
        changes = np.subtract(
            *(np.bincount(k, rest, self.size + 1) for k in (self.start, self.stop)), dtype=float
        )
        sums = _prefix_sums(changes)[1:-1]
        return sums.real + sums.imag + np.bincount(self.start, alone, self.size + 1)[:-1]

    @cached_property
    def _single(self) -> Floats:
        return (self.stop == self.start + 1).astype(float)


@dataclass(frozen=True, eq=False)
class JumpLikelihood:
    """sum_i w_i phi(d_i) - cost . jumps, where d_i is the total of row i's jumps, none negative.

    With phi = log and each cost sum(w), the best jumps are the masses, which then sum to one.
    With `hazard`, phi(d) = log(1 - exp(-d)) and they are the jumps of the cumulative hazard.
    """

    rows: Runs
    weights: Floats
    cost: Floats
    hazard: bool = False

    def slopes(self, totals: Floats) -> Floats:
        """w phi'(d)."""
        return self.weights / (np.expm1(np.minimum(totals, 700)) if self.hazard else totals)

    def curvatures(self, slopes: Floats) -> Floats:
        """-w phi''(d), from the slopes."""
        return slopes * (slopes / self.weights + self.hazard)

    def gain(self, totals: Floats, change: Floats) -> float:
        """The rise in sum w phi(d), computed from the change so that a tiny one is not lost."""
        with np.errstate(all="ignore"):
            if self.hazard:
                ratio = -np.expm1(-change) / np.expm1(np.minimum(totals, 700))
            else:
                ratio = change / totals
            # Refuse a step that cuts a row's probability by 99%: undoing it would take many steps.
            return float(np.sum(self.weights * np.log1p(ratio))) if ratio.min() > -0.99 else -np.inf

    def violation(self, jumps: Floats, gradient: Floats) -> float:
        """How far the Kuhn-Tucker conditions are from holding, relative to the cost.

        They ask for a gradient of zero where there is a jump, and not above zero elsewhere.
        """
        excess = np.where(jumps > 0, np.abs(gradient), gradient)
        return float(np.max(excess / (self.cost + 1e-6 * self.cost.max())))


def _prefix_sums(values: Floats) -> np.ndarray:
    """Running sums from zero, each with its rounding error (Knuth's two-sum) as imaginary part.

    Held that way, one gather fetches both.
    """
    both = np.zeros(len(values) + 1, complex)
    sums = both.real
    np.cumsum(values, out=sums[1:])
    added = sums[1:] - sums[:-1]
    np.cumsum((sums[:-1] - (sums[1:] - added)) + (values - added), out=both.imag[1:])
    return both
