"""A density of two variables."""

from collections.abc import Sequence

import numpy as np

from icejax.data.columns import Floats
from icejax.plotting.axes import Axes, axes_for

_FAINT = 0.01  # of the peak; the picture ends where the density stays below this


def draw_contours(
    ax: Axes | None, grid: Sequence[Floats], density: Floats, names: Sequence[str], tails: Floats
) -> Axes:
    """Filled contours of `density[i, j]`, with a note of the mass `tails` (2, 2) off the grid."""
    ax = axes_for(ax)
    from matplotlib.ticker import MaxNLocator

    if not np.isfinite(density).all():
        raise ValueError("the fit failed, so there is no density to draw; use larger bandwidths")
    levels = MaxNLocator(9).tick_values(0, density.max())
    filled = ax.contourf(*grid, density.T, levels, cmap="Blues")
    ax.contour(*grid, density.T, levels[1:], colors="0.25", linewidths=0.5)
    ax.figure.colorbar(filled, ax=ax, label="density").ax.tick_params(length=2)

    visible = density > _FAINT * density.max()
    x, y = (nodes[visible.any(axis=1 - k)] for k, nodes in enumerate(grid))
    if min(len(x), len(y)) > 1:
        ax.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
    ax.set(xlabel=names[0], ylabel=names[1])
    notes = [
        f"{name} {sign} {end:.4g}: {mass:.1%}"
        for name, nodes, masses in zip(names, grid, tails, strict=True)
        for sign, end, mass in zip("≤>", nodes[[0, -1]], masses, strict=True)
        if mass >= 5e-4
    ]
    if notes:
        ax.annotate(
            "not shown:  " + ",  ".join(notes),
            (0, 1),
            xycoords="axes fraction",
            xytext=(0, 5),
            textcoords="offset points",
            fontsize="x-small",
            color="0.3",
        )
    return ax
