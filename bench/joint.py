"""The joint fit's memory and time beside a one-dimensional fit's, and its error as n grows."""

import argparse
import resource
import sys

import numpy as np
from scipy import stats

import icejax as ice
from bench.harness import best_time

NORMAL = stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]])


def boxes(n: int, seed: int = 0) -> list[ice.Intervals]:
    """Each coordinate is seen at its own Poisson visits, half a standard deviation apart."""
    rng = np.random.default_rng(seed)
    return [
        ice.Intervals(values - rng.exponential(0.5, n), values + rng.exponential(0.5, n))
        for values in NORMAL.rvs(n, rng).T
    ]


def cost() -> None:
    x, y = boxes(100_000)
    for bandwidth in (0.25, "auto"):
        joint = best_time(lambda h=bandwidth: ice.fit_joint([x, y], h, grid=128), 2)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        peak *= 1 if sys.platform == "darwin" else 1024
        single = best_time(lambda h=bandwidth: ice.fit(x, h), 2)
        print(
            f"100,000 rows, bandwidth {bandwidth}: 128 by 128 in {joint:.3f} s, one dimension in "
            f"{single:.3f} s, ratio {joint / single:.1f}; the process's peak {peak / 1e6:.0f} MB",
            flush=True,
        )


def accuracy(samples: int = 5) -> None:
    t = np.linspace(-4, 4, 81)
    truth = NORMAL.pdf(np.stack(np.meshgrid(t, t, indexing="ij"), axis=-1))
    for n in (100, 1000, 10_000):
        fits = (ice.fit_joint(boxes(n, seed)) for seed in range(samples))
        errors = [np.abs(fit.pdf(t[:, None], t[None, :]) - truth).sum() * 0.01 for fit in fits]
        print(f"n={n}: integrated absolute error {np.mean(errors):.3f}", flush=True)


if __name__ == "__main__":
    studies = {"cost": cost, "accuracy": accuracy}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", choices=studies, default="cost")
    studies[parser.parse_args().study]()
