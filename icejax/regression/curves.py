"""Fitted regression curves, evaluated one or many at a time."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from jax import Array
from numpy.typing import NDArray

from icejax.data.columns import Floats
from icejax.engine.buckets import pad
from icejax.engine.chunks import map_lanes
from icejax.regression.local_fit import LocalFit, Windows
from icejax.results.estimate import CurveSet

_BLOCK = 32  # points in a lane


@dataclass(frozen=True)
class _Evaluate:
    fit: LocalFit

    def __call__(self, shared: tuple[Array, Array], lane: tuple[Array, Array, Array]) -> Array:
        (nodes, bandwidth), (points, mass, means) = shared, lane
        eta = self.fit(Windows.around(points, nodes, mass, bandwidth), means)
        return self.fit.family.cumulants(eta)[1]


@dataclass(frozen=True, eq=False)
class RegressionCurves(CurveSet):
    """The last E-step's sums at the nodes. One more M-step gives the curve at any point."""

    fit: LocalFit
    nodes: Floats  # (M,) from 0 to 1
    mass: Floats  # (..., M)
    means: Floats  # (..., M)
    bandwidth: float  # on the nodes' scale
    x_scale: tuple[float, float]  # the origin and the unit
    y_scale: tuple[float, float]
    occupied: Floats  # the nodes at which the original sample has data
    reach: float

    _stacked: ClassVar[tuple[str, ...]] = ("mass", "means")

    def predict(self, x: Floats) -> Floats:
        """(X,) to (..., X), with NaN out of the data's reach."""
        reached = self.reaches(x)
        values = np.full((*self.mass.shape[:-1], len(x)), np.nan)
        if reached.any():
            found = self._evaluate(self._to_nodes(x[reached]))
            values[..., reached] = self.y_scale[0] + self.y_scale[1] * found
        return values

    def reaches(self, x: Floats) -> NDArray[np.bool_]:
        points = self._to_nodes(x)
        after = np.searchsorted(self.occupied, points)
        sides = (self.occupied.take(index, mode="clip") for index in (after - 1, after))
        return np.minimum(*(np.abs(points - side) for side in sides)) <= self.reach

    def _to_nodes(self, x: Floats) -> Floats:
        return (x - self.x_scale[0]) / self.x_scale[1]

    def _evaluate(self, points: Floats) -> Floats:
        blocks = pad(points, -(-len(points) // _BLOCK) * _BLOCK).reshape(-1, _BLOCK)
        mass, means = np.atleast_2d(self.mass, self.means)

        def inputs(lanes: range) -> tuple[Floats, Floats, Floats]:
            curve, block = np.divmod(lanes, len(blocks))
            return blocks[block], mass[curve], means[curve]

        found = map_lanes(
            _Evaluate(self.fit),
            (self.nodes, np.float64(self.bandwidth)),
            inputs,
            len(mass) * len(blocks),
            lane_bytes=16 * _BLOCK * len(self.nodes),
            most=256,
            local=True,
        )
        return found.reshape(*self.mass.shape[:-1], -1)[..., : len(points)]
