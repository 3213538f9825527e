"""A stratum's finished baseline, and the hazard that it gives each linear predictor."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from icejax.data.columns import Floats
from icejax.data.intervals import Intervals, pieces_of
from icejax.effects.clock import Clock
from icejax.effects.spline import rate_and_integral
from icejax.storage import Stored

_STEP = 1e-6  # of a finite difference


@dataclass(frozen=True, eq=False)
class FittedBaseline(Stored):
    """What a stratum's subjects share. Times are measured from `origin`, in `unit`s."""

    model: str
    data: Intervals
    events: float
    origin: float
    unit: float
    first_entry: float
    last: float  # the latest time that a row, or its window, reached on the baseline
    clock: tuple[float, ...]
    bandwidth: float
    log_rates: Floats  # (M,)
    errors: tuple[Floats, ...] | None  # their `Errors`, with the coefficients held
    follows: Floats  # (p, M) how they move with each independent error in the coefficients
    freedom: float = np.inf  # of the errors, under a sampling design

    @property
    def is_open_ended(self) -> bool:
        pieces = pieces_of(self.data)
        return bool(
            np.isinf(pieces.right if pieces else self.data.right[self.data.weights > 0]).any()
        )

    def slowing(self, predictor: Any) -> Any:
        """The factor by which a subject's times are longer than the baseline's."""
        return np.exp(predictor * (self.model == "aft"))

    def hazard(self, times: Floats, predictor: float, log_rates: Floats | None = None) -> Floats:
        """For its own log rates, or a stack of others. It stays level after the last time."""
        clock, slowing = Clock(*self.clock), self.slowing(predictor)
        times, rates = (
            np.minimum(times / slowing, self.last),
            np.exp(self.log_rates if log_rates is None else log_rates),
        )
        rate, integral = rate_and_integral(rates, position := clock.position(times))
        rate = rate / clock.stretch(position) / (times + clock.unit)
        if self.model == "aft":
            return rate / slowing
        return rate / (np.exp(-predictor) + (integral if self.model == "po" else 0))

    def hazard_slopes(self, times: Floats, predictor: float) -> Floats:
        """Its derivatives (M + 1, T) in each log rate, and then in the predictor."""
        moved = self.hazard(times, predictor, self.log_rates + _STEP * np.eye(len(self.log_rates)))
        moved = np.vstack([moved, self.hazard(times, predictor + _STEP)])
        return (moved - self.hazard(times, predictor)) / _STEP

    def recentred(self, predictor: float) -> "FittedBaseline":
        """The rates of a subject with this predictor, on the baseline's own time."""
        return replace(self, log_rates=self.log_rates + predictor * (self.model != "aft"))

    def cdf(self, times: Floats) -> Floats:
        """At a predictor of zero, given survival to the first entry. It is level after `last`."""
        ends = np.append(self.first_entry, times).clip(self.first_entry, self.last)
        integral = rate_and_integral(np.exp(self.log_rates), Clock(*self.clock).position(ends))[1]
        total = np.log1p(integral) if self.model == "po" else integral
        return -np.expm1(total[0] - total[1:])
