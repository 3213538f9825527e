"""Samples that were not drawn one by one with equal chances."""

from typing import NamedTuple

import numpy as np
from scipy import stats

import icejax as ice
from bench.cohorts import observe

TRUTH = stats.weibull_min(1.5)
DESIGNS = ("unequal weights", "40 clusters", "40 unequal clusters, weighted", "100 pairs")


class Survey(NamedTuple):
    data: ice.Intervals
    treated: np.ndarray  # 0 or 1, which multiplies the hazard by exp(effect)


def survey(design: str, seed: int, effect: float = 0.0, scheme: str = "visits") -> Survey:
    """In the population, untreated times have the distribution `TRUTH`.

    Clusters are treated whole, but each pair has one of either. With weights, rows with late times
    are the likelier to be drawn.
    """
    rng, weighted = np.random.default_rng([seed, 1965]), "weight" in design
    sizes = {
        "unequal weights": np.ones(400, int),
        "40 clusters": np.full(40, 15),
        "100 pairs": np.full(100, 2),
    }.get(design, 3 + rng.poisson(rng.gamma(3, 4, 40)))
    clusters = np.repeat(np.arange(len(sizes)), sizes)
    alike = 0.7 if design == "100 pairs" else 0.3  # the correlation within a cluster
    own, noise = rng.normal(size=(2, len(clusters)))
    # A row's chance of being drawn goes as exp(tilt * (own + noise)), which shifts both by that.
    tilt = 0.5 * weighted
    score = np.sqrt(alike) * rng.normal(size=len(sizes))[clusters] + np.sqrt(1 - alike) * (
        own + tilt
    )
    treated = np.arange(len(clusters)) % 2 if design == "100 pairs" else clusters % 2
    times = TRUTH.isf(stats.norm.sf(score) ** np.exp(-effect * treated))
    data = ice.Intervals(*observe(times, scheme, rng)).sampled(
        np.exp(-tilt * (own + noise)) if weighted else None, clusters if sizes.max() > 1 else None
    )
    return Survey(data, treated)
