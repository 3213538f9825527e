"""Choosing a rate's bandwidth, or checking the user's, and fitting with it."""

from dataclasses import replace

import numpy as np

from icejax.data.ties import join_near_ties
from icejax.engine.ladder import weighted_choice
from icejax.errors import DataError, any_of, check_positive, check_range, warn, warn_unconverged
from icejax.hazard.fitting import MAX_NODES, Assessment, Rate, RateModel

_RATIO = 1.5  # between candidates
_NEAR_THE_PEAK = 1
_HOPELESS = 30  # a score this far below the best ends the search
_SEARCH_TOL, _SEARCH_STEPS = 1e-4, 300
_SEARCH_CELLS, _FIT_CELLS = 2, 4  # per standard deviation of the kernel
_FEWEST_CELLS = 16  # over the times, however far before them the kernel makes the grid start
_LEAST_SPARE_ROWS = 10  # beyond the fit's degrees of freedom, to estimate a dispersion from


def estimate(problem: RateModel, bandwidth: float | str, name: str) -> tuple[float, Rate]:
    """The bandwidth and the rate, having warned of anything doubtful about them."""
    first, last = problem.span
    check_range("the times", first, last, max(np.max(problem.events / problem.weights), 1))
    if 0 < last - first < 1e-11 * abs(last):
        raise DataError(
            "the times' spread is too small beside their distance from zero for floating point; "
            "subtract an origin from every time"
        )
    if isinstance(bandwidth, str):
        if bandwidth != "auto":
            raise ValueError(f"bandwidth must be a positive number or 'auto', not {bandwidth!r}")
        bandwidth = _automatic(problem)
    h = check_positive("bandwidth", bandwidth)
    lead = first - problem.first_node(h)
    narrower = "use a smaller bandwidth, or start the time at risk nearer to the first event"
    if 0 < last - first < _FEWEST_CELLS * lead / MAX_NODES:
        raise ValueError(
            f"a bandwidth of {h:.3g} is too wide for times from {first:.6g} to {last:.6g}, which "
            f"would be lost on a grid that starts so long before them; {narrower}"
        )
    shorter = "fit a shorter period" if problem.recurrent else "censor the latest times"
    if not problem.resolves(h):
        least = 2.2 * (last - first) / MAX_NODES / problem.kernel.std
        raise ValueError(
            f"a bandwidth of {h:.3g} is too small for times from {first:.6g} to {last:.6g} on the "
            f"largest grid ({MAX_NODES} nodes); use one above {least:.2g}, or {shorter}"
        )
    rate = problem.solve(h, problem.nodes(h, _FIT_CELLS))
    if not rate.converged:
        remedies = {
            "a larger bandwidth": h * problem.kernel.std < last - first,
            "a lower degree": problem.degree > 0,
            "more max_steps": bool(np.isfinite(rate.residual)),
        }
        warn_unconverged(f"the {name}", rate.steps, rate.residual, f"use {any_of(remedies)}")
    if 0 < problem.bulk() < 2 * (rate.nodes[1] - rate.nodes[0]):
        warn(
            f"half of the events fall within {problem.bulk():.3g} of each other, which a grid that "
            f"runs from {rate.nodes[0]:.6g} to {last:.6g} cannot resolve; "
            f"{narrower if lead > 6 * (last - first) else shorter}"
        )
    problem.warn_of_gaps(h)
    return h, rate


def dispersion(problem: RateModel, assessment: Assessment) -> float:
    """The counts' variance over their mean, or infinity if too few rows are spare to tell."""
    rows, weights = problem.weights.sum(), problem.weights
    spare = rows - assessment.degrees_of_freedom
    if not spare >= _LEAST_SPARE_ROWS:
        return np.inf
    # A ratio of sums, since Pearson's sum of ratios is at the mercy of tiny expected counts.
    squares = weights @ (problem.events / weights - assessment.expected) ** 2
    ratio = squares / problem.events.sum() * rows / spare
    # Poisson counts would give up to this much by chance.
    return float(ratio) if ratio > 1 + 2 * np.sqrt(2 / spare) else 1.0


def _automatic(problem: RateModel) -> float:
    """The mean of log h under exp(log-likelihood / dispersion - 2 * degrees of freedom)."""
    problem = replace(problem, tol=_SEARCH_TOL, max_steps=_SEARCH_STEPS)
    tried: list[float] = []
    found: list[Assessment] = []
    spreads: list[float] = []
    rate = None

    def scores() -> np.ndarray:
        # A dispersion that still falls as the fit tightens is only lack of fit.
        settled = len(spreads) > 1 and spreads[-1] > 0.8 * spreads[-2]
        scale = min(spreads) if settled else 1
        return np.array([a.log_likelihood / scale - 2 * a.degrees_of_freedom for a in found])

    def shortfall() -> float:
        return float(scores().max() - scores()[-1])

    for h in _candidates(problem):
        nodes = problem.nodes(h, _SEARCH_CELLS)
        # A finer grid must be compiled, so it is tried only while the scores are near their best.
        if rate and found and len(nodes) > len(rate.nodes) and shortfall() > _NEAR_THE_PEAK:
            break
        rate = problem.solve(h, nodes, rate)
        assessment = problem.assess(h, rate)
        if not (rate.converged and np.isfinite(assessment[:2]).all()):
            if found:
                break
            continue
        tried.append(h)
        found.append(assessment)
        if problem.recurrent and np.isfinite(spread := dispersion(problem, assessment)):
            spreads.append(spread)
        if shortfall() > _HOPELESS:
            break
    if not found:
        remedy = any_of({"bandwidth=": True, "a lower degree": problem.degree > 0})
        raise DataError(
            f"no bandwidth could be chosen, because no trial fit converged; pass {remedy}"
        )
    return weighted_choice(np.array(tried[::-1]), scores()[::-1])


def _candidates(problem: RateModel) -> list[float]:
    """From as wide as the data, down to the resolution that they were recorded with."""
    first, last = problem.span
    width = last - first or last - problem.entry.min()
    seen = problem.recurrent | (problem.events > 0)
    gaps = np.diff(np.unique(join_near_ties(np.append(problem.left[seen], problem.right[seen]))))
    # Below these, rounded times' likelihood grows without limit, and windows' stops changing.
    share = 0.25 if problem.recurrent else 0.6
    finest = max(share * np.median(gaps) if len(gaps) else width / 4, 2.5 * width / MAX_NODES)
    finest = max(finest, problem.tie_floor())
    count = 1 + int(np.ceil(np.log(width / finest) / np.log(_RATIO) - 1e-6))
    return list(np.geomspace(width, finest, count) / problem.kernel.std)
