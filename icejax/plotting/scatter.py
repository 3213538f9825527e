"""Scatterplots whose points may be intervals."""

import numpy as np

from icejax.data.columns import Floats
from icejax.plotting.axes import DATA_COLOUR, Axes, axes_for

Ends = tuple[Floats, Floats]

_MOST_ROWS = 600


def draw_scatter(ax: Axes | None, x: Ends, y: Ends, weights: Floats) -> Axes:
    """Draw exact rows as dots, intervals as lines, and an open end as an arrowhead.

    Heavier rows are drawn larger, and many rows are thinned at random by weight.
    """
    ax = axes_for(ax)
    ends = np.column_stack([np.fmax(x[0], -np.inf), x[1], np.fmax(y[0], -np.inf), y[1]])
    placed = np.isfinite(ends[:, :2]).any(axis=1) & np.isfinite(ends[:, 2:]).any(axis=1)
    if not placed.any():
        return ax
    ends, weights = ends[placed], weights[placed]
    if len(ends) > _MOST_ROWS:
        turns = np.random.default_rng(0).exponential(size=len(ends)) / weights
        ends, weights = ends[np.argsort(turns)[:_MOST_ROWS]], np.ones(_MOST_ROWS)
    left, right, lower, upper = ends.T
    across, up = _anchor(left, right), _anchor(lower, upper)
    alpha = float(np.clip(9 / np.sqrt(len(ends)), 0.35, 0.9))
    size = np.clip(np.sqrt(weights / np.median(weights)), 0.5, 3)

    for draw, at, start, stop in ((ax.hlines, up, left, right), (ax.vlines, across, lower, upper)):
        rows = np.isfinite(start) & np.isfinite(stop) & (start < stop)
        if rows.any():
            widths = 0.9 * size[rows]
            draw(at[rows], start[rows], stop[rows], DATA_COLOUR, alpha=alpha, lw=widths, zorder=1)

    # An interval too short to see still needs a mark.
    dots = _short(left, right, across) & _short(lower, upper, up)
    open_ends = zip(np.isinf(ends).T, "<>v^", strict=True)
    for rows, marker in ((dots, "o"), *open_ends):
        if rows.any():
            area = (9 if marker == "o" else 16) * size[rows] ** 2
            points = across[rows], up[rows]
            ax.scatter(*points, area, DATA_COLOUR, marker=marker, alpha=alpha, lw=0, zorder=1)
    return ax


def _anchor(start: Floats, stop: Floats) -> Floats:
    """The middle of each interval, or its only finite end."""
    return (np.where(np.isinf(start), stop, start) + np.where(np.isinf(stop), start, stop)) / 2


def _short(start: Floats, stop: Floats, anchors: Floats) -> np.ndarray:
    return stop - start <= 0.01 * np.ptp(anchors)
