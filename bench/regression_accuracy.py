"""Error of `regress` at its automatic bandwidth, and the coverage of its bands.

Run as `python -m bench.regression_accuracy [SAMPLES] [REPLICATES]`.
"""

import sys

import numpy as np
from scipy.special import expit

import icejax as ice

POINTS = np.linspace(0.05, 0.95, 19)


def binned(values, width):
    left = np.floor(values / width) * width
    return ice.Intervals(left, left + width)


def draw(scenario, n, rng):
    """The covariate, the response, the options of `regress`, and the truth at `POINTS`."""
    x = rng.uniform(size=n)
    wave, truth = np.sin(6 * x), np.sin(6 * POINTS)
    y = wave + rng.normal(0, 0.5, n)
    if scenario == "poisson":
        low = rng.poisson(np.exp(1 + wave)) // 3 * 3
        counts = ice.Intervals(low, low + 2, closed="both")
        return x, counts, {"family": "poisson"}, np.exp(1 + truth)
    if scenario == "binomial":
        low = rng.binomial(10, expit(wave)) // 3 * 3
        counts = ice.Intervals(low, low + 2, closed="both")
        return x, counts, {"family": "binomial", "trials": 10}, expit(truth)
    if scenario == "binned x":
        return binned(x, 0.1), y, {}, truth
    return x, binned(y, 1.0), {"degree": 0 if scenario == "degree 0" else 1}, truth


def study(scenario, samples, replicates):
    errors = {}
    for n in (200, 2000):
        squares = []
        for seed in range(samples // 4):
            x, y, options, truth = draw(scenario, n, np.random.default_rng([n, seed]))
            squares.append((ice.regress(x, y, **options).predict(POINTS) - truth) ** 2)
        errors[n] = np.sqrt(np.mean(squares))
    each = []
    for seed in range(samples):
        x, y, options, truth = draw(scenario, 200, np.random.default_rng(seed))
        boot = ice.bootstrap(ice.regress(x, y, **options), replicates, seed=seed, progress=False)
        lower, upper = boot.band("predict", POINTS)
        each.append((lower <= truth) & (truth <= upper))
    shares = np.mean(each, axis=1)
    coverage = f"{shares.mean():.3f} +- {shares.std(ddof=1) / np.sqrt(samples):.3f}"
    print(f"{scenario:10} {errors[200]:8.3f} {errors[2000]:8.3f}  {coverage}", flush=True)


if __name__ == "__main__":
    sizes = [int(word) for word in sys.argv[1:]]
    print(f"{'scenario':10} {'n=200':>8} {'n=2,000':>8}  pointwise coverage")
    for name in ("binned y", "degree 0", "binned x", "poisson", "binomial"):
        study(name, *sizes, *(24, 119)[len(sizes) :])
