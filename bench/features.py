"""How often `sweep.features` finds a second mode: python -m bench.features [SAMPLES].

A sample counts if any bandwidth of its sweep shows two modes or more; and then, three or more.
"""

import sys
import warnings

import numpy as np
from scipy import stats

import icejax as ice
from bench.scenarios import Mixture

BANDWIDTHS = np.geomspace(0.25, 2, 8)
TRUTHS = {
    "gamma": stats.gamma(4),
    "exponential": stats.expon(scale=3),
    "uniform": stats.uniform(0, 8),
    "modes 3 deviations apart": Mixture((0.5, stats.norm(3.5, 1)), (0.5, stats.norm(6.5, 1))),
    "modes 4 deviations apart": Mixture((0.5, stats.norm(3.5, 1)), (0.5, stats.norm(7.5, 1))),
    "modes 8 deviations apart": Mixture((0.5, stats.norm(3, 0.6)), (0.5, stats.norm(7.8, 0.6))),
}
SCHEMES = {
    "300 between visits": (300, {"scheme": "visits", "gap": 1, "end": 12}),
    "1,000 in bins": (1000, {"scheme": "bins", "edges": [*range(11), np.inf]}),
    "2,000 single tests": (2000, {"scheme": "current_status", "end": 10}),
}


HAZARDS = ("gamma", "exponential", "modes 8 deviations apart")


def most_modes(data: ice.Intervals, estimator: str = "density") -> int:
    return int(ice.sweep(data, BANDWIDTHS, estimator=estimator).features()["modes"].max())


def main(samples: int = 100) -> None:
    print("truth", *SCHEMES, sep=" | ")
    for estimator, names in (("density", TRUTHS), ("hazard", HAZARDS)):
        for name in names:
            shares = []
            for n, how in SCHEMES.values():
                each = (ice.simulate(TRUTHS[name], n, seed=k, **how) for k in range(samples))
                modes = np.array([most_modes(data, estimator) for data in each])
                shares.append(f"{np.mean(modes > 1):.2f}, {np.mean(modes > 2):.2f}")
            print(f"{name}, {estimator}", *shares, sep=" | ", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*map(int, sys.argv[1:]))
