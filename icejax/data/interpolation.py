"""Nodes, and linear interpolation between them in any units."""

import numpy as np

from icejax.data.columns import Floats


def interpolate(x: Floats, nodes: Floats, values: Floats) -> Floats:
    """`np.interp` by way of node numbers: in extreme units its slopes overflow or become zero."""
    numbers = np.arange(len(nodes))
    return np.interp(np.interp(x, nodes, numbers), numbers, values)


def spacing_of(nodes: Floats) -> float:
    """The width of a cell between equally spaced nodes."""
    return float(nodes[-1] - nodes[0]) / (len(nodes) - 1)


def akima(x: Floats, nodes: Floats, values: Floats) -> Floats:
    """Akima's (1970) cubic through three or more nodes, at points between the first and last.

    SciPy's takes longer to import than a fit takes to run.
    """
    widths = nodes[1:] - nodes[:-1]
    chords = (values[1:] - values[:-1]) / widths
    first, last = chords[0] - chords[1], chords[-1] - chords[-2]
    before, after = (chords[0] + 2 * first, chords[0] + first), chords[-1] + last * np.arange(1, 3)
    around = np.concatenate([before, chords, after])
    bends = np.abs(around[1:] - around[:-1])
    total = bends[2:] + bends[:-2]
    share = np.divide(bends[:-2], total, out=np.full(len(nodes), 0.5), where=total > 0)
    slopes = around[1:-2] + share * (around[2:-1] - around[1:-2])
    cell = np.minimum(nodes.searchsorted(x, "right"), len(widths)) - 1
    t = (offset := x - nodes[cell]) / widths[cell]
    leaving, arriving = (slopes[:-1] - chords)[cell], (slopes[1:] - chords)[cell]
    return values[cell] + offset * (chords[cell] + (1 - t) * (leaving * (1 - t) - arriving * t))
