"""Choosing a rate's bandwidth, or checking the user's, and fitting with it."""

from dataclasses import replace

import numpy as np

from icejax.data.columns import Floats
from icejax.data.ties import join_near_ties
from icejax.engine.ladder import Assessment, Ladder, for_scoring
from icejax.engine.solving import report_failure
from icejax.errors import (
    check_range,
    check_spread,
    warn,
)
from icejax.hazard.fitting import MAX_NODES, Rate, RateModel
from icejax.hazard.tuning import TUNING


def estimate(model: RateModel, bandwidth: float | None, name: str) -> tuple[float, Rate, int]:
    """The bandwidth, the rate and the steps taken, having warned of anything doubtful."""
    first, last = model.span
    check_range("the times", first, last, max(np.max(model.events / model.weights), 1))
    check_spread("the times", first, last)
    at_risk = model.weights * (model.right - model.left if model.recurrent else 1)
    for kind, sizes in (("time at risk", at_risk), ("events", model.events[model.events > 0])):
        cause = f"a row holds under a millionth of all the {kind}"
        model.settings.refuse_float32(sizes.min() < 1e-6 * sizes.sum(), cause)
    h = bandwidth or _automatic(model)
    lead = first - model.first_node(h)
    narrower = "use a smaller bandwidth, or start the time at risk nearer to the first event"
    if 0 < last - first < TUNING.cells_over_times * lead / MAX_NODES:
        raise ValueError(
            f"a bandwidth of {h:.3g} is too wide for times from {first:.6g} to {last:.6g}, which "
            f"would be lost on a grid that starts so long before them; {narrower}"
        )
    shorter = "fit a shorter period" if model.recurrent else "censor the latest times"
    if not model.resolves(h):
        least = 2.2 * (last - first) / MAX_NODES / model.kernel.std
        raise ValueError(
            f"a bandwidth of {h:.3g} is too small for times from {first:.6g} to {last:.6g} on the "
            f"largest grid ({MAX_NODES} nodes); use one above {least:.2g}, or {shorter}"
        )
    rate, found = model.solve(h, model.nodes(h, TUNING.cells))
    if not rate.converged:
        remedies = {
            "a larger bandwidth": h * model.kernel.std < last - first,
            "a lower degree": model.degree > 0,
        }
        report_failure(f"the {name}", found, model.settings, remedies)
    if 0 < model.bulk() < 2 * (rate.nodes[1] - rate.nodes[0]):
        warn(
            f"half of the events fall within {model.bulk():.3g} of each other, which a grid that "
            f"runs from {rate.nodes[0]:.6g} to {last:.6g} cannot resolve; "
            f"{narrower if lead > 6 * (last - first) else shorter}"
        )
    model.warn_of_gaps(h)
    return h, rate, int(found.steps)


def _automatic(model: RateModel) -> float:
    model = replace(model, settings=for_scoring(model.settings, TUNING))
    ladder, candidates = Ladder(TUNING), _candidates(model)
    rates, spreads = list[Rate](), list[float]()

    def trial(h: float) -> Assessment:
        rate, _ = model.solve(h, model.nodes(h, TUNING.fewest_cells), rates[-1] if rates else None)
        rates.append(rate)
        found = model.assess(h, rate) if rate.converged else Assessment()
        if model.recurrent and np.isfinite(spread := model.dispersion(rate, found.freedom)):
            spreads.append(spread)
            settled = len(spreads) > 1 and spread > TUNING.settled_dispersion * spreads[-2]
            ladder.dispersion = min(spreads) if settled else 1
        return found

    def enough() -> bool:
        if np.isnan(ladder.shortfall):  # before any success, a narrower kernel may still converge
            return bool(np.isfinite(ladder.scores).any())
        following = model.nodes(candidates.take(len(rates), mode="clip"), TUNING.fewest_cells)
        finer = len(following) > len(rates[-1].nodes)
        return ladder.hopeless() or (finer and ladder.shortfall > TUNING.near_the_peak)

    ladder.walk(candidates, trial, enough)
    return ladder.choice({"a lower degree": model.degree > 0})


def _candidates(model: RateModel) -> Floats:
    """From as wide as the data, down to the resolution that they were recorded with."""
    first, last = model.span
    width = last - first or last - model.entry.min()
    seen = model.recurrent | (model.events > 0)
    gaps = np.diff(np.unique(join_near_ties(np.append(model.left[seen], model.right[seen]))))
    share = TUNING.finest_for_counts if model.recurrent else TUNING.finest_for_times
    finest = max(share * np.median(gaps) if len(gaps) else width / 4, 2.5 * width / MAX_NODES)
    finest = max(finest, model.tie_floor())
    count = 1 + int(np.ceil(np.log(width / finest) / np.log(TUNING.ratio) - 1e-6))
    return np.geomspace(width, finest, count) / model.kernel.std
