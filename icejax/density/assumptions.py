"""From `tail=` and `mean=`, a sample and its fitted curve, to a `Completion`."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from icejax.data.columns import Floats
from icejax.data.interpolation import interpolate
from icejax.data.sample import Sample
from icejax.data.ties import distinct_values
from icejax.density.completion import Completion, KnownMean, Tail, rate_over
from icejax.density.options import Options
from icejax.density.tables import is_table
from icejax.density.tuning import TUNING
from icejax.engine.ladder import evidence
from icejax.errors import DataError
from icejax.results import functionals
from icejax.results.curves import NO_TAIL, Curves

_IMPLAUSIBLE = 6  # standard errors, by which a known mean may not lie outside what the rows allow


class _Reading(NamedTuple):
    """The rate over one stretch of a curve."""

    start: float
    stop: float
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
    ends = sample.to_data(distinct_values(sample.left, sample.right)) if is_table(sample) else None
    last, *earlier = islice(_readings(sample, curves, pareto, ends), 2)
    # A rate that is still changing, by more than noise, will not stay at its last value.
    drift = growth = 0.0
    for before in earlier:
        change, noise = last.log_rate - before.log_rate, last.variance + before.variance
        drift = change * max(1 - noise / (change**2 or 1), 0)
        growth = drift / ((edge - before.start) / 2)
    if pareto:
        weight, shift, doubt = _shrunk(last, TUNING.exponent_drift * drift)
    elif shape == "exponential":
        weight, shift, doubt = 1.0, 0.0, drift
    else:  # the hazard is carried on from the middle of the stretch to the edge
        weight, shift, doubt = 1.0, growth * (edge - last.start) / 2, 0.0
    join = (
        last.start
        if ends is None
        else float(ends.max(where=ends < edge - 1e-9 * (edge - last.start), initial=last.start))
    )
    doubt, least = float(np.hypot(doubt, TUNING.least_doubt)), min(NO_TAIL, 0.01 / sample.n)
    return Tail(shape, edge, last.start, join, weight, shift, doubt, least)


def _readings(sample: Sample, curves: Curves, log: bool, ends: Floats | None) -> Iterator[_Reading]:
    """From the edge down, each long enough to hold some events. A table's start at its `ends`."""
    grid, levels = curves.grid, curves.cdf(curves.grid)
    stop, closed = float(grid[-1]), np.isfinite(sample.right)
    low, high = (
        interpolate(sample.to_data(e[closed]), grid, levels) for e in (sample.left, sample.right)
    )
    lowest = float(interpolate(levels[0] + 1e-3 * np.ptp(levels), levels, grid))
    lowest = max(lowest, stop / 100) if log else lowest

    def events(start: float, stop: float) -> float:
        first, last = interpolate(np.array([start, stop]), grid, levels)
        shares = (high.clip(first, last) - low.clip(first, last)) / np.maximum(high - low, 1e-12)
        inside = (low >= first) & (high <= last)
        return float(sample.counts[closed] @ np.where(inside, 1, shares))

    length = TUNING.pareto_stretch if log else TUNING.stretch * (stop - lowest)
    # More events steady the reading, at the cost of reaching further from the edge.
    enough = max(TUNING.stretch_events, 0 if log else sample.counts[closed].sum() ** (2 / 3))
    while stop > lowest:
        for span in length * 1.3 ** np.arange(16):
            start = max(stop * np.exp(-span) if log else stop - span, lowest)
            if ends is not None and len(
                below := ends[(ends >= lowest) & (ends < stop * (1 - 1e-12 * np.sign(stop)))]
            ):
                start = below[np.abs(below - start).argmin()]
            if (seen := events(start, stop)) >= enough:
                break
        (rate,) = rate_over(curves, start, stop, log)
        yield _Reading(float(start), stop, float(np.log(rate)), 1 / max(seen, 1))
        stop = start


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
