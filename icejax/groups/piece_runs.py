"""Rows that are made of pieces, on the cells between all their ends, for a rank test."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from icejax.classical.likelihood import Runs
from icejax.data.columns import Floats
from icejax.data.intervals import Intervals, pieces_of
from icejax.data.sample import prepare
from icejax.density.automatic import blending
from icejax.density.blend_curves import curves_of
from icejax.density.fit import fit_options
from icejax.errors import ConvergenceWarning, warn

_LEAST_MASS = 1e-14  # of a cell, so that every piece has a score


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


def on_a_smooth_fit(data: Intervals) -> tuple[WeightedRuns, Floats, bool]:
    """The rows, the cells' masses, and whether the fit converged. Such rows have no NPMLE here."""
    solution = blending(prepare(data, None, "linear"), fit_options(), errors=False).run()
    if not solution.found.converged:
        warn("the pooled fit did not converge, so the test is approximate", ConvergenceWarning)
    pieces, curves = pieces_of(data), curves_of(solution)
    assert pieces is not None
    edges, places = np.unique([pieces.left, pieces.right], return_inverse=True)
    masses = np.fmax(curves.prob(edges[:-1], edges[1:]), _LEAST_MASS)
    patterns = csr_array((pieces.chances, (pieces.owners, np.arange(len(pieces.owners)))))
    runs = Runs(*places.reshape(2, -1), len(masses))  # type: ignore[call-arg]
    rows = WeightedRuns(runs, patterns[pieces.patterns])
    return rows, masses / masses.sum(), bool(solution.found.converged)
