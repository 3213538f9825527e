"""The options of `fit`, which `sweep`, `select_bandwidth` and `diagnose` share."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from icejax.core.kernels import Kernel, as_kernel
from icejax.core.precision import dtype_name
from icejax.core.solvers import SOLVERS, default_max_steps, default_tolerance
from icejax.data.columns import Floats
from icejax.errors import check_choice, check_count, check_max_steps, check_positive

MONTE_CARLO = ("importance", "rejection")

_FINEST_FLOAT32 = 1e-6


@dataclass(frozen=True, eq=False)
class Options:
    """Checked options. `degree` is None when the user left it to the automatic rule."""

    degree: int | None
    kernel: Kernel
    support: tuple[float, float] | None
    scale: str
    grid: Any
    solver: str
    tol: float
    max_steps: int
    init: Any
    quadrature: str
    draws: int
    seed: int
    m_step: str
    dtype: str

    @property
    def fixed_degree(self) -> int:
        return 1 if self.degree is None else self.degree


def check_options(
    *,
    degree: int | None = None,
    kernel: str | Kernel = "gaussian",
    support: Any = "auto",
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
    dtype: Any = "float64",
    **unknown: object,
) -> Options:
    if unknown:
        known = ", ".join(field.name for field in fields(Options))
        raise TypeError(f"there is no option {next(iter(unknown))!r}; the options are {known}")
    if degree is not None:
        check_choice("degree", degree, (0, 1, 2))
    check_choice("scale", scale, ("linear", "log"))
    check_choice("solver", solver, SOLVERS)
    check_choice("quadrature", quadrature, ("exact", "nodes", *MONTE_CARLO))
    check_choice("m_step", m_step, ("exact", "series"))
    if m_step == "series" and degree not in (None, 1):
        raise ValueError("m_step='series' is an expansion of degree 1; leave degree out")
    if draws is not None and quadrature not in MONTE_CARLO:
        raise ValueError("draws needs quadrature='importance' or 'rejection'; leave it out")
    if quadrature in MONTE_CARLO and solver in ("newton", "hybrid"):
        raise ValueError(f"a Monte Carlo E-step has no Jacobian; leave solver={solver!r} out")
    precision = dtype_name(dtype)
    tolerance = default_tolerance(precision) if tol is None else check_positive("tol", tol)
    if precision == "float32" and tolerance < _FINEST_FLOAT32:
        raise ValueError(f"float32 cannot reach tol={tol:g}; use 1e-6 or more, or float64")
    limit = default_max_steps(solver) if max_steps is None else max_steps
    return Options(
        degree=None if degree is None else int(degree),
        kernel=as_kernel(kernel),
        support=_check_support(support),
        scale=scale,
        grid=grid if grid is None or np.ndim(grid) == 0 else np.array(grid, float),
        solver=solver,
        tol=tolerance,
        max_steps=check_max_steps(limit, 1),
        init=init,
        quadrature=quadrature,
        draws=check_count("draws", 100 if draws is None else draws, 1),
        seed=check_count("seed", seed),
        m_step=m_step,
        dtype=precision,
    )


def _check_support(support: Any) -> tuple[float, float] | None:
    if isinstance(support, str) and support == "auto":
        return None
    try:
        lower, upper = support
        ends = float(-np.inf if lower is None else lower), float(np.inf if upper is None else upper)
    except (TypeError, ValueError):
        ends = (np.nan, np.nan)
    if isinstance(support, str) or not ends[0] < ends[1]:
        raise ValueError(
            f"support must be 'auto' or (lower, upper) with lower below upper, not {support!r}"
        )
    return ends


def check_bandwidths(name: str, values: Any) -> Floats:
    """One or more bandwidths as a new vector."""
    try:
        bandwidths = np.array(values, float, ndmin=1)
    except (TypeError, ValueError):
        bandwidths = np.empty(0)
    if bandwidths.ndim != 1 or bandwidths.size == 0:
        raise ValueError(f"{name} must be a list of one or more numbers, not {values!r}")
    for k in np.flatnonzero(~(np.isfinite(bandwidths) & (bandwidths > 0)))[:1]:
        check_positive(f"{name}[{k}]", float(bandwidths[k]))
    return bandwidths
