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
    logs, values = _interpolated(candidates, scores)
    if np.isfinite(scores).sum() < 3:
        return float(np.exp(logs[values.argmax()]))
    return float(np.exp(evidence(values) @ logs))


def total_evidence(candidates: Floats, scores: Floats) -> float:
    """The log of the integral of exp(score) over log h, by which whole estimators compare."""
    logs, values = _interpolated(candidates, scores)
    step = logs[1] - logs[0] if len(logs) > 1 else 1.0
    return float(values.max() + np.log(step * np.exp(values - values.max()).sum()))


def _interpolated(candidates: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """Equally spaced log h with scores, since a peak can be narrower than the candidates' gaps."""
    usable = np.isfinite(scores)
    logs, values = np.log(candidates[usable]), scores[usable]
    if len(logs) < 3:
        return logs, values
    from scipy.interpolate import Akima1DInterpolator  # slow to import

    fine = np.linspace(logs[0], logs[-1], 50 * len(logs))
    return fine, Akima1DInterpolator(logs, values)(fine)
