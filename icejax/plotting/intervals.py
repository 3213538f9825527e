"""The raw intervals."""

import numpy as np

from icejax.data.columns import Floats
from icejax.plotting.axes import DATA_COLOUR, Axes, axes_for

_MOST_LINES = 300


def draw_intervals(
    ax: Axes | None, left: Floats, right: Floats, weights: Floats, entry: Floats | None
) -> Axes:
    """Stack the rows in order of position. Many or weighted rows are thinned by weight."""
    ax = axes_for(ax)
    entry = np.full_like(left, -np.inf) if entry is None else entry
    left = np.where(entry > -np.inf, np.fmax(left, entry), left)
    ends = np.concatenate([left, right])
    ends = ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.zeros(1)
    margin = 0.05 * (np.ptp(ends) or 1)
    low = np.where(np.isfinite(left), left, ends.min() - margin)
    high = np.where(np.isfinite(right), right, ends.max() + margin)

    order = np.lexsort([high, low + high])
    total = np.cumsum(weights[order])
    whole = np.all(weights == np.round(weights))
    lines = int(min(total[-1], _MOST_LINES)) if whole else _MOST_LINES
    y = (np.arange(lines) + 0.5) / lines * total[-1]
    shown = order[np.searchsorted(total, y)]
    low, high, left, right = low[shown], high[shown], left[shown], right[shown]

    closed = np.isfinite(left) & np.isfinite(right)
    width = float(np.clip(110 / lines, 0.5, 2))
    if (late := np.isfinite(entry := entry[shown])).any():
        ax.hlines(y[late], entry[late], low[late], color="C1", alpha=0.3, linewidth=width)
        ax.plot(entry[late], y[late], "|", color="C1", markersize=2 + 2 * width, label="entry")
        ax.legend(frameon=False, markerscale=2)
    for rows, colour in ((closed, "C0"), (~closed, DATA_COLOUR)):
        ax.hlines(y[rows], low[rows], high[rows], color=colour, linewidth=width)
    for rows, x, marker, colour in (
        (left == right, low, "o", "C0"),
        (~np.isfinite(left), low, "<", DATA_COLOUR),
        (~np.isfinite(right), high, ">", DATA_COLOUR),
    ):
        ax.plot(x[rows], y[rows], marker, color=colour, markersize=1.5 + 2 * width)
    ax.set(xlabel="value", ylabel="observations, in order of position")
    return ax
