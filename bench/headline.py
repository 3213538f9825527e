"""Default options on simulated data, which any clone can time: python -m bench.headline."""

import warnings

import numpy as np
from scipy import stats

import icejax as ice
from bench.harness import best_time, in_units

EDGES = [0, 10, 15, 25, 35, 50, 75, 100, 150, 200, np.inf]


def main() -> None:
    def visits(n: int) -> ice.Intervals:
        return ice.simulate(stats.gamma(3), n, scheme="visits")

    data, million = visits(300), visits(1_000_000)
    fits, bandwidths = [ice.fit(data) for _ in range(4)], np.geomspace(0.3, 1.2, 16)
    incomes = stats.lognorm(0.8, scale=50)
    tables = [ice.simulate(incomes, 2000, scheme="bins", edges=EDGES, seed=k) for k in range(500)]
    work = {
        "fit of 300 rows, printed": lambda: repr(ice.fit(data)),
        "its bootstrap of 1,000": lambda: ice.bootstrap(fits.pop(), progress=False),
        "the same, choosing again": lambda: ice.bootstrap(fits[0], progress=False, rechoose=True),
        "a sweep of 16 x 500": lambda: ice.sweep(data, bandwidths, 500, progress=False),
        "fit_many of 500 tables": lambda: ice.fit_many(tables, progress=False),
        "fit of a million rows": lambda: ice.fit(million),
    }
    for name, each in work.items():
        print(f"{name:28}{in_units(best_time(each, 2))}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
