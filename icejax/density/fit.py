"""`fit`: the front door."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from icejax.core import monte_carlo
from icejax.core.kernels import Kernel
from icejax.core.precision import precision
from icejax.core.solvers import FixedPoint
from icejax.data.cautions import warn_of_empty_risk_set
from icejax.data.intervals import Intervals, require_intervals
from icejax.data.sample import Sample, prepare
from icejax.density.advice import for_disagreement, for_non_convergence
from icejax.density.automatic import choose
from icejax.density.layout import finest_bandwidth
from icejax.density.members import Member, blend, for_each
from icejax.density.options import Options, check_options
from icejax.density.problem import set_up, solve_once, starting_state
from icejax.density.result import Fit
from icejax.errors import check_positive, warn, warn_unconverged
from icejax.results.curves import Curves


def fit(
    data: Intervals,
    bandwidth: float | str = "auto",
    *,
    degree: int | None = None,
    kernel: str | Kernel = "gaussian",
    support: tuple[float, float] | str = "auto",
    scale: str = "linear",
    grid: Any = None,
    solver: str = "auto",
    tol: float | None = None,
    max_steps: int | None = None,
    init: Any = None,
    quadrature: str = "exact",
    draws: int | None = None,
    seed: int = 0,
    m_step: str = "exact",
    dtype: str = "float64",
) -> Fit:
    """Estimate a smooth density from intervals (Braun, Duchesne & Stafford 2005).

    The estimate is the fixed point of spreading each row's weight over its interval in proportion
    to the density, and then smoothing by local likelihood. A step costs O(n + M^2) on M nodes.

    With neither `bandwidth` nor `degree`, the result blends up to four such estimates, weighted by
    how well each predicts the data. With either, it is the paper's estimator alone.

    A warning says where the curve is further from the rows than sampling noise explains.

    Args:
        bandwidth: h in K(u / h) / h: the Gaussian's standard deviation, or a compact kernel's
            half-width; or `"auto"`.
        degree: Of the local polynomial for the log density: 0, 1 (if left out) or 2.
        kernel: `"gaussian"`, `"epanechnikov"`, `"biweight"`, `"triweight"` or a `Kernel`.
        support: `(lower, upper)`, either infinite. `"auto"` is (0, inf) when no endpoint is
            negative, and else the whole line.
        scale: `"log"` smooths log x, with `bandwidth` in log units. Answers stay in data units.
        grid: A number of nodes up to 4,096, or an equally spaced array (`np.geomspace` for the
            log scale). By default it follows from the data and the bandwidth.
        solver: `"picard"` (the plain iteration), `"newton"`, `"hybrid"`, or `"auto"` for the
            fastest safe method.
        tol: A bound on max |G(f) - f| / max f; 1e-8 in float64 and 1e-5 in float32.
        max_steps: By default 20,000; 100,000 for `"picard"` and 100 for `"newton"`.
        init: A starting density: its values on `grid`, a function of x, or an earlier `Fit`.
        quadrature: `"exact"`; `"nodes"`, the 2005 paper's rule; or the Monte Carlo E-steps
            `"importance"` and `"rejection"`.
        draws: For each row in a Monte Carlo E-step; 100 by default.
        seed: For those draws, and for choosing a bandwidth from very many rows.
        m_step: `"series"` replaces the exact M-step of degree 1 by the paper's expansion.
        dtype: `"float64"` or `"float32"`, to compute in.

    Example:
        >>> import icejax as ice
        >>> fit = ice.fit(ice.Intervals.from_bins([0, 1, 2, 4, 8], [30, 50, 80, 40]), 0.5)
        >>> print(f"{fit.median():.1f} {fit.prob(1, 3):.2f}")
        2.4 0.47
    """
    options = check_options(
        degree=degree,
        kernel=kernel,
        support=support,
        scale=scale,
        grid=grid,
        solver=solver,
        tol=tol,
        max_steps=max_steps,
        init=init,
        quadrature=quadrature,
        draws=draws,
        seed=seed,
        m_step=m_step,
        dtype=dtype,
    )
    sample = prepare(require_intervals(data), options.support, options.scale)
    if not isinstance(bandwidth, str):
        h = check_positive("bandwidth", bandwidth)
        members: tuple[Member, ...] = (Member(options.fixed_degree, h),)
    elif bandwidth == "auto":
        h, members = choose(data, sample, options)
    else:
        raise ValueError(
            f"bandwidth must be a positive number or 'auto', not {bandwidth!r}; "
            "for another rule, use ice.select_bandwidth"
        )
    parts, reports = zip(*for_each(partial(_solve, sample, options), members), strict=True)
    steps = sum(int(report.steps) for report in reports)
    failures = [report for report in reports if not report.converged]
    curves, kept = blend(members, parts, sample), replace(options, init=None)
    result = Fit(data, curves, h, options.fixed_degree, not failures, steps, members, kept)
    warn_of_empty_risk_set(data)
    if failures:
        _report_failure(failures[0], sample, options, h)
    elif options.fixed_degree > 0 and sample.one_sided:
        warn(sample.one_sided)
    else:
        finest = finest_bandwidth(sample, h, options) if options.grid is None else 0.0
        result._check(for_disagreement(sample, options, h, finest, isinstance(bandwidth, str)))
    return result


def _solve(sample: Sample, options: Options, member: Member) -> tuple[Curves, FixedPoint]:
    sample, layout, options = member.arrange(sample, options)
    start = starting_state(layout, options.init)
    with precision(options.dtype):
        problem = set_up(sample, layout, options)
        found = solve_once(problem, member.bandwidth / layout.spacing, start, options)
    return layout.curves(found.value), found


def _report_failure(found: FixedPoint, sample: Sample, options: Options, h: float) -> None:
    if options.quadrature == "rejection" and np.isnan(found.value).any():
        raise ValueError(
            "rejection sampling cannot collect its draws, because a row is too narrow or too "
            f"improbable: each needs a probability above {monte_carlo.LEAST_ACCEPTANCE:g}, and "
            f"above draws / {monte_carlo.MAX_PROPOSALS:,}; use quadrature='importance' or 'exact'"
        )
    broke = bool(found.steps) and not np.isfinite(found.residual)
    remedy = f"try {for_non_convergence(sample, options, h, broke)}"
    warn_unconverged("the fit", int(found.steps), float(found.residual), remedy)
