"""`regress`: local regression on intervals."""

from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from icejax.data.columns import Floats
from icejax.data.intervals import Intervals
from icejax.engine.buckets import pad
from icejax.errors import DataError, any_of, check_choice, check_positive, warn, warn_unconverged
from icejax.regression.bandwidth import choose_bandwidth
from icejax.regression.curves import REACH, RegressionCurves
from icejax.regression.design import FEWEST_PER_BANDWIDTH, Design, Nodes
from icejax.regression.families import FAMILIES
from icejax.regression.fitting import RegressionModel
from icejax.regression.local_fit import LocalFit
from icejax.regression.result import Regression
from icejax.regression.rows import as_intervals, as_trials, merged_sample, response_scale

_WORST_BLUR = 0.5


def regress(
    x: ArrayLike | Intervals,
    y: ArrayLike | Intervals,
    bandwidth: float | str = "auto",
    *,
    degree: int = 1,
    family: str = "gaussian",
    trials: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    m_step: str = "exact",
) -> Regression:
    """Estimate the mean of y as a smooth function of x, where either or both are intervals.

    At each point t, a polynomial p on the link's scale maximises

        sum_i w_i E[ K((X_i - t) / h) loglik(Y_i, p(X_i - t)) | row i's intervals ]

    and the curve is p(0). A censored Y_i is averaged under the current curve, and the two steps
    are iterated to a fixed point. A censored X_i is averaged under the density `ice.fit(x)`, which
    flattens the curve by about the share of x's variance that lies within the intervals. A step
    costs O(n + M^2) on M nodes, from 128 to 2,048. See Duchesne & Stafford (2001), section 7.

    Args:
        x: The covariate: numbers, or `Intervals`.
        y: The response: numbers, or `Intervals`. For counts, (2, 5] is 3, 4 or 5, unless the
            intervals have `closed="both"`.
        bandwidth: The Gaussian kernel's standard deviation h, in x's units, or `"auto"`.
        degree: 0 for a local constant, 1 for a local line.
        family: `"gaussian"`, `"poisson"` (log link) or `"binomial"` (logit link).
        trials: For the binomial family, the trials behind each row's successes; 1 if left out.
        weights: Counts: a weight of 3 is three rows. `x` or `y` may carry them instead.
        m_step: `"exact"`, or `"series"` for a closed form whose error is of order h^4 away from
            the ends of the data. They are the same at degree 0.

    Example:
        >>> import icejax as ice
        >>> y = ice.Intervals([0, 2, 1, 4, 3, 5], [1, 3, 2, 5, 4, 6])
        >>> curve = ice.regress([1, 2, 3, 4, 5, 6], y, 2.0)
        >>> round(float(curve.predict(3.5)), 2)
        3.0
    """
    check_choice("degree", degree, (0, 1))
    check_choice("family", family, FAMILIES)
    check_choice("m_step", m_step, ("exact", "series"))
    if isinstance(bandwidth, str) and bandwidth != "auto":
        raise ValueError(f"bandwidth must be a positive number or 'auto', not {bandwidth!r}")
    given = None if isinstance(bandwidth, str) else check_positive("bandwidth", bandwidth)
    x, y = as_intervals(x, y, weights)
    sizes = as_trials(trials, family, len(y))
    sample = merged_sample(x, y, family, sizes)
    if given is None and sample.weights.sum() < 2 - 1e-9:
        raise DataError(
            f"the weights stand for n={sample.weights.sum():g} observations, too few to choose a "
            "bandwidth; if they are shares, multiply them by the sample size"
        )
    scale = response_scale(sample, family)
    design = Design.of(sample, x)
    fit = LocalFit(FAMILIES[family], int(degree), m_step == "series" and degree == 1)
    model = RegressionModel(sample, design, fit, *scale)

    width = choose_bandwidth(model) * design.span if given is None else given
    share = min(width / design.span, 1e8)
    layout = _layout(design, share)
    found = jax.tree.map(lambda lanes: lanes[0], model.solve(layout, np.array([share])))
    nodes, blur = pad(layout.nodes, layout.size), design.blur(sample.weights)
    remedy = any_of({"a larger bandwidth": share < 1, "degree=0": degree > 0})
    _report(found, design.origin + design.span * nodes, blur, remedy)
    curves = RegressionCurves(
        fit,
        nodes,
        found.mass,
        found.means,
        share,
        x_scale=(design.origin, design.span),
        y_scale=(model.centre, model.unit),
        occupied=nodes[found.mass > 0],
        reach=REACH * share,
    )
    return Regression(
        bandwidth=width,
        sigma=float(found.sigma * model.unit) if family == "gaussian" else None,
        converged=bool(found.converged) and getattr(design.distribution, "converged", True),
        steps=int(found.steps),
        _x=x,
        _y=y,
        _trials=sizes,
        _blur=blur,
        _model=model,
        _curves=curves,
    )


def _layout(design: Design, share: float) -> Nodes:
    layout = design.layout_for(share)
    least = max(FEWEST_PER_BANDWIDTH * layout.spacing, 1e-12)
    if share < least * (1 - 1e-5):
        raise ValueError(
            f"bandwidth {share * design.span:.3g} is too small for {layout.size:,} nodes over "
            f"x's range of {design.span:.3g}; use {1.01 * least * design.span:.3g} or more, "
            "or fit parts of the range apart"
        )
    return layout


def _report(found: Any, nodes: Floats, blur: float, remedy: str) -> None:
    """Warn of whatever makes the curve less than it seems."""
    if not found.converged:
        cause = (
            "y's intervals may not pin the curve down, as when one line passes through them all or "
            "a long run of them is open-ended"
        )
        warn_unconverged(
            "the regression", int(found.steps), float(found.residual), f"{cause}; try {remedy}"
        )
    elif (vague := nodes[found.vague]).size:
        warn(
            f"the responses' intervals barely constrain the curve at some x from {vague[0]:.4g} "
            f"to {vague[-1]:.4g}, where it is an extrapolation; do not rely on it there"
        )
    if blur > _WORST_BLUR:
        warn(
            f"{blur:.0%} of x's variance lies within its intervals, so the curve's slopes are "
            "too flat by about that share; read it as a trend, not as the size of the effect"
        )
