"""Transformations of x. A constant bandwidth after one grows, in x, with distance from a point."""

from dataclasses import dataclass, replace

import numpy as np

from icejax.data.columns import Floats
from icejax.data.sample import Sample
from icejax.density.bulk import Bulk
from icejax.density.tuning import TUNING
from icejax.storage import Stored


@dataclass(frozen=True)
class Warp(Stored):
    """t = log(1 + u) above a bound, or asinh(u) about a centre, with u = (x - origin) / unit."""

    origin: float
    unit: float
    two_sided: bool

    def forward(self, x: Floats) -> Floats:
        return (np.arcsinh if self.two_sided else np.log1p)((x - self.origin) / self.unit)

    def inverse(self, t: Floats) -> Floats:
        with np.errstate(over="ignore"):  # the grid's far end may overflow to inf, which is fine
            return self.origin + self.unit * (np.sinh if self.two_sided else np.expm1)(t)

    def stretch(self, x: Floats) -> Floats:
        """dx/dt, which turns a bandwidth in t into the local one in x."""
        offset = x - self.origin
        return np.hypot(offset, self.unit) if self.two_sided else offset + self.unit

    def bulk(self, bulk: Bulk) -> Bulk:
        return Bulk(self.forward(bulk.quantiles))

    def apply(self, sample: Sample) -> Sample:
        left, right, *windows = map(self.forward, (sample.left, sample.right, *sample.windows))
        lower, upper = self.forward(np.array(sample.support))
        ends = {"left": left, "right": right, "windows": tuple(windows), "support": (lower, upper)}
        return replace(sample, **ends, merged=False, warp=self)  # type: ignore[arg-type]


def tail_warp(sample: Sample, bulk: Bulk) -> Warp | None:
    """A log warp for data near a lower bound, and otherwise an asinh warp for two heavy tails."""
    (low, high), lower = sample.extent, sample.support[0]
    first, median, third = bulk.quartiles.tolist()
    if low - lower < (high - low) / 2 and median > lower:
        return Warp(lower, TUNING.log_unit * (median - lower), False)
    return Warp(median, third - first, True) if third > first else None


def peak_warp(bulk: Bulk) -> Warp | None:
    """For a sharp peak, which needs a much smaller bandwidth than the rest."""
    centre, width = bulk.peak()
    return Warp(centre, TUNING.peak_unit * width, True) if width > 0 else None
