"""Functions that are linear between nodes, such as a density or a rate."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from icejax.data.columns import Floats
from icejax.results.estimate import CurveSet

_MIDPOINT, _THREE_POINTS = (np.polynomial.legendre.leggauss(count) for count in (1, 3))


@dataclass(frozen=True, eq=False)
class Polyline(CurveSet):
    """One such function, or a stack of them. Methods take points (X,) and return (..., X)."""

    nodes: Floats  # (M,) increasing
    heights: Floats  # (..., M)

    _stacked: ClassVar[tuple[str, ...]] = ("heights",)
    _straight: ClassVar[bool] = True  # between nodes; a subclass may bend `_height`

    @property
    def grid(self) -> Floats:
        """The nodes in the data's units."""
        return self._to_data(self.nodes)

    @property
    def state(self) -> Floats:
        """The numbers (..., P) that fix the function, free of the nodes' units."""
        return self.heights * np.ptp(self.nodes)

    def with_state(self, state: Floats) -> Self:
        return replace(self, heights=state / np.ptp(self.nodes))

    def at(self, t: Floats) -> Floats:
        """The height, which is zero off the nodes."""
        return np.where(np.logical_or(*self.sides(t)), 0, self._height(self.held(t)))

    def area(self, left: Floats, right: Floats) -> Floats:
        """The integral over each (left, right]."""
        return self.moment(left, right, 0)

    def area_up_to(self, t: Floats) -> Floats:
        """The integral from the first node, of a function that is straight between nodes."""
        cell = self._cell(t := self.held(t))
        inside = (t - self.nodes[cell]) * (self.heights[..., cell] + self._height(t)) / 2
        return cumulative(self.nodes, self.heights)[..., cell] + inside

    def reaching(self, area: Floats) -> Floats:
        """The point up to which the integral is `area` (..., X), held within the nodes."""
        widths = np.diff(self.nodes)
        reached = cumulative(self.nodes, self.heights)
        target = np.clip(area, reached[..., :1], reached[..., -1:])
        rows = zip(reached.reshape(-1, len(self.nodes)), np.atleast_2d(target), strict=True)
        after = np.reshape([np.searchsorted(*row) for row in rows], target.shape)
        cell = np.clip(after - 1, 0, len(widths) - 1)
        # Per cell, so that their squares stay in range in any units.
        start, end = (np.take_along_axis(self.heights, cell + k, -1) * widths[cell] for k in (0, 1))
        rest = target - np.take_along_axis(reached, cell, -1)
        # The root of a quadratic, in the form that stays exact when the cell is flat.
        divisor = start + np.sqrt(np.maximum(start**2 + 2 * (end - start) * rest, 0))
        part = np.clip(2 * rest / np.where(divisor > 0, divisor, 1), 0, 1)
        return self.nodes[cell] + part * widths[cell]

    def moment(
        self, left: Floats, right: Floats, power: int, about: float = 0.0, unit: float = 1.0
    ) -> Floats:
        """The integral of ((x - about) / unit)^power over each (left, right], on the nodes."""
        rule = _MIDPOINT if power == 0 and self._straight else _THREE_POINTS
        return self.integral(left, right, lambda x: ((x - about) / unit) ** power, rule)

    def integral(
        self,
        left: Floats,
        right: Floats,
        function: Callable[[Floats], Floats],
        rule: tuple[Floats, Floats] = _THREE_POINTS,
    ) -> Floats:
        """Of the height times a smooth function of x, over each (left, right], on the nodes."""
        low, high = self.held(self._to_nodes(left)), self.held(self._to_nodes(right))
        first, last, (places, weights) = self._cell(low), self._cell(high), rule

        def within_a_cell(start: Floats, stop: Floats) -> Floats:
            half = (stop - start) / 2
            points = (start + half * (1 + point) for point in places)
            terms = (self._height(t) * function(self._to_data(t)) for t in points)
            return half * sum(w * term for w, term in zip(weights, terms, strict=True))

        if self._straight:  # so the rule need not be applied to each of a stack
            widths, parts = np.diff(self.nodes), (1 + places[:, None]) / 2
            terms = function(self._to_data(self.nodes[:-1] + widths * parts)) / 2
            lower, upper = weights @ (terms * (1 - parts)), weights @ (terms * parts)
            # Heights times widths come first, as they stay in range in any units.
            cells = self.heights[..., :-1] * widths * lower + self.heights[..., 1:] * widths * upper
        else:
            cells = within_a_cell(self.nodes[:-1], self.nodes[1:])
        rising, falling = np.cumsum(cells, axis=-1), np.cumsum(cells[..., ::-1], axis=-1)[..., ::-1]
        # Taking the smaller sums keeps a far tail from cancelling to noise.
        whole = np.where(
            np.abs(rising[..., first]) < np.abs(falling[..., last]),
            rising[..., last - 1] - rising[..., first],
            falling[..., np.minimum(first + 1, last)] - falling[..., last],
        )
        split = np.minimum(self.nodes[first + 1], high)
        ends = within_a_cell(low, split) + within_a_cell(np.maximum(self.nodes[last], split), high)
        return ends + np.where(last > first + 1, whole, 0)

    def held(self, t: Floats) -> Floats:
        return np.clip(t, self.nodes[0], self.nodes[-1])

    def sides(self, t: Floats) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Whether each point is below the nodes, and above them, by more than rounding."""
        slack = 16 * np.spacing(self._magnitude())
        return t < self.nodes[0] - slack, t > self.nodes[-1] + slack

    def _magnitude(self) -> float:
        return max(abs(self.nodes[0]), abs(self.nodes[-1]))

    def _to_nodes(self, x: Floats) -> Floats:
        """From the data's units to those of the nodes, which a subclass may make differ."""
        return x

    def _to_data(self, t: Floats) -> Floats:
        return t

    def _cell(self, t: Floats) -> NDArray[np.intp]:
        return np.clip(np.searchsorted(self.nodes, t, "right") - 1, 0, len(self.nodes) - 2)

    def _height(self, t: Floats) -> Floats:
        cell = self._cell(t)
        part = (t - self.nodes[cell]) / (self.nodes[cell + 1] - self.nodes[cell])
        return self.heights[..., cell] * (1 - part) + self.heights[..., cell + 1] * part


def cumulative(nodes: Floats, heights: Floats) -> Floats:
    """The integral (..., M) up to each node."""
    cells = np.diff(nodes) * (heights[..., :-1] + heights[..., 1:]) / 2
    return np.concatenate([np.zeros_like(cells[..., :1]), np.cumsum(cells, axis=-1)], axis=-1)
