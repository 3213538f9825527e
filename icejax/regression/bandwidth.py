"""The automatic bandwidth of a regression."""

from dataclasses import replace
from functools import partial

import numpy as np

from icejax.engine.ladder import Ladder, Trials, attempt, for_scoring, weighed_choice
from icejax.regression.design import SIZES
from icejax.regression.families import GAUSSIAN
from icejax.regression.fitting import RegressionModel
from icejax.regression.tuning import TUNING


def choose_bandwidth(model: RegressionModel) -> float:
    """The ladder's choice, as a share of the covariate's range.

    Candidates fall from the whole range, on finer nodes as they need them, until their scores do.
    """
    model = replace(model, settings=for_scoring(model.settings, TUNING))
    ladder = Ladder(TUNING, partial(_charged, model))
    lenient = partial(attempt, usable=TUNING.usable_residual)

    def past_the_peak() -> bool:
        near = ladder.scores[-2:] >= np.fmax.reduce(ladder.scores) - TUNING.hopeless
        return min(ladder.tried) < TUNING.always_tried and not near.any()

    for size in SIZES[::2]:
        layout = model.design.layout(size)
        narrowest = TUNING.fewest_cells * layout.spacing or np.median(np.diff(layout.nodes)) / 2
        rungs = ladder.rungs(min(ladder.tried, default=TUNING.widest), narrowest)
        trial = Trials(model.set_up(layout), model.settings, method=lenient)
        ladder.walk(rungs, trial, past_the_peak)
        if layout.spacing == 0 or ladder.shortfall != 0:
            break
    candidates, scores = ladder.increasing()
    if np.isnan(scores).all():
        return TUNING.widest
    # Whether a hopelessly narrow candidate converged in time hangs on rounding, so it gets no say.
    first = np.flatnonzero(scores > np.nanmax(scores) - 2 * TUNING.hopeless)[0]
    first = max(min(first, np.nanargmax(scores) - 2), 0)
    return weighed_choice(candidates[first:], scores[first:])


def _charged(model: RegressionModel, freedom: float) -> float:
    """The degrees of freedom to penalise, or NaN for a fit whose likelihood means nothing."""
    if model.fit.family != GAUSSIAN:
        return freedom if freedom > 0 else np.nan
    # Hurvich, Simonoff & Tsai's correction, because sigma vanishes as the curve comes to pass
    # through every row. Repeating a row does nothing to stop that, so each counts at most once.
    rows = np.minimum(model.sample.weights, 1).sum()
    # A curve can pass through intervals with far less freedom. Sigma then falls towards zero, and
    # the likelihood tells only where the solver happened to stop.
    most = min(rows - 2, 2 + rows / 3) if model.sample.censored_response else rows - 2
    return (freedom + 1) * rows / (rows - freedom - 2) if 0 < freedom < most else np.nan
