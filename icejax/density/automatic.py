"""Calling the default's program on a sample, and reading a single bandwidth from its answer."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from icejax.core.blending import DEFAULT_NODES, Blended, blended
from icejax.core.observations import Observations, Starts
from icejax.core.pooling import MOST_UNPOOLED
from icejax.core.preparation import Request
from icejax.core.tuning import TUNING as BLEND
from icejax.data.columns import Floats
from icejax.data.recording import as_rounded
from icejax.data.sample import Sample
from icejax.density.advice import Doubt
from icejax.density.layout import finest_bandwidth
from icejax.density.options import Options
from icejax.density.piece_rows import padded_pieces
from icejax.density.sloping import refuse_steep_growth
from icejax.density.tuning import TUNING
from icejax.engine.buckets import bucket, pad
from icejax.engine.compiling import ON_ONE_CORE, QUICK_TO_COMPILE, Program
from icejax.engine.jobs import Job
from icejax.engine.ladder import weighed_choice
from icejax.engine.memory import require_memory
from icejax.engine.progress import count_a_fit
from icejax.errors import MOST_STEPS, DataError, any_of, check_spread

_SIZES = (32, 256, 1024, MOST_UNPOOLED)  # of padded rows; few, because each one is compiled
_MATRICES = 8  # of rows by nodes, held at once
_MOST_IN_FLOAT32 = 1e6  # observations
_FINEST_TOL = 1e-16  # at which a bandwidth is chosen, whatever the fit then asks for


def _blended_without_errors(rows: Observations, request: Request, **static: Any) -> Blended:
    """The compiler then drops their work, which is a quarter of a small table's."""
    found = blended(rows, request, **static)
    nothing = found.sampling[:0]
    return found._replace(sampling=nothing, smoothing=nothing, between=nothing)


_with_errors = Program(blended, QUICK_TO_COMPILE + ON_ONE_CORE)
_without_errors = Program(_blended_without_errors, QUICK_TO_COMPILE + ON_ONE_CORE)


