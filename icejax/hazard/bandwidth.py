"""The automatic bandwidth of an intensity."""

from dataclasses import replace

import numpy as np

from icejax.data.columns import Floats
from icejax.data.ties import join_near_ties
from icejax.engine.ladder import Assessment, Ladder, for_scoring
from icejax.hazard.fitting import MAX_NODES, Rate, RateModel
from icejax.hazard.tuning import TUNING


def choose_bandwidth(model: RateModel) -> float:
    model = replace(model, settings=for_scoring(model.settings, TUNING))
    ladder, candidates = Ladder(TUNING), _candidates(model)
    rates, spreads = list[Rate](), list[float]()

    def trial(h: float) -> Assessment:
        rate = model.solve(h, model.nodes(h, TUNING.fewest_cells), rates[-1] if rates else None)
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
