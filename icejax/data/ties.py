"""Merging equal rows into one row with a count."""

from collections.abc import Sequence

import numpy as np

from icejax.data.columns import Floats

_PROBE_ROWS = 20_000


def merge_ties(columns: Sequence[Floats], weights: Floats) -> tuple[list[Floats], Floats]:
    """The distinct rows of positive weight, in sorted order, and their summed weights.

    The result does not depend on the order of the rows. `columns` must hold no NaN.
    """
    order = np.argsort(columns[0])
    order = order[weights[order] > 0]
    # Sorting on one key is several times faster than on all, so only its ties get the full sort.
    first = columns[0][order]
    repeats = first[1:] == first[:-1]
    tied = np.append(repeats, False) | np.append(False, repeats)
    rows = order[tied]
    order[tied] = rows[np.lexsort([column[rows] for column in reversed(columns)])]

    ordered = [column[order] for column in columns]
    changes = np.any([column[1:] != column[:-1] for column in ordered], axis=0)
    starts = np.flatnonzero(np.append(True, changes))
    return [column[starts] for column in ordered], np.add.reduceat(weights[order], starts)


def worth_merging(columns: Sequence[Floats]) -> bool:
    """False for many rows with so few ties that sorting them would cost more than it saves."""
    stride = len(columns[0]) // _PROBE_ROWS
    if stride < 5:
        return True
    probe = [column[::stride] for column in columns]
    _, counts = merge_ties(probe, np.ones(len(probe[0])))
    return len(counts) < 0.98 * len(probe[0])
