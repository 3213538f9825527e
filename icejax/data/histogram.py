"""A rough self-consistent histogram of the rows, for checks that must come before any fit."""

from typing import NamedTuple

import numpy as np

from icejax.data.columns import Floats
from icejax.data.innermost import Indices

_CELLS, _STEPS = 32, 60
_MOST_PROBED = 20_000  # ends, from which the cells' edges are taken
SHAPES = 6  # the broad features of a distribution, which decide its smoothing


class CellRuns(NamedTuple):
    """Row i reaches the cells from `start[i]` up to, but not including, `stop[i]`."""

    start: Indices
    stop: Indices

    def of(self, rows: Indices) -> "CellRuns":
        return CellRuns(self.start[rows], self.stop[rows])

    def totals(self, values: Floats) -> Floats:
        """Over each row, of values (cells, ...)."""
        running = np.cumsum(np.insert(values, 0, 0, axis=0), axis=0)
        return running[self.stop] - running[self.start]

    def shape_scores(self, masses: Floats) -> Floats:
        """Given each row, the means (n, SHAPES) of cosines of the cdf, which are zero overall."""
        turns = np.pi * np.arange(1, SHAPES + 1)
        sines = np.sin(np.outer(np.append(0, np.cumsum(masses)), turns)) / turns
        return (sines[self.stop] - sines[self.start]) / np.maximum(self.totals(masses), 1e-12)[
            :, None
        ]

    def spread(self, counts: Floats, size: int) -> Floats:
        """The counts of the rows that reach each cell."""
        opened, closed = (np.bincount(end, counts, size + 1) for end in self)
        return np.maximum(np.cumsum(opened - closed)[:-1], 0)


def in_cells(left: Floats, right: Floats, *windows: Floats) -> tuple[CellRuns, CellRuns, int]:
    """The rows, their windows, and the number of cells, each of which holds about as many ends."""
    lower, upper = windows
    left, right = np.fmax(left, lower), np.minimum(right, upper)
    ends = np.append(left[left > lower], right[right < upper])
    ends = np.sort(ends)[:: len(ends) // _MOST_PROBED + 1]
    edges = np.unique(ends[np.arange(1, _CELLS) * len(ends) // _CELLS]) if len(ends) else ends

    def runs(low: Floats, high: Floats) -> CellRuns:
        last = np.searchsorted(edges, high)
        return CellRuns(np.minimum(np.searchsorted(edges, low, "right"), last), last + 1)

    rows, seen = runs(left, right), runs(lower, upper)
    return rows, seen._replace(start=np.minimum(seen.start, rows.start)), len(edges) + 1


def self_consistent(rows: CellRuns, windows: CellRuns, counts: Floats, size: int) -> Floats:
    """The cells' masses, all positive."""
    every = CellRuns(*np.divmod(np.arange((size + 1) ** 2), size + 1))
    tables = [np.bincount(a * (size + 1) + b, counts, (size + 1) ** 2) for a, b in (rows, windows)]
    masses, least = np.full(size, 1 / size), 1e-3 * counts.sum()
    for _ in range(_STEPS):
        chances = np.maximum(every.totals(masses), 1e-12)
        seen, exposure = (every.spread(table / chances, size) for table in tables)
        masses = masses * (seen + least) / (exposure + least) + 1e-6
        masses /= masses.sum()
    return masses
