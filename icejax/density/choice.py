"""From a bandwidth criterion's scores to one bandwidth."""

import numpy as np

from icejax.data.columns import Floats


def evidence(scores: Floats) -> Floats:
    """Weights that sum to one, in proportion to exp(score). A NaN score gets none."""
    usable = np.where(np.isnan(scores), -np.inf, scores)
    weights = np.exp(usable - usable.max())
    return weights / weights.sum()


def weighted_choice(candidates: Floats, scores: Floats) -> float:
    """The mean of log h under exp(score), for scores on the scale of a log-likelihood.

    It varies less from sample to sample than the best candidate does. Candidates must increase.
    """
    usable = np.isfinite(scores)
    logs, values = np.log(candidates[usable]), scores[usable]
    if len(logs) < 3:
        return float(np.exp(logs[values.argmax()]))
    # With much data the peak is narrower than the gaps between candidates.
    from scipy.interpolate import Akima1DInterpolator

    fine = np.linspace(logs[0], logs[-1], 50 * len(logs))
    return float(np.exp(evidence(Akima1DInterpolator(logs, values)(fine)) @ fine))
