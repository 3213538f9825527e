"""The default fit's error on known distributions: python -m bench.accuracy [SAMPLES].

The error is the density's integrated squared error, averaged over samples. It is set beside that
of the paper's estimator with one automatic bandwidth, and of a kernel estimate of the midpoints.
The last column counts false alarms: fits that were said to disagree with their rows.
"""

import sys
import warnings

import numpy as np
from scipy import stats

import icejax as ice
from bench.scenarios import SCENARIOS, Scenario


def midpoint_estimate(data: ice.Intervals, x: np.ndarray) -> np.ndarray:
    """What is often done instead: midpoints, open rows at their finite end, Scott's rule."""
    points = np.where(np.isinf(data.right), data.left, (data.left + data.right) / 2)
    return stats.gaussian_kde(np.repeat(points, data.weights.astype(int)))(x)


def errors(scenario: Scenario, seeds: range) -> np.ndarray:
    """For each sample: those of the three estimates, and whether the default raised an alarm."""
    samples, x = [scenario.sample(seed) for seed in seeds], scenario.points()
    defaults, lines = (ice.fit_many(samples, progress=False, degree=d) for d in (None, 1))
    estimates = [
        [default.pdf(x), line.pdf(x), midpoint_estimate(data, x)]
        for data, default, line in zip(samples, defaults, lines, strict=True)
    ]
    squares = np.trapezoid((np.array(estimates) - scenario.truth.pdf(x)) ** 2, x)
    said = ("".join(defaults.messages.get(k, ())) for k in defaults.labels)
    return np.column_stack([squares, ["disagrees" in text for text in said]])


def main(samples: int = 20) -> None:
    warnings.simplefilter("ignore")
    print(f"{'scenario':30}{'error':>10}{'over degree=1':>15}{'over midpoints':>16}{'warned':>8}")
    ratios = []
    for name, scenario in SCENARIOS.items():
        # Seeds apart from those on which the rule was designed.
        results = errors(scenario, range(1000, 1000 + samples))
        default, *others, warned = np.mean(results, axis=0)
        ratios.append(default / np.array(others))
        row = "{:15.2f}{:16.2f}{:8.0f}".format(*ratios[-1], warned * samples)
        print(f"{name:30}{default:10.5f}{row}", flush=True)
    print(f"{'geometric mean':40}" + "{:15.2f}{:16.2f}".format(*stats.gmean(ratios)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
