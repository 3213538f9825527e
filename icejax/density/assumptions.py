"""From `tail=` and `mean=`, a sample and its fitted curve, to a `Completion`."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from icejax.data.columns import Floats
from icejax.data.interpolation import interpolate
from icejax.data.sample import Sample
from icejax.data.ties import distinct_values, nearly_equal
from icejax.density.completion import Completion, KnownMean, Tail, joining, rate_over
from icejax.density.options import Options
from icejax.density.tables import is_table
from icejax.density.tuning import TUNING
from icejax.engine.ladder import evidence
from icejax.errors import DataError
from icejax.results import functionals
from icejax.results.curves import NO_TAIL, Curves

_IMPLAUSIBLE = 6  # standard errors, by which a known mean may not lie outside what the rows allow
_MOST_APART = 3.5  # beyond this, a curve has ended in a plateau or a cliff, and has no last hazard


class _Reading(NamedTuple):
    """The rate over one stretch of a curve."""

    start: float
    log_rate: float
    variance: float


def check_assumptions(sample: Sample, options: Options) -> None:
    """Refuse what can be refused before fitting."""
    edge = _edge(sample)
    if options.tail == "pareto" and sample.tails[1] and edge <= 0:
        raise DataError(
            f"a Pareto tail must start above zero, and this one starts at {edge:g}; "
            "use tail='exponential'"
        )
    if isinstance(options.tail, float) and options.tail <= edge - (
        not sample.tails[1]
    ) * 1e-9 * abs(edge):
        raise DataError(
            f"tail={options.tail:g} is the value by which the distribution has died out, but the "
            f"rows reach {edge:g}; give a larger one"
        )
    if options.mean is None:
        return
    if sample.tails[1] and options.tail is None:
        raise DataError(
            f"mean= needs a shape for the open tail above {edge:g}; pass tail='pareto', "
            "tail='exponential', or the value by which it dies out"
        )
    if sample.tails[0] and not sample.log:
        raise DataError("mean= needs a lower bound, as some rows are open below; pass support=")
    _refuse_implausible(sample, options.mean, options.tail)


def completion_for(sample: Sample, options: Options, curves: Curves) -> Completion | None:
    """None if nothing was stated, or the fit failed."""
    if (options.tail is None and options.mean is None) or not np.isfinite(curves.heights).all():
        return None
    is_open = sample.tails[1] or curves.tail_mass[1] > 0
    edge = float(curves.grid[-1]) if is_open else _edge(sample)
    limit = options.tail if isinstance(options.tail, float) else np.inf
    if is_open and (options.tail is None or limit <= edge):
        raise ValueError(f"the grid leaves an open tail above {edge:g}; leave grid out")
    tail = _tail(sample, options.tail, curves) if is_open and options.tail is not None else None
    # A curve needs a little room in which to die out.
    edge = edge if is_open else min(edge, limit - 0.01 * (edge - float(curves.grid[0])))
    completion = Completion(tail, limit, edge, None)
    if options.mean is None:
        return completion
    return Completion(tail, limit, edge, _known_mean(options.mean, sample, curves, completion))


def completed(completion: Completion | None, curves: Curves) -> Curves:
    """The estimate, or an error if it cannot be given the mean."""
    if completion is None:
        return curves
    found = completion(curves)
    if (mean := completion.mean) and not (
        abs(functionals.mean(found) - mean.value) <= 1e-9 * (mean.reach[1] - mean.reach[0])
    ):
        raise DataError(f"no curve that fits these rows has mean={mean.value:g}; check its units")
    return found


def _edge(sample: Sample) -> float:
    return float(sample.to_data(np.array(sample.extent))[1])


def _refuse_implausible(sample: Sample, mean: float, tail: str | float | None) -> None:
    left, right = sample.to_data(sample.left), sample.to_data(sample.right)
    right, shares = (
        np.minimum(right, tail if isinstance(tail, float) else np.inf),
        sample.counts / sample.n,
    )
    least, most = (left.min(), right.max()) if sample.windows else (shares @ left, shares @ right)
    ends = np.where(np.isfinite(right), right / 2 + left / 2, left)
    spread = np.ptp(ends) or 1.0
    error = spread * np.sqrt(
        shares @ ((ends - shares @ ends) / spread) ** 2 * (1 / sample.n + 1e-4)
    )
    if (
        not max(least - _IMPLAUSIBLE * error, left.min())
        < mean
        < min(most + _IMPLAUSIBLE * error, right.max())
    ):
        raise DataError(
            f"mean={mean:g} cannot be right: the mean of these rows lies from {least:.6g} to "
            f"{most:.6g}; check its units"
        )


def _tail(sample: Sample, shape: str | float, curves: Curves) -> Tail:
    edge, pareto = float(curves.grid[-1]), shape == "pareto"
    least = min(NO_TAIL, 0.01 / sample.n)
    ends = sample.to_data(distinct_values(sample.left, sample.right))
    readings = _readings(sample, curves, pareto, ends if is_table(sample) else ends[:0])
    last, *earlier = islice(readings, 2)
    # A rate that is still changing, by more than noise, will not stay at its last value.
    drift = growth = 0.0
    for before in earlier:
        change, noise = last.log_rate - before.log_rate, last.variance + before.variance
        drift = change * max(1 - noise / (change**2 or 1), 0)
        growth = drift / ((edge - before.start) / 2)
    if pareto:
        weight, shift, doubt = _shrunk(last, TUNING.exponent_drift * drift)
    else:
        weight, shift, doubt = 1.0, 0.0, drift
        # How far the curve's own last hazard is from the reading, in logs.
        own = curves.pdf(curves.grid[-1:])[0] / max(curves.tail_mass[1], least)
        apart = float(np.clip(np.log(max(own, 1e-300)) - last.log_rate, -_MOST_APART, _MOST_APART))
        if shape != "exponential":
            # Carried on to the edge, the reading falls short by about as much as that overshoots.
            carried = growth * (edge - last.start) / 2
            shift, doubt = carried + float(np.clip(apart - carried, -1, 1)) / 2, 0.0
        if not is_table(sample):  # with no wide bin to bend in, the tail goes to meet the curve
            met = float(np.clip(shift, apart - TUNING.slack, apart + TUNING.slack))
            shift, doubt = met, float(np.hypot(doubt, (met - shift) / 2))
    join = _join(sample, curves, ends)
    ending = max(float(curves.heights[-1] / joining(curves, join)[2][0]), 1e-30)
    doubt = float(np.hypot(doubt, TUNING.least_doubt))
    return Tail(shape, edge, last.start, join, ending, weight, shift, doubt, least)


def _join(sample: Sample, curves: Curves, ends: Floats) -> float:
    """From where the data say little of the shape: the last row's end, or the last few values."""
    (first, edge), (below, above) = curves.grid[[0, -1]], curves.tail_mass
    (few,) = curves.ppf(np.array([max(1 - above - TUNING.joined_values / sample.n, below)]))
    last_end = ends.max(where=_short_of(ends, edge), initial=first)
    return float(min(last_end, max(few, edge - TUNING.stretch * (edge - first))))


