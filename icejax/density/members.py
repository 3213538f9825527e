"""The record of which local fits make up a `Fit`: one, or the few that the default blends."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from icejax.storage import Stored

_RETIRED = ("fades", "ignores_bounds", "wide_only", "widest")  # fields that older pickles hold


@dataclass(frozen=True)
class Warp(Stored):
    """t = log(1 + u) above a bound, or asinh(u) about a centre, with u = (x - origin) / unit."""

    origin: float
    unit: float
    two_sided: bool


@dataclass(frozen=True)
class Member(Stored):
    """The paper's estimator at one degree and bandwidth, perhaps on a warped scale."""

    degree: int
    bandwidth: float  # on that scale
    warp: Warp | None = None
    weight: float = 1.0

    def _fill(self, state: dict[str, Any]) -> None:
        super()._fill({name: value for name, value in state.items() if name not in _RETIRED})


def tabulate(members: Sequence[Member]) -> dict[str, np.ndarray]:
    """See `Fit.parts`."""
    warps = [member.warp for member in members]
    widths = np.array([member.bandwidth for member in members])
    return {
        "weight": np.array([member.weight for member in members]),
        "degree": np.array([member.degree for member in members]),
        "bandwidth": widths * [warp.unit if warp else 1 for warp in warps],
        "origin": np.array([warp.origin if warp else np.nan for warp in warps]),
        "growth": widths * [warp is not None for warp in warps],
    }
