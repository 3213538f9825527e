"""The automatic bandwidth of a regression."""

import numpy as np

from icejax.data.columns import Floats
from icejax.engine.ladder import weighted_choice
from icejax.regression.design import FEWEST_PER_BANDWIDTH, SIZES, Nodes
from icejax.regression.families import GAUSSIAN
from icejax.regression.fitting import RegressionModel

PENALTY = 1.25  # for each degree of freedom; Akaike's 1 undersmooths badly on some samples

_WIDEST = 1.0  # of the covariate's range: the fit is then all but one line
_RATIO = 1.4  # between candidates
_BATCH = 2
_HOPELESS = 6.0  # a score this far below the best gets next to no weight
_SCORING_STEPS = 300


def choose_bandwidth(model: RegressionModel) -> float:
    """The mean of log h under exp(score), as a share of the covariate's range.

    Candidates fall from the whole range, on finer nodes as they need them, until their scores do.
    """
    candidates, scores = np.empty(0), np.empty(0)
    widest = _WIDEST
    for size in SIZES[::2]:
        layout = model.design.layout(size)
        narrowest = FEWEST_PER_BANDWIDTH * layout.spacing or np.median(np.diff(layout.nodes)) / 2
        count = int(np.log(widest / narrowest) / np.log(_RATIO) + 1e-6) + 1
        ladder = widest / _RATIO ** np.arange(count)
        # Scores on different nodes differ a little, so finer nodes score their rivals afresh.
        candidates, scores = ladder[:0], scores[:0]
        for start in range(0, count, _BATCH):
            batch = ladder[start : start + _BATCH]
            candidates = np.append(candidates, batch)
            scores = np.append(scores, score(model, layout, batch))
            if candidates[-1] < 0.03 and _past_the_peak(scores):
                break
        if layout.spacing == 0 or scores.argmax() < len(scores) - 1 or scores.max() == -np.inf:
            break
        widest = candidates[max(len(candidates) - 5, 0)]
    if not np.isfinite(scores).any():
        return _WIDEST
    # Whether a hopelessly narrow candidate converged in time hangs on rounding, so it gets no say.
    last = max(np.flatnonzero(scores > scores.max() - 2 * _HOPELESS)[-1], scores.argmax() + 2)
    return weighted_choice(candidates[last::-1], scores[last::-1])


def _past_the_peak(scores: Floats) -> bool:
    return bool(scores[-1] <= scores[-2] < scores.max() - _HOPELESS)


def score(model: RegressionModel, layout: Nodes, bandwidths: Floats) -> Floats:
    """The log-likelihood less a penalty on the effective degrees of freedom."""
    found = model.solve(layout, bandwidths, max_steps=_SCORING_STEPS, with_edf=True)
    log_likelihood, edf = found.log_likelihood, found.edf
    usable = (found.residual < 1e-4) & (edf > 0) & np.isfinite(log_likelihood)
    if model.fit.family == GAUSSIAN:
        # Hurvich, Simonoff & Tsai's correction: near interpolation sigma vanishes, and repeating
        # a row does nothing to stop that.
        rows = np.minimum(model.sample.weights, 1).sum()
        usable &= edf + 2 < rows
        if model.sample.censored_response:
            # A freer curve threads the intervals, and where its sigma stalls hangs on rounding.
            usable &= edf < 2 + rows / 3
        edf = (edf + 1) * rows / np.where(usable, rows - edf - 2, 1)
    return np.where(usable, log_likelihood - PENALTY * edf, -np.inf)
