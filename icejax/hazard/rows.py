"""From `Intervals` to the rows of a hazard, and the options that it takes."""

from typing import Any

import numpy as np

from icejax.data.at_risk import entry_times, refuse_events_before_risk
from icejax.data.columns import Floats, refuse_rows
from icejax.data.design import Units
from icejax.data.intervals import Intervals
from icejax.data.sample import Sample
from icejax.data.ties import merge_ties, merged_places
from icejax.data.weighting import counts_of, units_of
from icejax.density.fit import fit_options
from icejax.density.options import Options
from icejax.engine.problem import check_settings
from icejax.errors import DataError
from icejax.hazard.fitting import RateModel

_OPTIONS = ("degree", "kernel", "tol", "max_steps", "dtype")
MAX_STEPS = 5000


def hazard_options(**given: Any) -> Options:
    """The options of `fit_hazard`, with its defaults, for the functions that share them."""
    for name in sorted(given.keys() - {*_OPTIONS}):
        raise TypeError(f"a hazard has no option {name!r}; its options are {', '.join(_OPTIONS)}")
    return fit_options(**{"max_steps": MAX_STEPS} | given)


def hazard_model(data: Intervals, options: Options) -> RateModel:
    settings = check_settings(options.tol, options.max_steps, options.dtype)
    return RateModel(*_rows(data), False, options.kernel, options.fixed_degree, settings)


def hazard_units(data: Intervals) -> Units | None:
    """Those of a sampling design, over the rows of the `hazard_model`."""
    units = units_of(data)
    return units and units.merged(merged_places(_columns(data), counts_of(data)))


def sample_of(model: RateModel, units: Units | None = None) -> Sample:
    """The same rows, as the default's program takes them."""
    right, never = np.where(model.events > 0, model.right, np.inf), np.full_like(model.left, np.inf)
    rows = model.left, right, (model.entry, never), model.weights
    return Sample(
        *rows, (float(model.entry.min()), np.inf), log=False, merged=True, hazard=True, units=units
    )


def _columns(data: Intervals) -> list[Floats]:
    """Each row's two ends, its entry, and whether it had its event."""
    used, entry = data.weights > 0, entry_times(data, "a hazard", "use ice.fit(data).hazard")
    ends = np.array([data.left[used], data.right[used], entry[used]])
    if not np.any(np.isfinite(ends) & (ends < 0)):
        entry = np.maximum(entry, 0)
    left, happened = np.fmax(data.left, entry), np.isfinite(data.right)
    refuse_rows(
        used & happened & np.isinf(left),
        "is open to the left, but some times are negative, so the time at risk has no start; "
        "give one as truncation=(start, None), or use ice.fit(data).hazard",
    )
    refuse_events_before_risk(data, left)
    if not np.any(used & happened):
        raise DataError(
            "every row is right-censored, so there is no event to estimate a hazard from"
        )

    right = np.where(happened, data.right, left)
    # A row that was never at risk stays in the sample, where it cannot stretch the grid.
    idle, anchor = ~happened & (left == entry), left[used & happened].min()
    entry, left, right = (np.where(idle, anchor, end) for end in (entry, left, right))
    return [left, right, entry, 1.0 * happened]


def _rows(data: Intervals) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats]:
    """The distinct rows that say something, as the first fields of a `RateModel`."""
    (left, right, entry, events), weights = merge_ties(_columns(data), counts_of(data))
    if not np.any(right > entry):
        raise DataError("no row spends any time at risk; times must come after entry, or after 0")
    if np.isinf(entry).any() and left[events > 0].min() == right.max():
        raise DataError(
            "the times are negative and all events are at the last of them, so the time at risk "
            "has no scale; give its start as truncation=(start, None)"
        )
    return entry, left, left, right, weights, weights * events
