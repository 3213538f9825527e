"""What users run with no options. It uses the public names alone, so it can time any commit.

python -m bench.workloads NAME prints {label: seconds} as JSON, for whichever icejax Python finds.
"""

import json
import resource
import sys
import warnings
from functools import partial

import numpy as np
from scipy import stats

import icejax as ice
from bench.harness import best_time, reference_table, time_once
from bench.real_data import counties, real_samples

SAMPLES = ("hemophilia", "cosmesis", "hemophilia_cohort", "diabetes", "mice", "rubella")
SWEPT = SAMPLES[:3]
FEW_COUNTIES = slice(None, None, 80)  # for a commit that fits them one at a time


def fit() -> dict[str, float]:
    samples = real_samples(reference_table)
    return {name: best_time(lambda n=name: repr(ice.fit(samples[n])), 9) for name in SAMPLES}


def million() -> dict[str, float]:
    data = ice.simulate(stats.gamma(3), 1_000_000, scheme="visits")
    seconds = best_time(partial(ice.fit, data), 2)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # in kilobytes, on Linux
    print(f"  the process peaked at {peak / 1e3:,.0f} MB", file=sys.stderr)
    return {"between visits": seconds}


def bootstrap() -> dict[str, float]:
    """For each of 1,000 replicates. Every run has a new fit, since a fit keeps its Jacobian."""
    samples, times = real_samples(reference_table), {}
    for name in SAMPLES:
        fits = [ice.fit(samples[name]) for _ in range(3)]
        times[name] = best_time(lambda f=fits: ice.bootstrap(f.pop(), progress=False), 2) / 1000
    return times


def around_its_own(data: ice.Intervals) -> np.ndarray:
    return ice.fit(data).bandwidth * np.geomspace(0.7, 2, 16)


def sweep() -> dict[str, float]:
    """For each fit of 16 bandwidths by 500 replicates."""
    samples, times = real_samples(reference_table), {}
    for name in SWEPT:
        work = partial(ice.sweep, samples[name], around_its_own(samples[name]), 500, progress=False)
        times[name] = best_time(work, 2) / 16 / 500
    return times


def wide_sweep() -> dict[str, float]:
    """The whole of 16 bandwidths from 0.3 to 1.2 by 500 replicates."""
    data = ice.simulate(stats.gamma(3), 300, scheme="visits")
    work = partial(ice.sweep, data, np.geomspace(0.3, 1.2, 16), 500, progress=False)
    return {"300 gamma times between visits": best_time(work, 2)}


def gamma_times() -> dict[str, ice.Intervals]:
    x = np.random.default_rng(0).gamma(3, 2, 3000)
    return {"exact": ice.Intervals(x, x), "unit bins": ice.Intervals(np.floor(x), np.floor(x) + 1)}


def hazard() -> dict[str, float]:
    """For each replicate of 3,000 gamma times: 1,000 of them, or 100 if those take seconds."""
    times = {}
    for name, data in gamma_times().items():

        def seconds(count: int, data: ice.Intervals = data) -> float:
            return time_once(partial(ice.bootstrap, ice.fit_hazard(data), count, progress=False))

        seconds(100)
        few = seconds(100)
        times[name] = few / 100 if few > 1 else min(seconds(1000), seconds(1000)) / 1000
    return times


def many() -> dict[str, float]:
    """For each county."""
    tables = list(counties(reference_table).values())
    if "fit_many" in ice.__all__:
        ice.fit_many(tables[FEW_COUNTIES], progress=False)
        seconds = time_once(lambda: ice.fit_many(tables, progress=False).describe(progress=False))
        return {"counties": seconds / len(tables)}
    few = tables[FEW_COUNTIES]
    return {"counties": best_time(lambda: [ice.fit(table) for table in few], 1) / len(few)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(globals()[sys.argv[1]]()))
