"""One subject's distribution, from a baseline and a linear predictor."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from icejax.core.polylines import cumulative
from icejax.data.columns import Floats
from icejax.data.intervals import Intervals, pieces_of
from icejax.effects.clock import CELLS, Clock
from icejax.effects.spline import rate_and_integral
from icejax.engine.checkpoint import Tracking
from icejax.engine.linearising import Errors
from icejax.engine.memory import require_memory
from icejax.engine.resampling import generators
from icejax.hazard.curves import HazardCurves, completed
from icejax.plotting.axes import Axes
from icejax.results.banded_distribution import BandedDistribution
from icejax.results.curves import Curves
from icejax.results.estimate import Replicates
from icejax.results.gaps import moved_in_gaps
from icejax.results.uncertainty import Uncertainty
from icejax.storage import Stored

_POINTS = 6 * CELLS
_NOBODY = 20.0  # a cumulative hazard that leaves two in a billion
_MOST_EXTRAPOLATED = 0.05  # of the mass, at the last hazard, when no row is right-censored
_SKEWED = 100  # the ratio of a late quantile to the first quartile that needs a log axis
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
    last: float  # the latest time that a row reached on the baseline
    clock: tuple[float, ...]
    bandwidth: float
    log_rates: Floats  # (M,)
    errors: tuple[Floats, ...] | None  # their `Errors`, with the coefficients held
    follows: Floats  # (p, M) how they move with each independent error in the coefficients
    freedom: float = np.inf  # of the errors, under a sampling design

    def curves(self, predictor: float) -> HazardCurves:
        clock, slowing = Clock(*self.clock), self._slowing(predictor)
        start = max(self.first_entry, float(clock.time(np.zeros(()))) * slowing)
        stop = max(self.last * slowing, start * (1 + 1e-6))
        while True:  # a subject at high risk is soon gone, and needs its points before that
            first, last = clock.position(np.array([start, stop]) / slowing)
            times = np.linspace(start, stop, _POINTS)
            if last - first > 0.01:
                times[1:-1] = slowing * clock.time(np.linspace(first, last, _POINTS)[1:-1])
            hazard = self.hazard(times, predictor, self.log_rates)
            total = cumulative(times, hazard)
            if (gone := np.searchsorted(total, 2 * _NOBODY)) > _POINTS // 2:
                break
            stop = times[gone + 1]
        pieces = pieces_of(self.data)
        censored = np.isinf(
            pieces.right if pieces else self.data.right[self.data.weights > 0]
        ).any()
        open_ended = bool(censored or np.exp(-total[-1]) > _MOST_EXTRAPOLATED)
        times = completed(times, hazard, np.interp(_NOBODY, total, times), open_ended)
        hazard = self.hazard(times, predictor, self.log_rates)
        first_entry = self.start if self.first_entry else -np.inf
        return HazardCurves.build(self.origin + self.unit * times, hazard / self.unit, first_entry)

    @property
    def start(self) -> float:
        """Of the time at risk, in the data's units."""
        return self.origin + self.unit * self.first_entry

    def hazard(self, times: Floats, predictor: float, log_rates: Floats) -> Floats:
        """For one set of log rates or a stack. It stays level after the last time."""
        clock, slowing = Clock(*self.clock), self._slowing(predictor)
        times = np.minimum(times / slowing, self.last)
        position = clock.position(times)
        rate, integral = rate_and_integral(np.exp(log_rates), position)
        rate = rate / clock.stretch(position) / (times + clock.unit)
        if self.model == "aft":
            return rate / slowing
        return rate / (np.exp(-predictor) + (integral if self.model == "po" else 0))

    def hazard_errors(self, times: Floats, predictor: float, doubts: Floats) -> Errors | None:
        """`doubts` (p,) are the predictor's shares of the coefficients' independent errors."""
        if self.errors is None:
            return None
        hazard, steps = self.hazard(times, predictor, self.log_rates), np.eye(len(self.log_rates))
        by_rate = (self.hazard(times, predictor, self.log_rates + _STEP * steps) - hazard) / _STEP
        by_predictor = (self.hazard(times, predictor + _STEP, self.log_rates) - hazard) / _STEP
        own = Errors(*self.errors).mapped(lambda changes: changes @ by_rate)
        shared = self.follows @ by_rate + np.outer(doubts, by_predictor)
        return own._replace(sampling=np.vstack([own.sampling, shared]))

    def _slowing(self, predictor: float) -> float:
        return float(np.exp(predictor)) if self.model == "aft" else 1.0


