"""Scales on which a constant bandwidth is one that grows away from a point in the data's units."""

from dataclasses import dataclass

import numpy as np

from icejax.data.columns import Floats
from icejax.density.sample import Sample


@dataclass(frozen=True)
class Warp:
    """t = log(1 + u) above a bound, or asinh(u) about a centre, with u = (x - origin) / unit."""

    origin: float
    unit: float
    two_sided: bool

    def forward(self, x: Floats) -> Floats:
        return (np.arcsinh if self.two_sided else np.log1p)((x - self.origin) / self.unit)

    def inverse(self, t: Floats) -> Floats:
        return self.origin + self.unit * (np.sinh if self.two_sided else np.expm1)(t)

    def stretch(self, x: Floats) -> Floats:
        """dx/dt, which turns a bandwidth in t into the local one in x."""
        offset = x - self.origin
        return np.hypot(offset, self.unit) if self.two_sided else offset + self.unit

    def apply(self, sample: Sample) -> Sample:
        left, right, *windows = map(self.forward, (sample.left, sample.right, *sample.windows))
        lower, upper = self.forward(np.array(sample.support))
        return Sample(left, right, tuple(windows), sample.counts, (lower, upper), log=False)


def warps_for(sample: Sample) -> list[Warp]:
    """A mild and a strong warp for data beside a lower bound, and else one for heavy tails."""
    (low, high), lower = sample.extent, sample.support[0]
    centres = (np.clip(sample.left, low, high) + np.clip(sample.right, low, high)) / 2
    first, median, third = weighted_quantiles(centres, sample.counts, [0.25, 0.5, 0.75])
    if low - lower < (high - low) / 2 and median > lower:
        return [Warp(lower, share * (median - lower), False) for share in (1, 0.2)]
    return [Warp(median, third - first, True)] if third > first else []


def weighted_quantiles(values: Floats, weights: Floats, levels: list[float]) -> list[float]:
    """Halfway between the two candidates where there is a tie, so that mirroring commutes."""
    order = np.argsort(values)
    reached = np.cumsum(weights[order]) / weights.sum()
    sides = (np.searchsorted(reached, np.array(levels) + slack) for slack in (-1e-9, 1e-9))
    return np.mean([values[order[side]] for side in sides], axis=0).tolist()
