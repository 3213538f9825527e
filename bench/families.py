"""Parametric families and imputation: python -m bench.families [PART ...] [--seed N] [--samples N].

The parts are size, imputation and speed.
"""

import pickle

import numpy as np
from scipy import stats

import icejax as ice
from bench.analyses import main, shares
from bench.cohorts import cohort, observe, outbreak
from bench.groups import group
from bench.harness import best_time

TRUTH = stats.weibull_min(1.5)


def clustered(rng, n=600):
    clusters = np.arange(n) // 15
    levels = stats.norm.cdf((rng.normal(size=n)[clusters] + 2 * rng.normal(size=n)) / np.sqrt(5))
    data = ice.Intervals(*observe(TRUTH.ppf(levels), "visits", rng))
    return data.sampled(rng.uniform(1, 4, n), clusters)


def binned(rng):
    edges = [0, 0.25, 0.5, 1, 1.5, 2.5, np.inf]
    return ice.Intervals.from_bins(edges, rng.multinomial(100_000, np.diff(TRUTH.cdf(edges))))


def imperfect(rng, n=2000):
    tests = rng.uniform(0, 2.5, n).round(1) + 0.1
    positive = rng.random(n) < 0.05 + 0.85 * TRUTH.cdf(tests)
    return ice.Intervals.from_current_status(tests, positive, sensitivity=0.9, specificity=0.95)


DESIGNS = {
    "600 between visits": lambda rng: group(rng, 600, "visits", 0.4),
    "60 exact": lambda rng: group(rng, 60, "exact", 0),
    "600 current status": lambda rng: group(rng, 600, "status", 0),
    "300 right-censored, entering late": lambda rng: group(rng, 300, "entry", 1),
    "300 with cutoffs": lambda rng: group(rng, 300, "cutoff", 3),
    "100,000 in six bins": binned,
    "2,000 imperfect tests": imperfect,
    "600 in 40 clusters, weighted": clustered,
    "600 weekly lognormal delays": lambda rng: outbreak(600, 0, rng, end_days=1).data,
}


def size(seeds):
    print("rows | p < 0.05 for the Weibull, and for the lognormal")
    for name, make in DESIGNS.items():
        found = []
        for rng in map(np.random.default_rng, seeds):
            table = ice.fit(make(rng)).families()
            p_values = dict(zip(table["family"], table["p_value"], strict=True))
            found.append([p_values["weibull"] < 0.05, p_values["lognormal"] < 0.05])
        print(name, shares(found), sep=" | ", flush=True)


def by_rubin(values):
    """The limits of the mean of values (sets, rows), by Rubin's rules."""
    sets, means = len(values), values.mean(axis=1)
    within = values.var(axis=1, ddof=1).mean() / values.shape[1]
    between = (1 + 1 / sets) * means.var(ddof=1) + 1e-300
    margin = stats.t.ppf(0.975, (sets - 1) * (1 + within / between) ** 2)
    return means.mean() + np.array([-1, 1]) * margin * np.sqrt(within + between)


def imputation(seeds):
    print("300 rows, 20 sets | Rubin's limits cover: cdf(0.5), cdf(1), the mean restricted to 2")
    truths = [*TRUTH.cdf([0.5, 1]), TRUTH.expect(lambda t: min(t, 2))]
    for name, *design in (
        ("visits", "visits", 0.4),
        ("rare visits", "visits", 1.5),
        ("current status", "status", 0),
    ):
        found = []
        for seed in seeds:
            values = ice.fit(group(np.random.default_rng(seed), 300, *design)).draw(20, seed)
            limits = map(by_rubin, (values <= 0.5, values <= 1, np.minimum(values, 2)))
            found.append([a <= t <= b for (a, b), t in zip(limits, truths, strict=True)])
        print(name, shares(found), sep=" | ", flush=True)


def speed(_):
    for n in (10_000, 100_000, 1_000_000):
        fit = ice.fit(data := cohort(n, p=5).data)
        stored = pickle.dumps(fit)
        tasks = {
            "fit": lambda: ice.fit(data),
            "families": lambda: pickle.loads(stored).families(),  # noqa: B023
            "draw(20)": lambda: fit.draw(20),  # noqa: B023
        }
        repeats = 3 if n == 10_000 else 1
        said = (f"{name} {best_time(task, repeats):.2f} s" for name, task in tasks.items())
        print(f"{n:,} rows:", ", ".join(said), flush=True)


if __name__ == "__main__":
    main((size, imputation, speed), samples=300)
