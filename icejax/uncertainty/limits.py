"""The limits of a band, from replicated curves (B, X)."""

import numpy as np

from icejax.data.columns import Floats


def pointwise(curves: Floats, level: float) -> tuple[Floats, Floats]:
    """Percentiles at each point. An unknown value counts as beyond the limit, on both sides."""
    return _ranked(curves, max(int((len(curves) + 1) * (1 - level) / 2 + 1e-9), 1))


def simultaneous(curves: Floats, level: float) -> tuple[Floats, Floats, float]:
    """The envelope of Davison & Hinkley (1997, section 4.2.4), and the share of curves inside it.

    It is the narrowest pointwise band that holds `level` of the curves whole. Each curve is judged
    by the envelope of the others, as a new curve would be.
    """
    ordered = np.sort(curves, axis=0)
    depth = np.full(len(curves), len(curves))
    for column, values in zip(ordered.T, curves.T, strict=True):
        known = ~np.isnan(values)
        at_or_below = np.searchsorted(column, values[known], "right")
        at_or_above = known.sum() - np.searchsorted(column, values[known], "left")
        depth[known] = np.minimum(depth[known], np.minimum(at_or_below, at_or_above))
    rank = int(np.sort(depth)[int(len(curves) * (1 - level) + 1e-9)]) - 1
    widest = max(int((len(curves) + 1) * (1 - level) / 2 + 1e-9), 1)
    rank = min(max(rank, 1), widest)
    return *_ranked(curves, rank), float(np.mean(depth > rank))


def _ranked(curves: Floats, rank: int) -> tuple[Floats, Floats]:
    """The `rank`-th smallest and largest value at each point."""
    unknown = np.isnan(curves)
    lower = np.partition(np.where(unknown, -np.inf, curves), rank - 1, axis=0)[rank - 1]
    upper = np.partition(np.where(unknown, np.inf, curves), -rank, axis=0)[-rank]
    too_many = unknown.sum(axis=0) >= rank
    return np.where(too_many, np.nan, lower), np.where(too_many, np.nan, upper)
