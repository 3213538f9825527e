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


def errors(scenario: Scenario, seed: int) -> list[float]:
    """Of the three estimates, and then whether the default was said to disagree with its rows."""
    data, x = scenario.sample(seed), scenario.points()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        default = ice.fit(data)
    estimates = default.pdf(x), ice.fit(data, degree=1).pdf(x), midpoint_estimate(data, x)
    squares = [np.trapezoid((each - scenario.truth.pdf(x)) ** 2, x) for each in estimates]
    return [*squares, any("disagrees" in str(warning.message) for warning in caught)]


def main(samples: int = 20) -> None:
    warnings.simplefilter("ignore")
    print(f"{'scenario':30}{'error':>10}{'over degree=1':>15}{'over midpoints':>16}{'warned':>8}")
    ratios = []
    for name, scenario in SCENARIOS.items():
        # Seeds apart from those on which the rule was designed.
        results = [errors(scenario, 1000 + k) for k in range(samples)]
        default, *others, warned = np.mean(results, axis=0)
        ratios.append(default / np.array(others))
        row = "{:15.2f}{:16.2f}{:8.0f}".format(*ratios[-1], warned * samples)
        print(f"{name:30}{default:10.5f}{row}", flush=True)
    print(f"{'geometric mean':40}" + "{:15.2f}{:16.2f}".format(*stats.gmean(ratios)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
