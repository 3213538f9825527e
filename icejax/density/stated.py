"""What a fit's summary says once a tail or a mean has been stated."""

import numpy as np

from icejax.data.columns import Floats
from icejax.density.completed_errors import CompletedUncertainty
from icejax.density.completion import Completion, Tail
from icejax.results import functionals
from icejax.results.curves import Curves
from icejax.results.tailed import TailedCurves
from icejax.results.wording import located, with_limits


def tail_line(tail: Tail, curves: Curves) -> str:
    shape = f"dying out by {curves.grid[-1]:.6g}"
    if isinstance(curves, TailedCurves):
        kind = "a Pareto tail with exponent" if curves.pareto else "an exponential tail with rate"
        shape = f"{kind} {curves.rate[0]:.3g}"
    (mass,) = curves.sf(np.array([tail.edge]))
    return f"{100 * mass:.3g}% lies above {tail.edge:.6g}, extrapolated as {shape}"


def moment_lines(
    completion: Completion, curves: Curves, errors: CompletedUncertainty | None, gini: bool
) -> dict[str, str]:
    """The mean and perhaps the Gini index, with limits if there are `errors`."""
    estimate, *limits = mean_and_gini(curves, errors if gini or not completion.mean else None, gini)
    if np.isinf(estimate[0]):
        return {"mean": "infinite, because the tail's exponent is not above 1"}
    texts = [located(value, None, 4) for value in estimate]
    if limits:
        rows = zip(estimate, *limits, ("95% limits ", ""), strict=True)
        texts = [with_limits(*row, ends=None, name=name) for *row, name in rows]
    if completion.mean:
        texts[0] = f"{located(completion.mean.value, None, 8)}, as given"
    lines = zip(("mean", "Gini index"), texts, estimate, strict=True)
    return {name: text for name, text, value in lines if np.isfinite(value)}


def mean_and_gini(curves: Curves, errors: object, gini: bool = True) -> Floats:
    """A row of the two, and with the `errors` of a completion a row for each 95% limit."""

    def ask(curves: Curves) -> Floats:
        mean = functionals.mean(curves)
        # As a Pareto exponent falls to 1, the index rises to 1.
        index = np.where(np.isinf(mean), 1, functionals.gini(curves)) if gini else mean * np.nan
        return np.stack([mean, index], axis=-1)

    estimate = ask(curves)
    if np.isinf(estimate[0]):
        return np.array([[np.inf, np.nan]])
    if not isinstance(errors, CompletedUncertainty):
        return estimate[None]
    limits = errors.percentiles(ask, estimate, 0.95)
    limits = functionals.allowing_for_lower_tail(curves, limits, estimate[0], np.inf)
    return np.vstack([estimate, limits])
