"""Distributions with a piecewise linear density, evaluated one or many at a time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from icejax.data.columns import Floats

NO_TAIL = 1e-5  # a tail with less mass than this is one that the iteration was emptying

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(3)


@dataclass(frozen=True, eq=False)
class Curves:
    """Methods take points (X,) and return (..., X), with NaN where an open tail hides the answer.

    Nothing here warns: `Distribution` and the bands do.
    """

    nodes: Floats  # (M,) increasing; log x if `log`
    heights: Floats  # (..., M) the density of x, or of log x
    tail_mass: Floats  # (..., 2) below the nodes and above them
    log: bool = False

    @property
    def grid(self) -> Floats:
        """The nodes in the data's units."""
        return self._to_data(self.nodes)

    def pdf(self, x: Floats) -> Floats:
        t = self._to_nodes(x)
        slope = np.exp(-self._held(t)) if self.log else 1
        density = np.where(np.logical_or(*self._sides(t)), 0, self._height(self._held(t)) * slope)
        return np.where(self._hidden(t), np.nan, density)

    def cdf(self, x: Floats) -> Floats:
        return self.prob(np.full_like(x, -np.inf), x)

    def sf(self, x: Floats) -> Floats:
        return self.prob(x, np.full_like(x, np.inf))

    def hazard(self, x: Floats) -> Floats:
        """NaN where nobody survives."""
        density, survival = self.pdf(x), self.sf(x)
        return density / np.where(survival > 0, survival, np.nan)

    def prob(self, left: Floats, right: Floats) -> Floats:
        low, high = self._to_nodes(left), self._to_nodes(right)
        total = self.moment(left, right, 0)
        total = total + self.tail_mass[..., :1] * (self._sides(low)[0] & (high > -np.inf))
        total = total + self.tail_mass[..., 1:] * (self._sides(high)[1] & (low < np.inf))
        unknown = self._hidden(low) | self._hidden(high)
        empty = (self._sides(high)[0] | self._sides(low)[1]) & ~unknown
        everything = self._sides(low)[0] & self._sides(high)[1]
        total = np.where(everything, 1, np.where(empty, 0, total))
        return np.where(unknown, np.nan, np.clip(total, 0, 1))

    def ppf(self, q: Floats) -> Floats:
        """Infinite inside an open tail: unknown, but known to be beyond every other quantile."""
        widths = np.diff(self.nodes)
        cells = widths * (self.heights[..., :-1] + self.heights[..., 1:]) / 2
        reached = np.cumsum(np.concatenate([self.tail_mass[..., :1], cells], axis=-1), axis=-1)
        target = np.clip(q, reached[..., :1], reached[..., -1:])
        rows = zip(reached.reshape(-1, len(self.nodes)), target.reshape(-1, len(q)), strict=True)
        after = np.reshape([np.searchsorted(*row) for row in rows], target.shape)
        cell = np.clip(after - 1, 0, len(widths) - 1)
        # Per cell, so that their squares stay in range in any units.
        start, end = (np.take_along_axis(self.heights, cell + k, -1) * widths[cell] for k in (0, 1))
        rest = target - np.take_along_axis(reached, cell, -1)
        # The root of a quadratic, in the form that stays exact when the cell is flat.
        divisor = start + np.sqrt(np.maximum(start**2 + 2 * (end - start) * rest, 0))
        part = np.clip(2 * rest / np.where(divisor > 0, divisor, 1), 0, 1)
        value = self._to_data(self.nodes[cell] + part * widths[cell])
        open_tail = np.where(q < target, self.tail_mass[..., :1], self.tail_mass[..., 1:]) > NO_TAIL
        hidden = open_tail & (np.abs(q - target) > 1e-12)
        return np.where(hidden, np.copysign(np.inf, q - target), value)

    def moment(
        self, left: Floats, right: Floats, power: int, about: float = 0.0, unit: float = 1.0
    ) -> Floats:
        """The integral of ((x - about) / unit)^power over each (left, right], on the nodes."""
        low, high = self._held(self._to_nodes(left)), self._held(self._to_nodes(right))
        first, last = self._cell(low), self._cell(high)

        def within_a_cell(start: Floats, stop: Floats) -> Floats:
            half = (stop - start) / 2
            points = (start + half * (1 + point) for point in _POINTS)
            terms = (self._height(t) * ((self._to_data(t) - about) / unit) ** power for t in points)
            return half * sum(w * term for w, term in zip(_WEIGHTS, terms, strict=True))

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

    def reaches_tails(self, left: Floats, right: Floats) -> tuple[NDArray[np.bool_], ...]:
        """Whether each (left, right] takes in some of the open tail below, and of that above."""
        below, above = self._sides(self._to_nodes(left))[0], self._sides(self._to_nodes(right))[1]
        has_mass = self.tail_mass > NO_TAIL
        return below & has_mass[..., :1], above & has_mass[..., 1:]

    def _to_nodes(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(x, 0)) if self.log else x

    def _to_data(self, t: Floats) -> Floats:
        return np.exp(t) if self.log else t

    def _held(self, t: Floats) -> Floats:
        return np.clip(t, self.nodes[0], self.nodes[-1])

    def _cell(self, t: Floats) -> NDArray[np.intp]:
        return np.clip(np.searchsorted(self.nodes, t, "right") - 1, 0, len(self.nodes) - 2)

    def _height(self, t: Floats) -> Floats:
        cell = self._cell(t)
        part = (t - self.nodes[cell]) / (self.nodes[cell + 1] - self.nodes[cell])
        return self.heights[..., cell] * (1 - part) + self.heights[..., cell + 1] * part

    def _sides(self, t: Floats) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Below the nodes and above them, by more than rounding."""
        slack = 16 * np.spacing(max(abs(self.nodes[0]), abs(self.nodes[-1]), self.log))
        return t < self.nodes[0] - slack, t > self.nodes[-1] + slack

    def _hidden(self, t: Floats) -> NDArray[np.bool_]:
        """Whether each point is NaN or lies inside an open tail, whose shape is unknown."""
        (below, above), has_mass = self._sides(t), self.tail_mass > NO_TAIL
        inside = (below & has_mass[..., :1]) | (above & has_mass[..., 1:])
        return (inside & np.isfinite(t)) | np.isnan(t)
