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
