"""`fit`: the front door."""

from dataclasses import replace
from inspect import unwrap
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from icejax.core import monte_carlo
from icejax.core.kernels import Kernel
from icejax.data.cautions import warn_of_empty_risk_set
from icejax.data.intervals import Intervals, require_intervals
from icejax.data.sample import Sample, Support, prepare
from icejax.density.advice import for_disagreement
from icejax.density.assumptions import check_assumptions, completed, completion_for
from icejax.density.automatic import choose, may_blend
from icejax.density.layout import OnGrid, finest_bandwidth
from icejax.density.members import Member, blend
from icejax.density.options import Options, Start, check_options
from icejax.density.problem import setting_up
from icejax.density.result import Fit
from icejax.engine.progress import shows_progress
from icejax.engine.solving import Solved, report_failure, solving
from icejax.engine.tasks import Task, run
from icejax.errors import check_bandwidth, warn
from icejax.results.curves import Curves


@shows_progress
def fit(
    data: Intervals,
    bandwidth: float | str = "auto",
    *,
    degree: int | None = None,
    kernel: str | Kernel = "gaussian",
    support: Support = "auto",
    scale: str = "linear",
    grid: ArrayLike | None = None,
    solver: str = "auto",
    tol: float | None = None,
    max_steps: int | None = None,
    init: Start | None = None,
    quadrature: str = "exact",
    draws: int | None = None,
    seed: int = 0,
    m_step: str = "exact",
    dtype: str = "float64",
    tail: str | float | None = None,
    mean: float | None = None,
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
        tail: The shape to assume for the mass beyond the last finite endpoint: `"exponential"`,
            `"pareto"`, or the value by which it has died out. Without one, an open tail leaves
            the mean unknown.
        mean: A known mean, which the fit then has exactly. Open rows need a `tail` with it.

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
        tail=tail,
        mean=mean,
    )
    return run(fitting(require_intervals(data, delays=True), check_bandwidth(bandwidth), options))


def fitting(data: Intervals, bandwidth: float | None, options: Options) -> Task[Fit]:
    """`fit`, with its arguments checked. A bandwidth of None is chosen from the data."""
    sample = prepare(data, options.support, options.scale)
    check_assumptions(sample, options)
    if bandwidth is None:
        h, starts = yield from choose(data, sample, options)
    else:
        h, starts = bandwidth, {Member(options.fixed_degree, bandwidth): None}
    members = tuple(starts)
    blended = bandwidth is None and may_blend(options)
    solved = yield [_solving(sample, options, *start, blended) for start in starts.items()]
    parts, reports = zip(*solved, strict=True)
    steps = sum(int(report.steps) for report in reports)
    failures = [report for report in reports if not report.converged]
    curves, kept = blend(members, parts, sample), replace(options, init=None)
    completion = completion_for(sample, options, curves)
    curves, degree = completed(completion, curves), options.fixed_degree
    result = Fit(data, curves, h, degree, not failures, steps, members, kept, completion)
    warn_of_empty_risk_set(data)
    if failures:
        _report_failure(failures[0], sample, options, h)
    elif options.fixed_degree > 0 and sample.one_sided:
        warn(sample.one_sided)
    else:
        finest = finest_bandwidth(sample, h, options) if options.grid is None else 0.0
        result._check(for_disagreement(sample, options, h, finest, bandwidth is None))
    return result


def fit_options(**given: Any) -> Options:
    """The options of `fit`, with its defaults, for the functions that share them."""
    defaults = unwrap(fit).__kwdefaults__ or {}
    for name in sorted(given.keys() - defaults.keys()):
        raise TypeError(f"there is no option {name!r}; the options are {', '.join(defaults)}")
    return check_options(**defaults | given)


def _solving(
    sample: Sample, options: Options, member: Member, near: OnGrid | None, blended: bool
) -> Task[tuple[Curves, Solved]]:
    sample, layout, options = member.arrange(sample, options, blended=blended)
    problem = yield from setting_up(sample, layout, options)
    if blended and near:  # the paper's estimator starts afresh, as if its bandwidth were given
        problem = problem.starting_near(layout.state_near(*near))
    found = yield from solving(problem, member.bandwidth / layout.spacing, options)
    return layout.curves(found.state), found


def _report_failure(found: Solved, sample: Sample, options: Options, h: float) -> None:
    if options.quadrature == "rejection" and np.isnan(found.state).any():
        raise ValueError(
            "rejection sampling cannot collect its draws, because a row is too narrow or too "
            f"improbable: each needs a probability above {monte_carlo.LEAST_ACCEPTANCE:g}, and "
            f"above draws / {monte_carlo.MAX_PROPOSALS:,}; use quadrature='importance' or 'exact'"
        )
    low, high = sample.extent
    wide = h * options.kernel.std > high - low > 0
    remedies = {
        "a smaller bandwidth" if wide else "a larger bandwidth": True,
        "a lower degree": options.fixed_degree == 2,
        "solver='auto'": options.solver != "auto",
    }
    report_failure("the fit", found, options, remedies)
