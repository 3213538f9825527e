"""Choosing a bandwidth: scoring a ladder of candidates, and averaging them by their evidence."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from itertools import filterfalse
from typing import NamedTuple, TypeVar

import numpy as np
from jax import Array

from icejax.data.columns import Floats
from icejax.data.interpolation import akima
from icejax.engine.compiling import Program
from icejax.engine.problem import Likelihood, Problem, Settings
from icejax.engine.solving import Solved, solve
from icejax.engine.tuning import Tuning
from icejax.errors import DataError, any_of

S = TypeVar("S", bound=Settings)


class Assessment(NamedTuple):
    """How well a solution fits, and with how many degrees of freedom; NaN if there is none."""

    log_likelihood: float = np.nan
    freedom: float = np.nan


class Attempt(NamedTuple):
    solved: Solved
    assessment: Assessment


Trial = Callable[[float], Assessment]  # fits at one bandwidth


@dataclass
class Ladder:
    """The candidates that have been tried, in that order.

    A score is log-likelihood / `dispersion` - penalty * `charged(freedom)`, which approximates
    leave-one-out cross-validation without refitting.
    """

    tuning: Tuning
    charged: Callable[[float], float] = float  # may correct for a small sample, or give NaN
    dispersion: float = 1.0
    tried: dict[float, Assessment] = field(default_factory=dict, init=False)
    _penalties: dict[float, float] = field(default_factory=dict, init=False)

    def rungs(self, widest: float, narrowest: float) -> Floats:
        """Candidates from `widest` down, for as long as they are not below `narrowest`."""
        count = int(np.floor(np.log(widest / narrowest) / np.log(self.tuning.ratio) + 1e-6)) + 1
        return widest / self.tuning.ratio ** np.arange(count)

    def walk(
        self,
        bandwidths: Iterable[float],
        trial: Trial,
        until: Callable[[], bool] | None = None,
    ) -> None:
        """Try each bandwidth in turn, `until()` it is time to stop: by default, once `hopeless`."""
        for h in bandwidths:
            if self.record(h, trial(h)) and (until or self.hopeless)():
                return

    def record(self, bandwidth: float, found: Assessment) -> bool:
        """Returns whether the bandwidth is new.

        Scores on two grids differ a little. So a walk on a finer grid should begin with the last
        bandwidth of the one before, which puts the earlier scores on its level.
        """
        penalty = self.tuning.penalty * self.charged(found.freedom)
        penalty = penalty if math.isfinite(penalty + found.log_likelihood) else math.nan
        if not (is_new := bandwidth not in self.tried):
            level = found.log_likelihood - self.tried[bandwidth].log_likelihood
            level -= (penalty - self._penalties[bandwidth]) * self.dispersion
            if math.isfinite(level):
                self.tried = {h: Assessment(v + level, f) for h, (v, f) in self.tried.items()}
        self.tried[bandwidth], self._penalties[bandwidth] = found, penalty
        return is_new

    @property
    def scores(self) -> Floats:
        return np.array(self._scores())

    @property
    def shortfall(self) -> float:
        """How far the latest score is below the best; NaN if its fit did not converge."""
        scores = self._scores()
        return max(filterfalse(math.isnan, scores), default=math.nan) - scores[-1]

    def hopeless(self) -> bool:
        return self.shortfall > self.tuning.hopeless

    def increasing(self) -> tuple[Floats, Floats]:
        """The candidates from the smallest up, and their scores."""
        candidates = np.array(list(self.tried))
        return np.sort(candidates), self.scores[np.argsort(candidates)]

    def choice(self, remedies: dict[str, bool] | None = None) -> float:
        """`weighed_choice`, or an error with `remedies` if no fit converged."""
        if not np.isfinite(self.scores).any():
            remedy = any_of({"bandwidth=": True} | (remedies or {}))
            raise DataError(
                f"no bandwidth could be chosen, because no trial fit converged; pass {remedy}"
            )
        return weighed_choice(*self.increasing())

    def _scores(self) -> list[float]:
        return [v / self.dispersion - self._penalties[h] for h, (v, _) in self.tried.items()]


def for_scoring(settings: S, tuning: Tuning, tol: float | None = None) -> S:
    """Just well enough to compare scores, and in float64 so that `dtype` changes no bandwidth."""
    tol = tuning.search_tol if tol is None else tol
    return replace(settings, tol=tol, max_steps=tuning.search_steps, dtype="float64")


def attempt(problem: Problem, bandwidth: float, settings: Settings, usable: float = 0.0) -> Attempt:
    """Solve and assess. A fit that ran out of steps still counts if its residual is `usable`."""
    found = solve(problem, bandwidth, settings)
    if not (found.converged or found.residual < usable):
        return Attempt(found, Assessment())
    return Attempt(found, assess(problem, bandwidth, found.state))


@dataclass
class Trials:
    """Fits on one grid, each starting from the last. It is a `Trial`."""

    problem: Problem
    settings: Settings
    cell: float = 1.0  # the grid's spacing in the bandwidths' units
    method: Callable[..., Attempt] = attempt
    latest: Floats | None = None  # the last solution, if it converged

    def __call__(self, bandwidth: float) -> Assessment:
        problem = self.problem if self.latest is None else self.problem.starting_near(self.latest)
        solved, found = self.method(problem, bandwidth / self.cell, self.settings)
        self.latest = None if math.isnan(found.log_likelihood) else solved.state
        return found


def assess(problem: Problem, bandwidth: float, state: Floats) -> Assessment:
    """Of a solution in float64, at a bandwidth in cells."""
    terms = _likelihood.fetched(problem, np.float64(bandwidth), state)
    try:  # on the host, because this small solve is slow to compile
        return Assessment(float(terms.value), float(np.trace(np.linalg.solve(*terms[1:]))))
    except np.linalg.LinAlgError:
        return Assessment()


@Program
def _likelihood(problem: Problem, bandwidth: Array, state: Array) -> Likelihood:
    return problem.likelihood(bandwidth, state)


def evidence(scores: Floats) -> Floats:
    """Weights that sum to one, in proportion to exp(score). A NaN score gets none."""
    usable = np.where(np.isnan(scores), -np.inf, scores)
    weights = np.exp(usable - usable.max())
    return weights / weights.sum()


def weighed_choice(candidates: Floats, scores: Floats) -> float:
    """The mean of log h under exp(score), which varies less than the best candidate does.

    The candidates increase, and the scores are on the scale of a log-likelihood, with some finite.
    """
    usable = np.isfinite(scores)
    logs, values = np.log(candidates[usable]), scores[usable]
    if len(logs) < 3:
        return math.exp(logs[values.argmax()])
    fine = np.linspace(logs[0], logs[-1], 50 * len(logs))  # a peak can be narrower than the gaps
    return math.exp(evidence(akima(fine, logs, values)) @ fine)
