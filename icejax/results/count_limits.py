"""Normal limits for values whose variance grows with their size, as a count's does."""

from typing import Any

import numpy as np

from icejax.data.columns import Floats
from icejax.data.interpolation import interpolate
from icejax.results.uncertainty import Uncertainty

_VOID = 1e-7  # a probability, or a share of a curve's peak, too small to give its own variance


def per_root(uncertainty: Uncertainty[Any], quantity: str, x: Floats) -> tuple[Floats, Floats]:
    """The standard deviation and the bias, over sqrt(F (1 - F)) or over the root of a height.

    The first changes slowly. So where the estimate is all but zero, and linearising would give a
    band of no width, it is taken from the nearest places where the estimate is larger.
    """
    curves, probability = uncertainty.curves, quantity == "cdf"

    def size(values: Floats) -> Floats:
        return values * (1 - values) if probability else values

    # A hazard has no peak to compare with, but it is void where the density is.
    guide = "pdf" if quantity == "hazard" else quantity
    nodes = curves.grid[:: -(-len(curves.grid) // 128)]
    points = np.append(nodes, x)
    found, sizes = uncertainty.at(quantity, points), size(curves.evaluate(guide, points))
    known = sizes > _VOID * (1 if probability else np.nanmax(curves.evaluate(guide, curves.grid)))
    root = np.sqrt(np.where(known, size(found.values), np.nan))
    near, noise = np.split(found.std / root, [len(nodes)])
    bias = (found.bias / root)[len(nodes) :]
    if (usable := np.isfinite(near)).any():
        noise = np.where(np.isnan(noise), interpolate(x, nodes[usable], near[usable]), noise)
    return noise, np.nan_to_num(bias)


def on_root_scale(height: Floats, bias: Floats, margin: Floats) -> Floats:
    """Both limits (2, X) of a density or a rate, from the terms of `per_root`."""
    return np.maximum(np.sqrt(height) + (np.stack([-margin, margin]) - bias) / 2, 0) ** 2


def wilson(share: Floats, bias: Floats, margin: Floats) -> Floats:
    """Both limits (2, X) of a probability by Wilson's interval, from the terms of `per_root`."""
    centre, extra = np.clip(share - bias * np.sqrt(share * (1 - share)), 0, 1), margin**2
    half = np.sqrt(extra * (centre * (1 - centre) + extra / 4))
    return np.clip((centre + extra / 2 + np.stack([-half, half])) / (1 + extra), 0, 1)