def _readings(sample: Sample, curves: Curves, log: bool, ends: Floats) -> Iterator[_Reading]:
    """From the edge down, each long enough to hold some events. A table's start at its `ends`."""
    grid, levels, closed = curves.grid, curves.cdf(curves.grid), np.isfinite(sample.right)
    low, high = interpolate(sample.to_data(np.array([sample.left, sample.right])), grid, levels)

    def events(start: float, stop: float) -> float:
        first, last = interpolate(np.array([start, stop]), grid, levels)
        shares = (high.clip(first, last) - low.clip(first, last)) / np.maximum(high - low, 1e-12)
        return float(
            sample.counts @ (closed * np.where((low >= first) & (high <= last), 1, shares))
        )

    stop = float(grid[-1])
    lowest = float(interpolate(levels[0] + 1e-3 * np.ptp(levels), levels, grid))
    lowest = min(lowest, grid[-2])
    lowest = max(lowest, stop / 100) if log else lowest
    length = (stop - lowest) * (TUNING.table_stretch if len(ends) else TUNING.stretch)
    while stop > lowest:
        starts = ends[(ends >= lowest) & _short_of(ends, stop)]
        for span in (TUNING.pareto_stretch if log else length) * 1.3 ** np.arange(16):
            start = max(stop * np.exp(-span) if log else stop - span, lowest)
            start = float(starts[np.abs(starts - start).argmin()] if len(starts) else start)
            if (seen := events(start, stop)) >= TUNING.stretch_events:
                break
        (rate,) = rate_over(curves, start, stop, log)
        yield _Reading(start, float(np.log(rate)), 1 / max(seen, 1))
        stop = start


def _short_of(values: Floats, end: float) -> np.ndarray:
    return (values < end) & ~nearly_equal(values, np.full_like(values, end))


def _shrunk(read: _Reading, drift: float) -> tuple[float, float, float]:
    """A Pareto exponent's weight, shift and doubt: its posterior, under a mixture of two priors.

    Most tails are near the typical exponent. The wide prior lets clear evidence overrule that.
    """
    typical, noise = np.log(TUNING.exponent), read.variance + drift**2
    spreads, shares = np.array(TUNING.exponent_spreads) ** 2, np.array(TUNING.exponent_shares)
    gap, total = read.log_rate - typical, spreads + noise
    chances = evidence(np.log(shares) - (np.log(total) + gap**2 / total) / 2)
    weights = spreads / total
    weight = float(chances @ weights)
    variance = chances @ (weights * noise + ((weights - weight) * gap) ** 2)
    # The reading's own noise reaches the limits by way of the curve.
    return (
        weight,
        (1 - weight) * typical,
        float(np.sqrt(max(variance - weight**2 * read.variance, 0))),
    )


def _known_mean(mean: float, sample: Sample, curves: Curves, free: Completion) -> KnownMean:
    """The curve and the tail each move in proportion to the variance of their part of the mean."""
    below, above = curves.tail_mass
    x = curves.ppf(below + (1 - below - above) * np.r_[1e-4, 1 - 1e-4, np.linspace(0.01, 0.99, 50)])
    low, high = x[0], curves.grid[-1] if free.tail else x[1]
    spread = (high - low) * float(np.std(x[2:] / (high - low)))
    share = np.sqrt(1 / sample.n + TUNING.least_tilt**2)
    excess = 0.0
    if tail := free.tail:
        pareto, (rate,) = tail.shape == "pareto", tail.rate(curves, np.zeros(1))
        excess = above * (tail.edge / max(rate - 1, 0.1) if pareto else 1 / rate)
    total = np.hypot(share * spread, TUNING.excess_doubt * excess)
    thickening = TUNING.excess_doubt**2 * excess / total
    return KnownMean(mean, (float(low), float(high)), float(share**2 / total), float(thickening))
