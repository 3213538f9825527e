"""The error at the chosen bandwidth, on random designs: python -m bench.smoothing [FAMILY ...].

It covers the estimators that choose one bandwidth from the shared ladder. Run it in two checkouts
with --save and --against to compare them design by design.
"""

import argparse
import time
import warnings

import numpy as np
from scipy import stats
from scipy.special import expit

import icejax as ice
from bench.cohorts import BASELINES, EFFECTS, cohort
from bench.regression_accuracy import binned


def random_curve(rng):
    """A line, a wave or a bump on (0, 1), of about unit size."""
    kind, phase, centre = rng.integers(4), rng.uniform(0, 7), rng.uniform(0.2, 0.8)
    rate = rng.uniform(*((2, 8), (8, 25))[kind % 2])
    if kind < 2:
        return lambda x: np.sin(rate * x + phase)
    return lambda x: 2 * np.exp(-((rate * (x - centre)) ** 2)) - 1 if kind == 3 else 2 * x - 1


def regression(rng):
    curve, n, kind = random_curve(rng), int(np.exp(rng.uniform(3.2, 7.6))), rng.integers(5)
    x, at, link, options = rng.uniform(size=n), np.linspace(0.05, 0.95, 37), np.asarray, {}
    y = curve(x) + rng.normal(0, noise := rng.uniform(0.2, 1), n)
    if kind == 1:
        y = binned(y, 2 * noise)
    elif kind == 2:
        x = binned(x, 0.05)
    elif kind == 3:
        y, link, options = rng.poisson(np.exp(curve(x))), np.exp, {"family": "poisson"}
    elif kind == 4:
        y, link, options = rng.binomial(1, expit(curve(x))), expit, {"family": "binomial"}
    return np.sqrt(np.mean((ice.regress(x, y, **options).predict(at) - link(curve(at))) ** 2))


def intensity(rng):
    curve, n, at = random_curve(rng), int(np.exp(rng.uniform(2.3, 6))), np.linspace(0, 1, 201)
    rate = rng.uniform(3, 30) * np.exp(0.7 * curve(at))
    visits = np.sort(np.column_stack([np.zeros(n), rng.uniform(size=(n, 4)), np.ones(n)]))
    means = np.diff(np.interp(visits, at, np.cumsum(rate) / 200 - rate / 400))
    frailty = rng.gamma(3, 1 / 3, means.shape) if rng.random() < 0.3 else 1
    counts = rng.poisson(means * frailty).ravel()
    fit = ice.fit_intensity(visits[:, :-1].ravel(), visits[:, 1:].ravel(), counts)
    return np.abs(fit.intensity(at) - rate).mean() / rate.mean()


def joint(rng):
    n, rho = int(np.exp(rng.uniform(3, 7))), rng.uniform(-0.8, 0.8)
    apart, width = rng.choice([0, 2]) * np.array([1, rng.random()]), rng.uniform(0.1, 0.6)
    truth, t = stats.multivariate_normal([0, 0], [[1, rho], [rho, 1]]), np.linspace(-6, 6, 61)
    values = truth.rvs(n, rng) + rng.choice([-1, 1], (n, 1)) * apart
    reach = rng.exponential(width, (2, 2, n))
    fit = ice.fit_joint(
        [ice.Intervals(v - a, v + b) for v, (a, b) in zip(values.T, reach, strict=True)]
    )
    points = np.stack(np.meshgrid(t, t, indexing="ij"), axis=-1)
    density = (truth.pdf(points - apart) + truth.pdf(points + apart)) / 2
    return np.abs(fit.pdf(t[:, None], t[None]) - density).sum() * 0.04


def effects(rng):
    model, scheme = rng.choice(["ph", "po", "aft"]), rng.choice(["visits", "status", "right"])
    data, x, _ = cohort(300, model, scheme, rng.choice(list(BASELINES)), 2, rng.integers(10**6))
    return np.hypot(*(ice.fit_effects(data, x, str(model)).coefficients - EFFECTS[:2]))


FAMILIES = {regression: 200, intensity: 100, joint: 30, effects: 90}  # and how many designs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*")
    parser.add_argument("--first-seed", type=int, default=10_000, help="tune on lower ones")
    parser.add_argument("--save", metavar="PREFIX")
    parser.add_argument("--against", metavar="PREFIX")
    options = parser.parse_args()
    for family, count in FAMILIES.items():
        if (name := family.__name__) not in (options.families or [name]):
            continue
        began, seeds = time.perf_counter(), options.first_seed + np.arange(count)
        errors = np.array([family(np.random.default_rng(seed)) for seed in seeds])
        line = f"{name}: mean error {errors.mean():.4f} in {time.perf_counter() - began:.0f} s"
        if options.save:
            np.save(f"{options.save}{name}.npy", errors)
        if options.against:
            logs = np.log(errors / np.load(f"{options.against}{name}.npy"))
            mean, high = np.exp([logs.mean(), np.quantile(logs, 0.95)])
            line += f"; ratio {mean:.3f}, 95% under {high:.2f}"
        print(line, flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
