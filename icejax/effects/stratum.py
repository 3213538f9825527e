"""The rows that share a baseline, and solving for it at given coefficients."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from icejax.data.columns import Floats
from icejax.data.pieces import Pieces
from icejax.data.ties import tie_floor
from icejax.effects.baseline_map import BaselineProblem, Expansion
from icejax.effects.clock import CELLS, Clock
from icejax.effects.piece_sums import PieceRows
from icejax.effects.row_sums import CENSORED, CHUNK, EXACT, INTERVAL, SubjectRows
from icejax.effects.spline import INTEGRATE, NODES
from icejax.effects.tuning import TUNING
from icejax.engine.buckets import pad, tight
from icejax.engine.compiling import Program
from icejax.engine.devices import Devices, to_device
from icejax.engine.memory import require_memory
from icejax.engine.problem import Settings
from icejax.engine.solving import solve

_AS_ZERO = 0.05  # of the earliest time by which an event was seen
_MOST_PROBED = 20_000  # rows, to find how coarsely the times were recorded
_LEAST_INSIDE = 1e-9  # of a piece's cumulative rate; derivatives would cancel to noise under it
_BYTES_OF_A_PIECE = 800


class Baseline(NamedTuple):
    clock: Clock
    state: Floats
    bandwidth: float  # in log time, near the median

    def moved_to(self, clock: Clock) -> "Baseline":
        """Nearly the same curve on another grid, as a start."""
        old = self.clock.position(clock.time(NODES.clip(0))).clip(0, CELLS)
        slope = self.state[-1] * clock.spread / self.clock.spread
        levels = np.interp(old, NODES, self.state[:-1]) + self.state[-1] * _held(self.clock, old)
        return Baseline(clock, np.append(levels - slope * _held(clock), slope), self.bandwidth)


@dataclass(frozen=True, eq=False)
class Stratum:
    """Rows with time at risk. Times are measured from the origin, and are not negative."""

    model: str
    times: Floats  # (n, 2 or 3) see `SubjectRows`
    kinds: np.ndarray
    counts: Floats
    covariates: Floats  # (n, p) whitened
    pieces: Pieces | None  # if given, they are the rows, whose `times` are only a guide

    @staticmethod
    def build(
        model: str,
        entry: Floats,
        left: Floats,
        right: Floats,
        counts: Floats,
        covariates: Floats,
        pieces: Pieces | None = None,
    ) -> "Stratum":
        if pieces:
            size = _BYTES_OF_A_PIECE * np.bincount(pieces.owners)[pieces.patterns].sum()
            require_memory(size, "merge rows that are alike, with weights")
        kinds = np.select([left == right, np.isfinite(right)], [EXACT, INTERVAL], CENSORED)
        ends = [left, np.where(np.isfinite(right), right, left), *([entry] if entry.any() else [])]
        rows = np.column_stack(ends), kinds.astype(np.int8), counts, covariates
        return Stratum(model, *rows, pieces and pieces.for_each_row())

    @cached_property
    def intervals(self) -> "Stratum":
        """With a row for each piece, if there are pieces."""
        if (pieces := self.pieces) is None:
            return self
        of_rows = self.counts[pieces.owners], self.covariates[pieces.owners]
        return Stratum.build(self.model, np.zeros(1), pieces.left, pieces.right, *of_rows)

    @property
    def n(self) -> float:
        return float(self.counts.sum())

    @property
    def events(self) -> float:
        return float(self.counts @ (self.kinds != CENSORED))

    @property
    def first_entry(self) -> float:
        return float(self.times[:, 2].min()) if self.times.shape[1] > 2 else 0.0

    def baseline_times(self, coefficients: Floats) -> Floats:
        """Where on the baseline the rows' times are."""
        if self.model != "aft":
            return self.times
        return self.times * np.exp(-self.covariates @ coefficients)[:, None]

    def last_time(self, coefficients: Floats) -> float:
        return float(self.intervals.baseline_times(coefficients).max())

    def clock(self, coefficients: Floats) -> Clock:
        times = self.baseline_times(coefficients)
        happened = (self.kinds != CENSORED) & (times[:, 1] > 0)
        # A left end such as 0.0001, written in place of zero, says nothing of where the events are.
        marks = (times[:, :2] > _AS_ZERO * times[happened, 1].min()) & happened[:, None]
        weights = (self.counts / marks.sum(axis=1).clip(1))[:, None] * marks
        return Clock.around(times[:, :2][marks], weights[marks], self.last_time(coefficients))

    def fits_on(self, clock: Clock, coefficients: Floats) -> bool:
        return bool(clock.position(self.last_time(coefficients)) <= CELLS)

    def tie_floor(self, clock: Clock) -> float:
        """The narrowest bandwidth that smooths over rounded times."""
        rows = np.flatnonzero(self.kinds != CENSORED)
        if len(rows) > _MOST_PROBED:
            rows = np.random.default_rng(0).choice(rows, _MOST_PROBED, replace=False)
        left, right = clock.position(self.times[rows, :2]).T * clock.central_cell
        floor = tie_floor(left, right, self.counts[rows])
        if self.model != "aft":
            return floor
        # Coefficients could slide shared bins past bumps in the baseline, until they matched.
        return max(floor, TUNING.share_of_a_bin * tie_floor(right, right, self.counts[rows]))

    def start(self, clock: Clock, bandwidth: float) -> Baseline:
        """A Weibull baseline with about the right spread and number of events."""
        slope = np.pi / 2
        level = np.log(self.events / self.n * slope / clock.spread)
        return Baseline(clock, np.append(np.full(len(NODES), level), slope), bandwidth)

    def solve(self, coefficients: Floats, near: Baseline) -> tuple[Baseline, Expansion] | None:
        """The fixed point and its neighbourhood, as if of one observation; None if it failed."""
        problem, cells = self._problem(coefficients, near), near.bandwidth / near.clock.central_cell
        settings = Settings("damped", TUNING.baseline_tol, TUNING.baseline_steps, "float64")
        found = solve(problem, cells, settings)
        if not found.converged:
            return None
        rows, p = self.intervals.covariates.shape
        covariates = np.zeros((len(problem.counts), tight(p, 6)))
        covariates[:rows, :p] = self.intervals.covariates
        arguments = problem, np.float64(cells), found.state, covariates
        expansion = _expand.fetched(*arguments)
        value, gradient, hessian, mixed = expansion.shifts
        shifts = expansion.shifts._make((value, gradient[:p], hessian[:p, :p], mixed[..., :p]))
        return near._replace(state=found.state), expansion._replace(shifts=shifts)

    def scores(
        self, coefficients: Floats, baseline: Baseline, log_rates: Floats
    ) -> tuple[Floats, LinearOperator]:
        """Each row's slope in its linear predictor (n,), and in the log rates (n, M)."""
        rows, rates = self._problem(coefficients, baseline).rows, np.exp(log_rates)
        by_predictor, index, slopes = (
            each[: len(self.intervals.counts)] for each in _scores.fetched(rows, rates)
        )
        starts, shape = np.arange(len(index) + 1) * index.shape[1], (len(index), len(INTEGRATE))
        tapped = csr_array((slopes.ravel(), index.ravel(), starts), shape)
        if self.pieces:
            adding = csr_array((np.ones(len(index)), (self.pieces.owners, np.arange(len(index)))))
            by_predictor, tapped = adding @ by_predictor, adding @ tapped
        return by_predictor, aslinearoperator(tapped) @ aslinearoperator(INTEGRATE * rates)

    def _problem(self, coefficients: Floats, near: Baseline) -> BaselineProblem:
        # The padding is never visited, so few sizes, and few programs, cost no time.
        own, clock = self.intervals, near.clock
        chunks = -(-len(own.counts) // CHUNK)
        size = CHUNK * (32 if chunks <= 32 else 1 << (chunks - 1).bit_length())
        columns: Any = own.times, own.kinds, own.covariates @ coefficients
        in_use = None if Devices.in_use().are_accelerators() else np.int32(chunks)
        rows: Any = SubjectRows(*(pad(c, size) for c in columns), in_use, clock, self.model)  # type: ignore[arg-type,call-arg]
        if pieces := self.pieces:
            count = 1 << max(len(self.counts).bit_length(), 12)  # the last one owns the padding
            owners, logs = pad(pieces.owners, size, count - 1), pad(np.log(pieces.chances), size)  # type: ignore[arg-type]
            rows = PieceRows(replace(rows, least_inside=_LEAST_INSIDE), owners, logs, count)  # type: ignore[arg-type]
        problem = BaselineProblem(
            pad(own.counts / self.n, size, 0),  # type: ignore[arg-type]
            near.state,  # type: ignore[arg-type]
            rows,
            _held(clock),  # type: ignore[arg-type]
            np.log(clock.stretch(NODES)),  # type: ignore[arg-type]
            np.float64(1 / np.clip(self.n, 30, 1e6)),  # type: ignore[arg-type]
        )
        return to_device(problem, "float64")


def _held(clock: Clock, positions: Floats = NODES) -> Floats:
    return clock.score(positions).clip(-TUNING.furthest, TUNING.furthest)


@Program
def _scores(rows: SubjectRows | PieceRows, rates: Array) -> tuple[Array, Array, Array]:
    return rows.scores(rates)


@Program
def _expand(
    problem: BaselineProblem, bandwidth: Array, state: Array, covariates: Array
) -> Expansion:
    return problem.map(bandwidth, problem.counts).expand(state, covariates)
