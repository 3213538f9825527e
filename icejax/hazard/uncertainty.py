"""A hazard's or an intensity's errors."""

from dataclasses import replace

import numpy as np

from icejax.hazard.fitting import Rate, RateModel, bridged, on_nodes
from icejax.hazard.tuning import TUNING
from icejax.results.uncertainty import P, Uncertainty


def rate_uncertainty(
    curves: P,
    model: RateModel,
    bandwidth: float,
    rate: Rate,
    dispersion: float = 1,
    support: tuple[float, float] = (-np.inf, np.inf),
) -> Uncertainty[P] | None:
    """The mean of its own errors and those of a narrower fit, and the gap between the two.

    A wide kernel gives all but a straight log rate, which cannot see the bends that it misses.
    """
    nodes = curves.nodes
    if (own := model.errors(bandwidth, rate, nodes, dispersion)) is None:
        return None
    floor = max(model.tie_floor(), rate.nodes[1] - rate.nodes[0]) / model.kernel.std
    widest = TUNING.second_opinion_of_bulk * (model.bulk() or np.inf) / model.kernel.std
    h = min(max(min(TUNING.second_opinion * bandwidth, widest), floor), bandwidth)
    rough = replace(model, settings=model.settings.loosened(TUNING.replicate_tol))
    closer = rough.in_float64().solve(h, rate.nodes, rate)
    if not closer.converged or (other := model.errors(h, closer, nodes, dispersion)) is None:
        return Uncertainty.of(curves, [(1, own)], support)
    ours, theirs = np.ptp(nodes) * on_nodes(
        nodes, rate.nodes, np.array([bridged(rate.values), bridged(closer.values)])
    )
    # Where few are at risk the narrower fit can soar, and there it is no guide.
    ceiling = TUNING.second_opinion_ceiling * np.maximum(ours, np.median(ours))
    share = np.divide(ceiling, theirs, out=np.ones_like(ours), where=theirs > ceiling)
    parts = [(0.5, own), (0.5, other.mapped(lambda changes: changes * share))]
    return Uncertainty.of(curves, parts, support, [ours - share * theirs])
