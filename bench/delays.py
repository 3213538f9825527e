"""Delays in a growing outbreak, fitted four ways: python -m bench.delays [SAMPLES].

Exposures grow by 10% a day for 56 days, and each is known to its week. Onset is known to its day,
and is recorded only if it has come by the end of day 56.
"""

import sys
import warnings

import numpy as np
from scipy import stats

import icejax as ice

DELAY = stats.lognorm(0.45, scale=5.5)
GROWTH, CUTOFF, CASES = 0.1, 56.0, 500
QUARTILES = np.array([0.25, 0.5, 0.75])


def outbreak(cases: int, seed: int) -> tuple[np.ndarray, ...]:
    """The windows of exposure and of onset."""
    rng = np.random.default_rng(seed)
    exposure = np.log1p(rng.random(5 * cases) * np.expm1(GROWTH * CUTOFF)) / GROWTH
    onset = exposure + DELAY.rvs(len(exposure), random_state=rng)
    seen = np.flatnonzero(onset <= CUTOFF)[:cases]
    week, day = 7 * np.floor(exposure[seen] / 7), np.floor(onset[seen])
    return week, week + 7, day, day + 1


def ways(*windows: np.ndarray) -> dict[str, ice.Intervals]:
    opens, closes, first, last = windows
    return {
        "cutoff and growth": ice.Intervals.from_delays(*windows, cutoff=CUTOFF, growth=GROWTH),
        "cutoff alone": ice.Intervals.from_delays(*windows, cutoff=CUTOFF),
        "neither": ice.Intervals.from_delays(*windows),
        "collapsed to one interval": ice.Intervals(np.maximum(first - closes, 0), last - opens),
    }


def main(samples: int = 100) -> None:
    drawn, truth = [ways(*outbreak(CASES, seed)) for seed in range(samples)], DELAY.ppf(QUARTILES)
    x = DELAY.ppf(np.linspace(0.1, 0.9, 25))
    print("rows | mean quartiles | their limits cover | the pdf's band covers | the cdf's")
    print("the truth |", *(f"{each:.2f}" for each in truth))
    for name in drawn[0]:
        fits = ice.fit_many([each[name] for each in drawn])
        covered = []
        for quantity, at in (("ppf", QUARTILES), ("pdf", x), ("cdf", x)):
            lower, upper = np.stack([fit.band(quantity, at) for fit in fits], axis=1)
            true = getattr(DELAY, quantity)(at)
            covered.append(((lower <= true) & (true <= upper)).mean(axis=0))
        estimates = np.mean([fit.ppf(QUARTILES) for fit in fits], axis=0)
        cells = estimates, covered[0], [covered[1].mean()], [covered[2].mean()]
        print(name, *(" ".join(f"{v:.2f}" for v in cell) for cell in cells), sep=" | ", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*map(int, sys.argv[1:]))
