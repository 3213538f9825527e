"""Whether groups were seen alike: as often, and for as long, wherever their values lie."""

import numpy as np
from scipy.special import fdtrc

from icejax.data.at_risk import windows_of
from icejax.data.columns import Floats
from icejax.data.histogram import CellRuns, in_cells, self_consistent
from icejax.data.innermost import Indices
from icejax.data.intervals import Intervals

_CLEAR = 0.005  # the p-value of either feature of the rows, under which the groups differ in it
_NEGLIGIBLE = 0.15  # in the rows' standard deviations: a difference too small to affect the test


def seen_alike(data: Intervals, labels: Indices) -> bool:
    """By the two ends of rows that may hold the same value.

    Ends also differ where the distributions do. So each row is shared among the cells by its own
    group's histogram, and is compared with the other rows there.
    """
    rows, windows, size = in_cells(data.left, data.right, *windows_of(data))
    counts, count = data.weights, labels.max() + 1
    order = np.argsort(labels, kind="stable")
    masses = np.array(
        [
            self_consistent(rows.of(k), windows.of(k), counts[k], size)
            for k in np.split(order, np.cumsum(np.bincount(labels))[:-1])
        ]
    )
    # With the groups' cells laid end to end, one set of runs serves them all.
    own = CellRuns(rows.start + labels * size, rows.stop + labels * size)
    chances, sizes = own.totals(masses.ravel()), np.bincount(labels, counts)

    def in_each_cell(values: Floats | float) -> Floats:
        spread = own.spread(counts * values / chances, count * size)
        return np.sum(masses * spread.reshape(count, size), axis=0)

    cells = np.arange(size)
    for end in (rows.start, rows.stop - 1):
        usual = in_each_cell(1.0 * end) / np.maximum(in_each_cell(1), 1e-12) - cells
        excess = end - own.totals((masses * (cells + usual)).ravel()) / chances
        means = np.bincount(labels, counts * excess) / sizes
        within = counts @ (excess - means[labels]) ** 2 / max(data.n - count, 1) + 1e-6
        ratio = sizes @ means**2 / (count - 1) / within
        is_large = np.ptp(means) > _NEGLIGIBLE * np.sqrt(within)
        if is_large and fdtrc(count - 1, data.n - count, ratio) < _CLEAR:
            return False
    return True
