"""Choosing a bandwidth: scoring a ladder of candidates, and averaging them by their evidence."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array

from icejax.core.precision import precision
from icejax.data.columns import Floats
from icejax.engine.compiling import Program
from icejax.engine.problem import Likelihood, Problem, Settings
from icejax.engine.solving import solve
from icejax.engine.tuning import Tuning
from icejax.errors import DataError, any_of

S = TypeVar("S", bound=Settings)


class Assessment(NamedTuple):
    """How well a solution fits, and with how many degrees of freedom; NaN if there is none."""

    log_likelihood: float = np.nan
    freedom: float = np.nan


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
    tried: dict[float, Assessment] = field(default_factory=dict)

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
        """Try each bandwidth in turn, `until()` it is time to stop: by default, once `hopeless`.

        Scores on two grids differ a little. So a walk on a finer grid should begin with the last
        bandwidth of the one before, which puts the earlier scores on its level.
        """
        for h in bandwidths:
            if h not in self.tried:
                self.tried[h] = trial(h)
                if (until or self.hopeless)():
                    return
                continue
            found = trial(h)
            level = np.nan_to_num(self._score(found) - self._score(self.tried[h])) * self.dispersion
            moved = {k: Assessment(value + level, free) for k, (value, free) in self.tried.items()}
            self.tried = moved | {h: found}

    @property
    def scores(self) -> Floats:
        return np.array([self._score(found) for found in self.tried.values()])

    @property
    def shortfall(self) -> float:
        """How far the latest score is below the best; NaN if its fit did not converge."""
        return float(np.fmax.reduce(self.scores) - self.scores[-1])

    def hopeless(self) -> bool:
        return self.shortfall > self.tuning.hopeless

    def increasing(self) -> tuple[Floats, Floats]:
        """The candidates from the smallest up, and their scores."""
        candidates = np.array(list(self.tried))
        return np.sort(candidates), self.scores[np.argsort(candidates)]

    def choice(self, remedies: dict[str, bool] | None = None) -> float:
        """The `weighted_choice`, or an error with `remedies` if no fit converged."""
        if not np.isfinite(self.scores).any():
            remedy = any_of({"bandwidth=": True} | (remedies or {}))
            raise DataError(
                f"no bandwidth could be chosen, because no trial fit converged; pass {remedy}"
            )
        return weighted_choice(*self.increasing())

    def _score(self, found: Assessment) -> float:
        penalty = self.tuning.penalty * self.charged(found.freedom)
        score = found.log_likelihood / self.dispersion - penalty
        return score if np.isfinite(score) else np.nan


def for_scoring(settings: S, tuning: Tuning, tol: float | None = None) -> S:
    """Just well enough to compare scores, and in float64 so that `dtype` changes no bandwidth."""
    tol = tuning.search_tol if tol is None else tol
    return replace(settings, tol=tol, max_steps=tuning.search_steps, dtype="float64")


def trials(
    problem: Problem,
    settings: Settings,
    cell: float = 1.0,
    offset: float = 0.0,
    usable: float = 0.0,
) -> Trial:
    """Fits on one grid, each starting from the last.

    `cell` is the grid's spacing in the bandwidths' units, and `offset` takes a log-likelihood from
    cells to the data's units. A fit that ran out of steps still counts if its residual is `usable`.
    """
    latest, flat = problem, np.asarray(problem.start)

    def trial(bandwidth: float) -> Assessment:
        nonlocal latest
        found = solve(latest, bandwidth / cell, settings)
        if not (found.converged or found.residual < usable):
            latest = problem
            return Assessment()
        # A little of the first start brings back any entry that has died out.
        latest = problem.starting_at(0.999 * found.state + 0.001 * flat)
        log_likelihood, freedom = assess(problem, bandwidth / cell, found.state)
        return Assessment(log_likelihood + offset, freedom)

    return trial


def assess(problem: Problem, bandwidth: float, state: Floats) -> Assessment:
    """Of a solution in float64, at a bandwidth in cells."""
    with precision():
        value, *terms = jax.device_get(_likelihood(problem, np.float64(bandwidth), state))
    try:  # on the host, because this small solve is slow to compile
        return Assessment(float(value), float(np.trace(np.linalg.solve(*terms))))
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


def weighted_choice(candidates: Floats, scores: Floats) -> float:
    """The mean of log h under exp(score), for scores on the scale of a log-likelihood.

    It varies less from sample to sample than the best candidate does. Candidates must increase.
    """
    logs, values = _interpolated(candidates, scores)
    if np.isfinite(scores).sum() < 3:
        return float(np.exp(logs[values.argmax()]))
    return float(np.exp(evidence(values) @ logs))


def total_evidence(candidates: Floats, scores: Floats) -> float:
    """The log of the integral of exp(score) over log h, by which whole estimators compare."""
    logs, values = _interpolated(candidates, scores)
    step = logs[1] - logs[0] if len(logs) > 1 else 1.0
    return float(values.max() + np.log(step * np.exp(values - values.max()).sum()))


def _interpolated(candidates: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """Equally spaced log h with scores, since a peak can be narrower than the candidates' gaps."""
    usable = np.isfinite(scores)
    logs, values = np.log(candidates[usable]), scores[usable]
    if len(logs) < 3:
        return logs, values
    from scipy.interpolate import Akima1DInterpolator  # slow to import

    fine = np.linspace(logs[0], logs[-1], 50 * len(logs))
    return fine, Akima1DInterpolator(logs, values)(fine)
