"""How often 95% bands hold the true curve: python -m bench.coverage [SAMPLES [REPLICATES]].

Bands come from the default fit, at 25 points over the central 80% of the distribution (for a
study that ends early, of the part before its end). Width is relative to the true value's mean.
"""

import sys
import warnings

import numpy as np
from scipy import stats

import icejax as ice
from bench.scenarios import Scenario

WEIBULL = stats.weibull_min(1.75, scale=3)
SCHEMES = {
    "visits": Scenario(WEIBULL, 200, {"scheme": "visits", "gap": 1}),
    "bins": Scenario(WEIBULL, 500, {"scheme": "bins", "edges": [0, 1, 2, 3, 4, 6, 9, np.inf]}),
    "study end": Scenario(WEIBULL, 400, {"scheme": "schedule", "gap": 0.5, "end": 3.1}, 3),
    "current status": Scenario(WEIBULL, 500, {"scheme": "current_status", "end": 8}),
}
QUANTITIES = ("pdf", "cdf", "hazard", "ppf")


def one_sample(scenario: Scenario, seed: int, replicates: int) -> list[list[float]]:
    """For each quantity: the share of points covered, whether all were, and both widths."""
    truth = scenario.truth
    q = np.linspace(0.1, 0.9, 25) * (truth.cdf(scenario.last) if scenario.last else 1)
    x = truth.ppf(q)
    true = {"pdf": truth.pdf(x), "cdf": q, "hazard": truth.pdf(x) / (1 - q), "ppf": x}
    bands = ice.bootstrap(ice.fit(scenario.sample(seed)), replicates, seed=seed, progress=False)
    results = []
    for name in QUANTITIES:
        both = [bands.band(name, q if name == "ppf" else x, 0.95, whole) for whole in (False, True)]
        # An unknown limit excludes nothing.
        held = [~((lower > true[name]) | (upper < true[name])) for lower, upper in both]
        widths = [np.nanmean(upper - lower) / true[name].mean() for lower, upper in both]
        results.append([held[0].mean(), held[1].all(), *widths])
    return results


def main(samples: int = 60, replicates: int = 256) -> None:
    warnings.simplefilter("ignore")
    print(f"{'':26}{'pointwise':>10}{'width':>7}{'simultaneous':>14}{'width':>7}")
    for scheme, scenario in SCHEMES.items():
        means = np.mean([one_sample(scenario, seed, replicates) for seed in range(samples)], axis=0)
        for name, (each, whole, narrow, wide) in zip(QUANTITIES, means, strict=True):
            print(
                f"{scheme:19}{name:7}{each:10.2f}{narrow:7.2f}{whole:14.2f}{wide:7.2f}", flush=True
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
