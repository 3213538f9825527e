"""Errors and band coverage of `fit_hazard` and `fit_intensity` on simulated data."""

import argparse

import numpy as np
from scipy import stats

import icejax as ice

WEIBULL = stats.weibull_min(2.5, scale=2)


def hazard_sample(n: int, seed: int):
    """The fit, the points to judge it at, and the truth there."""
    data = ice.simulate(WEIBULL, n, scheme="visits", gap=0.5, end=3.0, seed=seed)
    x = np.linspace(0.6, 2.6, 11)
    return ice.fit_hazard(data), x, WEIBULL.pdf(x) / WEIBULL.sf(x)


def intensity_sample(n: int, seed: int):
    """Each subject has five windows, between 0, four uniform visits and 10."""
    rng = np.random.default_rng(seed)
    visits = np.sort(np.column_stack([np.zeros(n), rng.uniform(0, 10, (n, 4)), np.full(n, 10)]))
    start, stop = visits[:, :-1].ravel(), visits[:, 1:].ravel()
    counts = rng.poisson(2 * (stop - start) + np.cos(start) - np.cos(stop))
    x = np.linspace(0, 10, 11)
    return ice.fit_intensity(start, stop, counts), x, 2 + np.sin(x)


STUDIES = {
    "hazard": (hazard_sample, (50, 200, 1000)),
    "intensity": (intensity_sample, (10, 40, 200)),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=10, help="for each error")
    parser.add_argument("--banded", type=int, default=40, help="samples for each coverage")
    parser.add_argument("--replicates", type=int, default=79)
    options = parser.parse_args()
    for name, (sample, sizes) in STUDIES.items():
        for n in sizes:
            runs = (sample(n, seed) for seed in range(options.samples))
            errors = [np.abs(getattr(fit, name)(x) - truth).mean() for fit, x, truth in runs]
            print(f"{name}, n={n}: mean absolute error {np.mean(errors):.3f}", flush=True)
        covered = []
        for seed in range(options.banded):
            fit, x, truth = sample(sizes[1], seed)
            bands = ice.bootstrap(fit, options.replicates, seed=seed, progress=False)
            lower, upper = bands.band(name, x)
            covered.append((lower <= truth) & (truth <= upper))
        print(
            f"{name}, n={sizes[1]}: 95% bands cover {np.mean(covered):.1%} on average; "
            f"by point {np.mean(covered, axis=0).round(2)}",
            flush=True,
        )


if __name__ == "__main__":
    main()