class Frame(NamedTuple):
    """The program is given (value - origin) / unit, so that no offset or unit costs it digits."""

    origin: float
    unit: float

    @staticmethod
    def of(sample: Sample) -> "Frame":
        low, high = sample.extent
        if sample.slopes:  # delays are measured from zero
            origin, length = 0.0, float(np.abs(sample.to_data(np.array([low, high]))).max())
        else:
            some = np.sort(sample.right[:: len(sample.right) // 1000 + 1].clip(low, high))
            origin, length = float(some[len(some) // 2]), high - low
        return Frame(origin, float(2 ** np.round(np.log2(length))))

    def observations(self, sample: Sample, dtype: str) -> Observations:
        size = next((s for s in _SIZES if s >= len(sample.counts)), bucket(len(sample.counts)))

        def column(values: Floats) -> np.ndarray:
            return pad(scaled(values), size)

        def scaled(values: Floats) -> np.ndarray:
            with np.errstate(over="ignore"):  # a bound too far off for float32 is as good as none
                return ((values - self.origin) / self.unit).astype(dtype, copy=False)

        ends, windows, starts = (sample.left, sample.right), sample.windows, None
        support = np.array(sample.support)
        if not (sample.log or sample.slopes):
            lower, upper = np.where(sample.tails, sample.extent, support)
            room = (
                (np.maximum(windows[0], lower), np.minimum(windows[1], upper))
                if windows
                else (lower, upper)
            )
            ends = as_rounded(ends, sample.counts, support[0], room)
        if slopes := sample.slopes:
            ends, support = (slopes.low, slopes.high), sample.to_data(support)
            windows = windows and (slopes.windows.low, slopes.horizon)
            starts = Starts._make(
                (column(slopes.width), np.array(slopes.growth * self.unit, dtype))
            )
        counts = pad(sample.counts, size, 0).astype(dtype, copy=False)
        fields = *map(column, ends), counts, scaled(support), tuple(map(column, windows)) or None
        rows = Observations(*fields, starts)  # type: ignore[arg-type,call-arg]
        rows = replace(rows, log=sample.log and bool(starts), hazard=sample.hazard)
        if sample.pieces is None:
            return rows
        resolution: Any = np.array(sample.pieces.resolution * (not sample.log) / self.unit, dtype)
        return replace(
            rows, pieces=padded_pieces(sample, size, scaled, dtype), resolution=resolution
        )


class Framed(NamedTuple):
    """The program's answer, the frame that it is in, and what it is the answer to."""

    found: Blended[np.ndarray]  # in float64
    frame: Frame
    sample: Sample
    request: Request


def refuse_shapeless(sample: Sample) -> None:
    if not sample.extent[0] < sample.extent[1]:
        raise DataError("the data hold only one value, so no bandwidth can be chosen; pass one")
    if sample.one_sided:
        raise DataError(sample.one_sided)


def dtype_for(sample: Sample, options: Options) -> str:
    """Seven digits cannot tell apart the scores of very many observations."""
    return options.dtype if sample.n <= _MOST_IN_FLOAT32 else "float64"


def request_for(options: Options, dtype: str, request: Request | None = None) -> Request:
    """That for the whole blend, or this one, with the user's tolerance."""
    request = request or Request.of(dtype, options.max_steps)
    return request._replace(tol=np.array(options.given_tol or 0, dtype))  # type: ignore[arg-type]


def working_bytes(rows: int, dtype: str) -> int:
    stored = 3 * BLEND.rungs * len(BLEND.members) * DEFAULT_NODES  # square matrices, 3 for a rung
    return (_MATRICES * rows + stored) * DEFAULT_NODES * np.dtype(dtype).itemsize


def blending(
    sample: Sample, options: Options, request: Request | None = None, errors: bool = True
) -> Job[Framed]:
    """The whole blend, or what is requested."""
    (low, high), dtype = sample.extent, dtype_for(sample, options)
    if not sample.hazard:
        refuse_shapeless(sample)
    check_spread("the data", low, high, 1e-12 * TUNING.grid_sizes[0])
    refuse_steep_growth(sample, high, options)
    request = request_for(options, dtype, request)
    frame = Frame.of(sample)
    rows = frame.observations(sample, dtype)
    dense = (
        len(rows.counts) if sample.slopes or sample.pieces else min(len(rows.counts), MOST_UNPOOLED)
    )
    working = working_bytes(dense, dtype)
    if dense > MOST_UNPOOLED:
        require_memory(working, "round the times, so that more rows are alike")
    static = ("nodes", DEFAULT_NODES), ("kernel", options.kernel)
    program = _with_errors if errors else _without_errors

    def finish(found: Blended) -> Framed:
        count_a_fit()
        return Framed(_in_float64(found), frame, sample, request)

    return Job(program, (rows, request), dtype, static, working, finish)


def _in_float64(found: Blended) -> Blended:
    return jax.tree.map(lambda x: x.astype(float) if x.dtype == np.float32 else x, found)


class Chosen(NamedTuple):
    bandwidth: float
    candidates: Floats  # increasing
    scores: Floats  # NaN where the fit did not converge
    doubt: Doubt | None  # why it should not be trusted


def chosen_bandwidth(sample: Sample, options: Options) -> Chosen:
    """For the paper's estimator."""
    return choice_of(one_member(sample, options), options)


def one_member(sample: Sample, options: Options) -> Framed:
    """The blend's ladder, with the local fits of the options' degree as its one member."""
    request = Request.of("float64", MOST_STEPS, options.fixed_degree)
    solution = blending(sample, _for_choosing(options), request).run()
    if not np.isfinite(solution.found.scores).any():
        remedy = any_of(
            {"a lower degree": options.fixed_degree > 0, "a bandwidth of your own": True}
        )
        raise ValueError(
            "no bandwidth can be chosen, because the fit converged at none of the candidates; "
            f"use {remedy}"
        )
    return solution


def _for_choosing(options: Options) -> Options:
    """In float64, so that `dtype` changes no bandwidth."""
    tol = options.given_tol and max(options.given_tol, _FINEST_TOL)
    return replace(options, dtype="float64", given_tol=tol)


def first_members_choice(solution: Framed, std: float) -> Chosen:
    """From its rungs, for a kernel of this standard deviation."""
    found, frame, sample, _ = solution
    tried = np.flatnonzero(found.steps[0])[::-1]
    candidates = found.bandwidths[0, tried] * (_unit(frame, sample) / std)
    scores = np.where(np.isfinite(found.scores[0]), found.scores[0], np.nan)[tried]
    chosen = weighed_choice(candidates, scores) if np.isfinite(scores).any() else candidates[-1]
    few = sample.n < TUNING.fewest_observations or found.freedoms.max() < TUNING.least_freedom
    return Chosen(float(chosen), candidates, scores, "uninformed" if few else None)


def choice_of(solution: Framed, options: Options) -> Chosen:
    """The paper's estimator does not widen ties, and its grid has to reach every row."""
    sample, std = solution.sample, options.kernel.std
    chosen, candidates, scores, doubt = first_members_choice(solution, std)
    chosen = max(chosen, thinned(sample, options.seed)[0].tie_floor / std)
    if options.grid is None and (finest := finest_bandwidth(sample, chosen, options)) > chosen:
        chosen, doubt = finest, "unresolved"
    return Chosen(float(chosen), candidates, scores, doubt)


def scores_at(candidates: Floats, sample: Sample, options: Options) -> Floats:
    """The ladder's scores of increasing bandwidths; NaN where a fit did not converge."""
    request = Request.of("float64", MOST_STEPS, options.fixed_degree)
    rungs = candidates[::-1] * (options.kernel.std / _unit(Frame.of(sample), sample))
    scores = []
    for first in range(0, len(rungs), BLEND.rungs):
        some = request._replace(bandwidths=pad(rungs[first : first + BLEND.rungs], BLEND.rungs))  # type: ignore[arg-type]
        scores += [*blending(sample, _for_choosing(options), some).run().found.scores[0]]
    found = np.array(scores[: len(rungs)][::-1])
    return np.where(np.isfinite(found), found, np.nan)


def _unit(frame: Frame, sample: Sample) -> float:
    """Of the program's bandwidths. It takes the logs of delays itself, which have no unit."""
    return 1.0 if sample.log and sample.slopes else frame.unit


def thinned(whole: Sample, seed: int) -> tuple[Sample, float]:
    """The distinct rows, or a random part of them if they are very many; and that part's share."""
    if len(whole.counts) <= TUNING.most_rows:
        return whole.merge(), 1.0
    units = whole_units(whole.counts)
    share = 0.95 * TUNING.most_rows / units.sum()
    counts = np.random.default_rng(seed).binomial(units, share) * (whole.counts / units)
    return replace(whole, counts=counts, merged=False)[counts > 0].merge(), float(share)


def whole_units(counts: Floats) -> np.ndarray:
    """Into how many equal parts each row's count is cut, to be dealt out at random."""
    return np.maximum(np.round(np.minimum(counts, 2**60)), 1).astype(np.int64)
