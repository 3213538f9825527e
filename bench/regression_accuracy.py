"""Error of `regress` at its automatic bandwidth, and the coverage of its bands.

Run as `python -m bench.regression_accuracy [SAMPLES] [REPLICATES]`.
"""

import sys

import numpy as np
from scipy.special import expit

import icejax as ice

POINTS = np.linspace(0.05, 0.95, 19)
SCENARIOS = (
    "binned y",
    "degree 0",
    "rising noise",
    "binned x",
    "coarse x",
    "poisson",
    "binomial",
    "binary",
)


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
    if scenario == "binary":
        return x, rng.binomial(1, expit(2 * wave)), {"family": "binomial"}, expit(2 * truth)
    if scenario == "rising noise":
        return x, binned(wave + (y - wave) * (0.1 + 2 * x), 0.3), {}, truth
    if scenario.endswith("x"):
        return binned(x, 0.1 if scenario == "binned x" else 0.2), y, {}, truth
    return x, binned(y, 1.0), {"degree": 0 if scenario == "degree 0" else 1}, truth


def study(scenario, samples, replicates):
    errors = {}
    for n in (200, 2000):
        squares = []
        for seed in range(samples // 4):
            x, y, options, truth = draw(scenario, n, np.random.default_rng([n, seed]))
            squares.append((ice.regress(x, y, **options).predict(POINTS) - truth) ** 2)
        errors[n] = np.sqrt(np.mean(squares))
    held = []
    for seed in range(samples):
        x, y, options, truth = draw(scenario, 200, np.random.default_rng(1000 + seed))
        fit = ice.regress(x, y, **options)
        boot = ice.bootstrap(fit, replicates, seed=seed, progress=False)
        bands = [each.band("predict", POINTS) for each in (fit, boot)]
        bands.append(fit.band("predict", POINTS, simultaneous=True))
        inside = [(lower <= truth) & (truth <= upper) for lower, upper in bands]
        widths = [np.mean(upper - lower) for lower, upper in bands[:2]]
        held.append([inside[0].mean(), inside[2].all(), inside[1].mean(), np.divide(*widths)])
    figures = (f"{value:.2f}" for value in np.mean(held, axis=0))
    print(scenario, f"{errors[200]:.3f}", f"{errors[2000]:.3f}", *figures, sep=" | ", flush=True)


if __name__ == "__main__":
    sizes = [int(word) for word in sys.argv[1:]]
    print("scenario | error, n=200 | n=2,000 | band | simultaneous | bootstrap | ratio of widths")
    for name in SCENARIOS:
        study(name, *sizes, *(40, 119)[len(sizes) :])
