"""The size of `compare`'s test: python -m bench.groups [SAMPLES]."""

import sys
import warnings

import numpy as np
from scipy import stats

import icejax as ice
from bench.cohorts import observe, outbreak
from bench.surveys import DESIGNS as SURVEYS
from bench.surveys import survey

TRUTH, OTHER = stats.weibull_min(1.5), stats.lognorm(0.6, scale=1.1)
FIRST_SEED = 20_000  # nothing was tuned on these
SCORES = ("logrank", "finkelstein", "wilcoxon")
# For each group, its size, scheme, and visits' gap, latest entry or cutoff, growth or tests' range.
DESIGNS = {
    "50 and 50, visits alike": [(50, "visits", 0.4)] * 2,
    "30 and 150, visits alike": [(30, "visits", 0.4), (150, "visits", 0.4)],
    "four of 40, current status": [(40, "status", 0)] * 4,
    "100 and 100, one seen four times as often": [(100, "visits", 0.4), (100, "visits", 1.6)],
    "30 seen four times as often as 150": [(30, "visits", 0.4), (150, "visits", 1.6)],
    "150 seen four times as often as 30": [(150, "visits", 0.4), (30, "visits", 1.6)],
    "30 followed four times as long as 150": [(30, "visits", 0.4), (150, "visits", 0.1)],
    "30 exact, 150 tested once": [(30, "exact", 0), (150, "status", 0)],
    "100 and 100, one tested later": [(100, "tested", (0, 1.2)), (100, "tested", (0.6, 2.5))],
    "100 and 100, one entering later": [(100, "entry", 0.2), (100, "entry", 1.0)],
    "100 and 100 at visits, one entering later": [
        (100, "late visits", 0.2),
        (100, "late visits", 1),
    ],
    "100 and 100, cutoffs alike": [(100, "cutoff", 2)] * 2,
    "100 and 100, one cut off earlier": [(100, "cutoff", 1), (100, "cutoff", 3)],
    "30 cut off earlier than 150": [(30, "cutoff", 1), (150, "cutoff", 3)],
    "100 and 100, seen in windows": [(100, "window", 0.5), (100, "window", 1.5)],
    "200 and 200 weekly delays, one growing faster": [(200, "delay", 0.02), (200, "delay", 0.12)],
}


def group(rng, n, scheme, gap, truth=TRUTH):
    if scheme == "tested":
        test = rng.uniform(*gap, n)
        return ice.Intervals.from_current_status(test, truth.rvs(n, random_state=rng) <= test)
    if scheme == "delay":
        return outbreak(n, 0, rng, growth=gap).data
    if scheme in ("cutoff", "window"):
        times, ends = truth.rvs(20 * n, random_state=rng), rng.uniform(0, gap, 20 * n)
        lower, upper = (ends - 0.3, ends + 1) if scheme == "window" else (0 * ends, ends)
        seen = np.flatnonzero((lower < times) & (times <= upper))[:n]
        return ice.Intervals(times[seen], times[seen], truncation=(lower[seen], upper[seen]))
    if scheme not in ("entry", "late visits"):
        return ice.Intervals(*observe(truth.rvs(n, random_state=rng), scheme, rng, gap))
    entry = rng.uniform(0, gap, n)
    times = truth.isf(truth.sf(entry) * rng.uniform(size=n))
    left, right = observe(times - entry, "right" if scheme == "entry" else "visits", rng)
    return ice.Intervals(entry + left, entry + right, truncation=(entry, None))


def groups_of(name: str, seed: int) -> dict:
    if name in SURVEYS:
        data, treated = survey(name, seed)
        return data.split(treated)
    rng = np.random.default_rng(seed)
    return {k: group(rng, *each) for k, each in enumerate(DESIGNS[name])}


def size(samples: int = 2000) -> None:
    print("groups | share of p-values under 0.05 | sandwich used | fit_effects")
    for name in (*DESIGNS, *SURVEYS):
        found, seeds = [], range(FIRST_SEED, FIRST_SEED + samples)
        for seed in seeds:
            test = ice.compare(groups_of(name, seed))
            found.append([test.p_value < 0.05, test._variance == "sandwich"])
        cells = [f"{share:.3f}" for share in np.mean(found, axis=0)]
        if name in SURVEYS:
            fits = (ice.fit_effects(*survey(name, seed)) for seed in seeds[: samples // 4])
            cells.append(f"{np.mean([fit.table()['p_value'][0] < 0.05 for fit in fits]):.3f}")
        print(name, *cells, sep=" | ", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    size(*map(int, sys.argv[1:]))
