"""Where most of a sample lies, so that a few far rows do not set the scale for all the others."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from icejax.data.columns import Floats
from icejax.data.interpolation import interpolate
from icejax.data.sample import Sample
from icejax.density.tuning import TUNING

_LEVELS = (np.arange(65) + 0.5) / 65  # the 17th, 33rd and 49th are about the quartiles


class Fenced(NamedTuple):
    sample: Sample
    outside: float  # how many observations lay wholly outside the fences
    stretched: bool  # whether a fit to every row has to reach past them


@dataclass(frozen=True, eq=False)
class Bulk:
    """Rough quantiles of the values that are not in an open tail."""

    quantiles: Floats

    @staticmethod
    def of(sample: Sample) -> "Bulk":
        ends, ranks = np.unique([sample.left, sample.right], return_inverse=True)
        first, last = ranks.reshape(2, -1)
        # Piece 2k is end k alone, and piece 2k + 1 is the gap after it.
        exact = first == last
        start, stop, size = 2 * first + ~exact, 2 * last + exact, 2 * len(ends)

        def over_rows(values: Floats) -> Floats:
            changes = np.bincount(start, values, size) - np.bincount(stop, values, size)
            return np.maximum(np.cumsum(changes), 0)

        # To start, each closed row is spread evenly over itself, and each open one is in its tail.
        shares, widths = sample.counts / sample.n, sample.right - sample.left
        closed = np.isfinite(widths) & ~exact
        masses = np.bincount(start, shares * exact, size).astype(float)
        if closed.any():
            typical = np.median(widths[closed])
            heights = np.where(closed, shares, 0) / np.maximum(widths / typical, 1e-6)
            masses[1:-1:2] += over_rows(heights)[1:-1:2] * np.nan_to_num(
                np.diff(ends) / typical, posinf=0
            )
        masses[1] += shares @ np.isinf(sample.left)
        masses[-3] += shares @ np.isinf(sample.right)
        masses[1:-1:2] += 0.05 / len(ends)  # EM steps multiply, so a zero would stay zero
        for _ in range(TUNING.pilot_steps):
            reached = np.append(0, np.cumsum(masses))
            masses *= over_rows(shares / np.maximum(reached[stop] - reached[start], 1e-15))
        masses /= masses.sum()
        x, reached = np.repeat(ends, 2), np.cumsum(masses) - masses
        x, reached = x[np.isfinite(x)], reached[np.isfinite(x)]
        # Where the cdf is flat at a level, take the middle; rounding would pick either end.
        levels = reached[0] + (reached[-1] - reached[0]) * np.add.outer([-1e-9, 1e-9], _LEVELS)
        return Bulk(interpolate(levels, reached, x).mean(axis=0))

    @property
    def quartiles(self) -> Floats:
        return self.quantiles[[16, 32, 48]]

    def peak(self) -> tuple[float, float]:
        """The median and the width of the narrowest stretch that holds half of the values."""
        widths = self.quantiles[32:] - self.quantiles[:33]
        if not widths.min() > 0:
            return float(self.quantiles[32]), 0.0
        # Averaging over the stretches that are nearly as narrow steadies the answer.
        weights = np.exp(-TUNING.peak_focus * (widths / widths.min() - 1))
        return float(weights @ self.quantiles[16:49] / weights.sum()), float(widths.min())

    def fences(self) -> Floats:
        """The two points beyond which a value is a far outlier."""
        first, _, third = self.quartiles
        reach = TUNING.fence * (third - first) or np.inf
        return np.array([first - reach, third + reach])


def fenced(sample: Sample, fences: Floats) -> Fenced:
    """The sample cut off at two points. Rows beyond go to an open tail, or are left out."""
    low, high = fences
    if low <= sample.extent[0] and sample.extent[1] <= high:
        return Fenced(sample, 0.0, False)
    # Cut nothing if a window lies wholly beyond a fence: its row affects the whole curve's scale.
    if sample.windows and (sample.windows[0].max() > high or sample.windows[1].min() < low):
        return Fenced(sample, 0.0, False)
    if sample.slopes and any(sample.tails):  # a weight cannot slope inside a tail
        return Fenced(sample, 0.0, False)
    below, above = np.where(sample.tails, (-np.inf, np.inf), (low, high))

    def cut(left: Floats, right: Floats) -> tuple[Floats, Floats]:
        return (
            np.where(left < low, below, np.minimum(left, high)),
            np.where(right > high, above, np.maximum(right, low)),
        )

    left, right = cut(sample.left, sample.right)
    outside = (sample.right < low) | (sample.left > high)
    kept = ~outside | (left < right)
    windows = cut(*sample.windows) if sample.windows else ()
    inside = replace(sample, left=left, right=right, windows=windows)[kept]
    stretched = sample.core[0] < low or sample.core[1] > high
    return Fenced(inside.merge(), float(sample.counts[outside].sum()), bool(stretched))