@dataclass(frozen=True, repr=False, eq=False)
class Subject(BandedDistribution):
    """The distribution that `fit_effects` gives one subject, with the methods of `Fit`.

    Its limits allow for the errors of both the baseline and the coefficients. With delayed entry it
    is conditional on surviving to the earliest entry.

    Attributes:
        data: The rows of the subject's stratum.
        bandwidth: Of the baseline, in log time.
        converged: Whether the coefficients did.
    """

    _curves: HazardCurves
    bandwidth: float
    converged: bool
    _baseline: FittedBaseline
    _predictor: float
    _doubts: Floats
    _description: dict[str, str]

    _axis_name: ClassVar[str] = "time"

    def _events(self) -> float:
        return self._baseline.events

    def _linearise(self) -> Uncertainty[Curves] | None:
        baseline = self._baseline
        times = (self._curves.nodes - baseline.origin) / baseline.unit
        if (errors := baseline.hazard_errors(times, self._predictor, self._doubts)) is None:
            return None
        parts = [(1.0, errors.mapped(lambda changes: changes * np.ptp(times)))]
        found = Uncertainty[Curves].of(self._curves, parts, (baseline.start, np.inf))
        return replace(found, freedom=baseline.freedom)

    def _resample(self, replicates: int, seed: int, tracking: Tracking) -> Replicates:
        if (uncertainty := self._uncertainty()) is None:
            raise ValueError("there are no replicates, as the fit has no limits; see its warning")
        require_memory(10 * replicates * self.grid.nbytes, "ask for fewer replicates")
        state, errors = self._curves.state, uncertainty.errors
        relative = errors.mapped(lambda changes: changes / np.where(state > 0, state, 1))
        bias, *directions = relative.stacked
        streams = generators(seed, range(replicates))
        draws = np.array([rng.standard_normal(len(directions)) for rng in streams])
        # The baseline's bumps must leave its integral as it is, which their exponentials would not.
        bumps = np.vstack([relative.sampling[: -len(self._doubts)], relative.smoothing])
        logs = (draws @ directions - bias - np.sum(bumps**2, axis=0) / 2).clip(-9, 9)
        drawn = moved_in_gaps(self._gaps, self._curves.with_state(state * np.exp(logs)), seed)
        curves = drawn.ending_as(self._curves)
        method = "drawn from the normal errors of the baseline and the coefficients; not refitted"
        return Replicates(curves, np.ones(replicates, bool), method)

    def _check_mean(self, mean: float, consequence: str = "") -> None:
        """The rows are other subjects', so their mean says nothing of this one's."""

    @property
    def _has_log_axis(self) -> bool:
        early, late = self._curves.ppf(np.array([0.25, min(0.99, 1 - self.tail_mass[1])]))
        return bool(self.grid[0] >= 0 and _SKEWED * early < late < np.inf)

    def _draw_bins(self, ax: Axes | None) -> Axes | None:
        return ax

    def _for_open_tail(self, name: str) -> str:
        return f"; restrict it, as in mean(upto={self.grid[-1]:.6g})" if "mean" in name else ""

    def _summary(self) -> tuple[str, dict[str, str]]:
        lines = self._description | self._distribution_lines()
        return "One subject's distribution", lines | ({} if self.converged else {"converged": "NO"})
