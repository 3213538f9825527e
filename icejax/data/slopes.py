"""Rows whose ends slope, as a delay's do when its first event is known only to a window.

Count time from the opening of that window, and let Q be the first event's distribution function.
If the second event lies in (low, high], a delay of x has the *weight* Q(high - x) - Q(low - x), and
the row's probability is the integral of the weight times the density. The weight rises, runs on and
falls. On each of those three pieces it is level + slope * `ramp`(x).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from icejax.data.columns import Floats
from icejax.storage import Stored

Integral = Callable[[Floats, Floats], Floats]  # over each (left, right]


@dataclass(frozen=True, eq=False)
class Slopes(Stored):
    width: Floats  # (n,) of the first event's window; zero leaves an ordinary row
    low: Floats
    high: Floats  # equal to `low` for an exact second event, whose row has a density
    horizon: Floats  # the cutoff, or infinity
    growth: float

    @property
    def columns(self) -> list[Floats]:
        return [self.width, self.low, self.high, self.horizon]

    def with_columns(self, columns: list[Floats]) -> Self:
        return type(self)(columns[0], columns[1], columns[2], columns[3], self.growth)

    def __getitem__(self, rows: Any) -> Self:
        return self.with_columns([column[rows] for column in self.columns])

    @property
    def windows(self) -> Self:
        """The chance that the second event comes by the cutoff, as rows."""
        return replace(self, low=np.full_like(self.low, -np.inf), high=self.horizon)

    @property
    def bends(self) -> Floats:
        """Where the first piece meets the second, and the second the third (2, n)."""
        return np.sort([self.low, self.high - self.width], axis=0)

    def ramp(self, x: Floats) -> Floats:
        """x itself without growth. Each form keeps its digits where the other would lose them."""
        return np.exp(-self.growth * x) if self._steep else grown(-self.growth, x)

    def lines(self) -> Floats:
        """The level and the slope (2, 3, n) on each piece."""
        one, rate = np.array([[1.0], [0.0]]), self.growth
        total = grown(rate, np.where(self.width > 0, self.width, 1))

        def started(end: Floats) -> Floats:
            """Q(end - x), for the x at which it is neither zero nor one."""
            end = np.where(np.isfinite(end) & (self.width > 0), end, 0)
            if self._steep:
                return np.array([np.full_like(end, -1), np.exp(rate * end)]) / (rate * total)
            return np.array([grown(rate, end), -np.exp(rate * end)]) / total

        early, late = started(self.low), started(self.high)
        # The first event's density is the derivative of Q, and Q's slope holds its size.
        density = late[1] * np.array([[0], [rate]] if self._steep else [[-1], [rate]])
        middle = np.where(self.low == self.high, density, late - early)
        middle = np.where(self.high - self.width < self.low, middle, one)
        return np.where(self.width > 0, np.stack([one - early, middle, late], 1), one[:, None])

    def integrate(self, left: Floats, right: Floats, plain: Integral, ramped: Integral) -> Floats:
        """Of the weight times a function, given the integrals of it and of `ramp` times it.

        Only what lies in each row's (left, right] counts.
        """
        knots = [left, *np.clip(self.bends, left, right), right]
        total = np.zeros(())
        for start, stop, level, slope in zip(knots, knots[1:], *self.lines(), strict=False):
            sloping = (slope != 0) & (start < stop)
            total = total + np.where(start < stop, level * plain(start, stop), 0)
            total = total + slope * np.where(sloping, ramped(start, stop), 0)
        return np.maximum(total, 0)

    @cached_property
    def reach(self) -> float:
        """The longest finite time, as a number of e-foldings of the growth."""
        ends = np.array([self.width, self.low, self.high])
        return abs(self.growth) * float(ends.max(where=np.isfinite(ends), initial=0))

    @property
    def _steep(self) -> bool:
        return self.reach > 1


def grown(rate: Any, span: Any) -> Floats:
    """The integral of exp(rate * t) from zero to `span`."""
    none = np.equal(rate, 0)
    return np.where(none, span, np.expm1(np.where(none, 0, span) * rate) / np.where(none, 1, rate))
