"""The size of `compare`'s test and the coverage of its differences: python -m bench.groups."""

import sys
import warnings

import numpy as np
from scipy import stats

import icejax as ice
from bench.cohorts import observe

TRUTH, OTHER = stats.weibull_min(1.5), stats.lognorm(0.6, scale=1.1)
SCORES = ("logrank", "finkelstein", "wilcoxon")
# For each group, its size, its scheme, and its gap between visits or its latest entry.
DESIGNS = {
    "50 and 50, visits alike": [(50, "visits", 0.4)] * 2,
    "30 and 150, visits alike": [(30, "visits", 0.4), (150, "visits", 0.4)],
    "four of 40, current status": [(40, "status", 0)] * 4,
    "100 and 100, one seen four times as often": [(100, "visits", 0.4), (100, "visits", 1.6)],
    "30 seen four times as often as 150": [(30, "visits", 0.4), (150, "visits", 1.6)],
    "150 seen four times as often as 30": [(150, "visits", 0.4), (30, "visits", 1.6)],
    "30 followed four times as long as 150": [(30, "visits", 0.4), (150, "visits", 0.1)],
    "100 and 100, one entering later": [(100, "entry", 0.2), (100, "entry", 1.0)],
}


def group(rng, n, scheme, gap, truth=TRUTH):
    if scheme != "entry":
        return ice.Intervals(*observe(truth.rvs(n, random_state=rng), scheme, rng, gap))
    entry = rng.uniform(0, gap, n)
    times = truth.isf(truth.sf(entry) * rng.uniform(size=n))
    left, right = observe(times - entry, "right", rng)
    return ice.Intervals(entry + left, entry + right, truncation=(entry, None))


def size(samples: int = 2000) -> None:
    print("groups | share of p-values under 0.05:", ", ".join(SCORES))
    for name, design in DESIGNS.items():
        rng, found = np.random.default_rng(0), []
        for _ in range(samples):
            groups = {k: group(rng, *each) for k, each in enumerate(design)}
            found.append([ice.compare(groups, scores=scores).p_value for scores in SCORES])
        shares = np.mean(np.less(found, 0.05), axis=0)
        print(name, *(f"{share:.3f}" for share in shares), sep=" | ", flush=True)


def coverage(samples: int = 200) -> None:
    times, levels = np.linspace(0.4, 1.6, 13), np.linspace(0.2, 0.7, 11)

    def truth(of, quantity, x):
        if quantity == "mean":
            return np.array([of.expect(lambda t, upto=upto: min(t, upto)) for upto in x])
        return of.pdf(x) / of.sf(x) if quantity == "hazard" else getattr(of, quantity)(x)

    asked = {"sf": times, "pdf": times, "hazard": times, "ppf": levels, "mean": times}
    truths = {q: truth(OTHER, q, x) - truth(TRUTH, q, x) for q, x in asked.items()}
    print("rows | pointwise and simultaneous coverage of", ", ".join(asked))
    for scheme, n in (("visits", 60), ("visits", 300), ("status", 300), ("right", 150)):
        rng, found = np.random.default_rng(0), []
        for _ in range(samples):
            both = ice.compare(
                {k: group(rng, n, scheme, 0.4, t) for k, t in enumerate((TRUTH, OTHER))}
            )
            for quantity, x in asked.items():
                for together, summary in ((False, np.mean), (True, np.all)):
                    _, lower, upper = both.difference(quantity, x, simultaneous=together)
                    found.append(summary((lower <= truths[quantity]) & (truths[quantity] <= upper)))
        means = np.reshape(found, (samples, -1, 2)).mean(axis=0)
        print(
            f"{n} each, {scheme}", *(f"{a:.2f}, {b:.2f}" for a, b in means), sep=" | ", flush=True
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (size, coverage)}
    for name in sys.argv[1:] or parts:
        parts[name]()
