"""`fit`: the front door."""

from dataclasses import replace
from typing import Any

import numpy as np

from icejax.core.kernels import Kernel
from icejax.data.intervals import Intervals, require_intervals
from icejax.density.layout import lay_out
from icejax.density.options import check_options
from icejax.density.problem import set_up, solve_once, starting_state
from icejax.density.result import Fit
from icejax.density.sample import prepare
from icejax.errors import check_positive, warn_unconverged
from icejax.runtime.precision import precision


def fit(data: Intervals, bandwidth: float | str = "auto", **given: Any) -> Fit:
    options = check_options(**given)
    sample = prepare(require_intervals(data), options.support, options.scale)
    if isinstance(bandwidth, str) and bandwidth == "auto":
        from icejax.density.evidence import automatic_bandwidth
        bandwidth = automatic_bandwidth(sample, options)
    h = check_positive("bandwidth", bandwidth)
    layout = lay_out(sample, h, h, options)
    with precision(options.dtype):
        problem = set_up(sample, layout, options)
        found = solve_once(problem, h / layout.spacing, starting_state(layout, options.init), options)
    if not found.converged:
        warn_unconverged("the fit", int(found.steps), float(found.residual), "raise max_steps")
    return Fit(data, layout.curves(found.value), h, options.fixed_degree, bool(found.converged), int(found.steps), replace(options, init=None))
