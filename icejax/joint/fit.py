"""`fit_joint`: the front door."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from icejax.data.columns import Floats
from icejax.data.intervals import Intervals
from icejax.errors import check_choice, check_count, check_positive, warn, warn_unconverged
from icejax.joint.bandwidth import automatic_bandwidths
from icejax.joint.problem import JointProblem
from icejax.joint.result import JointFit
from icejax.joint.sample import coordinates, prepare
from icejax.runtime.memory import require_memory

_CELLS = {2: 3, 3: 1.5}  # per bandwidth, by the number of dimensions
_MOST_NODES = {2: 1024, 3: 128}  # per axis


def fit_joint(
    data: Sequence[Intervals | ArrayLike],
    bandwidth: float | Sequence[float] | str = "auto",
    *,
    degree: int = 1,
    grid: int | Sequence[int] | None = None,
    tol: float = 1e-8,
    max_steps: int = 5000,
) -> JointFit:
    """Estimate the density of two or three variables, each exact, censored or open.

    This is the local EM of Braun, Duchesne & Stafford (2005) on boxes B_i, with a product of
    Gaussian kernels. At degree 0 the estimate solves

        f(x) = sum_i w_i E_f[K_h(X - x) | X in B_i]

    and degree 1 fits a local plane to log f. A step costs O(n + M^(d + 1)) on M nodes an axis.

    Args:
        data: An `Intervals`, or an array of exact values, for each coordinate. Weights and `n`
            on any one of them apply to the rows.
        bandwidth: The kernel's standard deviation: one for each axis, one for all, or `"auto"`.
        degree: 0 or 1.
        grid: The number of nodes, for each axis or for all; by default it follows the bandwidth.
        tol: A bound on a step's largest change in the density, over the largest density.
        max_steps: When to give up, with a `ConvergenceWarning`.

    Example:
        >>> import icejax as ice
        >>> x = ice.Intervals([-2, -1, 0], [0, 1, 2])
        >>> fit = ice.fit_joint([x, x], 0.6)
        >>> print(f"{fit.prob((None, 0), (None, None)):.2f}")
        0.50
    """
    check_choice("degree", degree, (0, 1))
    limits = check_positive("tol", tol), check_count("max_steps", max_steps, 3)
    columns = coordinates(data)
    dimensions, sizes = len(columns), None
    if grid is not None:
        sizes = tuple(check_count("grid", size, 8) for size in _per_axis("grid", grid, dimensions))
        if max(sizes) > _MOST_NODES[dimensions]:
            raise ValueError(
                f"grid may have at most {_MOST_NODES[dimensions]} nodes an axis in {dimensions} "
                f"dimensions, not {max(sizes):,}"
            )
    problem = JointProblem(prepare(columns), int(degree), *limits)
    require_memory(40 * 4**dimensions * len(problem.sample.counts), "round the ends, so rows tie")

    if isinstance(bandwidth, str):
        if bandwidth != "auto":
            raise ValueError(f"bandwidth must be positive numbers or 'auto', not {bandwidth!r}")
        widths = automatic_bandwidths(problem, sizes)
    else:
        given = _per_axis("bandwidth", bandwidth, dimensions)
        widths = np.array([check_positive("bandwidth", h) for h in given])
    nodes = problem.grid(widths, _CELLS[dimensions], sizes)
    _check_resolution(problem, widths, nodes)
    table = problem.solve(widths, nodes)
    if not table.converged:
        remedy = "use larger bandwidths or more max_steps"
        warn_unconverged("the joint density", table.steps, table.residual, remedy)
    chosen = tuple(map(float, widths))
    return JointFit(columns, chosen, int(degree), table.converged, table.steps, problem, table)


def _per_axis(name: str, value: Any, dimensions: int) -> list[Any]:
    if not isinstance(value, list | tuple) and np.ndim(value) == 0:
        return [value] * dimensions
    if len(value) != dimensions:
        raise ValueError(
            f"{name} must be one number, or one for each of the {dimensions} coordinates, "
            f"but has {len(value)}"
        )
    return list(value)


def _check_resolution(problem: JointProblem, widths: Floats, grid: tuple[Floats, ...]) -> None:
    for number, (axis, h, nodes) in enumerate(zip(problem.sample.axes, widths, grid, strict=True)):
        spacing = nodes[1] - nodes[0]
        cover = f"{len(nodes)} nodes from {nodes[0]:.6g} to {nodes[-1]:.6g}"
        if not 0 < spacing <= h:
            raise ValueError(
                f"coordinate {number}'s bandwidth, {h:.3g}, is too small for {cover}; use one "
                f"above {1.2 * spacing:.2g} or a larger grid, take logs of skewed values, or make "
                "far outliers open-ended"
            )
        if problem.degree == 1 and np.isfinite(axis.bounds()).any() and spacing > axis.spread > 0:
            warn(
                f"most of coordinate {number} lies within a few of its {cover}, so the estimate "
                "is inaccurate; use a larger grid, or take logs of skewed values"
            )
