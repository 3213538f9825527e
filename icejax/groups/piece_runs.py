"""Rows that are made of pieces, on the cells between all their ends, for a rank test."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csr_array

from icejax.classical.likelihood import Runs
from icejax.data.columns import Floats
from icejax.data.pieces import Pieces
from icejax.errors import ConvergenceWarning, warn

_LEAST_MASS = 1e-14  # of a cell, so that every piece has a score
# The largest change that an EM step may still make in the cdf, times the root of n.
_SETTLED, _MOST_STEPS = 1e-3, 2000


class WeightedRuns(NamedTuple):
    """A matrix whose rows are weighted sums of those of some `Runs`."""

    runs: Runs
    weights: csr_array  # (n, runs)

    @staticmethod
    def of_plain(runs: Runs) -> "WeightedRuns":
        rows = np.arange(len(runs.start) + 1)
        return WeightedRuns(runs, csr_array((np.ones(len(runs.start)), rows[:-1], rows)))

    def totals(self, values: Floats) -> Floats:
        return self.weights @ self.runs.totals(values)

    def spread(self, values: Floats) -> Floats:
        return self.runs.spread(values @ self.weights)

    def means(self, masses: Floats, values: Floats) -> Floats:
        """Given each row, of its runs' values (runs, ...)."""
        chances = self.runs.totals(masses)
        return ((self.weights @ (values.T * chances).T).T / (self.weights @ chances)).T


def on_their_own_cells(pieces: Pieces, counts: Floats) -> tuple[WeightedRuns, Floats, bool]:
    """The rows, the cells' likeliest masses, and whether those converged.

    A smooth estimate would not do: its bias would differ between groups that are seen unequally.
    """
    edges, places = np.unique([pieces.left, pieces.right], return_inverse=True)
    runs = Runs(*places.reshape(2, -1), len(edges) - 1)  # type: ignore[call-arg]
    weights = csr_array((pieces.chances, (pieces.owners, np.arange(len(pieces.owners)))))
    patterns, shares = (
        WeightedRuns(runs, weights),
        np.bincount(pieces.patterns, counts / counts.sum()),
    )
    tolerance, changes = _SETTLED / np.sqrt(np.clip(counts.sum(), 1, 1e6)), [np.inf]

    def loss(roots: Floats) -> tuple[float, Floats]:
        """In the masses' roots, which need no bounds. At its minimum the masses sum to one."""
        chances = patterns.totals(masses := roots**2 + _LEAST_MASS)
        slopes = 1 - patterns.spread(shares / chances)
        changes[0] = np.abs(np.cumsum(masses * slopes)).max()
        return masses.sum() - shares @ np.log(chances), 2 * roots * slopes

    def stop_if_settled(_: Floats) -> None:
        if changes[0] < tolerance:
            raise StopIteration

    start, limits = (
        np.full(runs.size, runs.size**-0.5),
        {"maxiter": _MOST_STEPS, "ftol": 0, "gtol": 0},
    )
    found = minimize(
        loss, start, jac=True, method="L-BFGS-B", callback=stop_if_settled, options=limits
    )
    if not (converged := bool(changes[0] < tolerance)):
        warn("the pooled estimate did not converge, so the test is approximate", ConvergenceWarning)
    masses = found.x**2 + _LEAST_MASS
    return WeightedRuns(runs, weights[pieces.patterns]), masses / masses.sum(), converged
