"""How often 95% bands hold the truth: python -m bench.coverage [STUDY ...] [--samples N].

Bands come from default fits, at 25 points over the central 80% of the distribution (for a study
that ends early, of the part before its end). Width is that of the first quantity's pointwise band,
as a mean over the true value.
"""

import argparse
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, stats

import icejax as ice
from bench.harness import reference_file
from bench.scenarios import SCENARIOS, Scenario

LEVELS = np.linspace(0.1, 0.9, 25)
FIRST_SEED = 2000  # apart from those on which the allowance for bias was chosen
WEIBULL = stats.weibull_min(1.75, scale=3)
SCHEMES = {
    "visits": Scenario(WEIBULL, 200, {"scheme": "visits", "gap": 1}),
    "bins": Scenario(WEIBULL, 500, {"scheme": "bins", "edges": [0, 1, 2, 3, 4, 6, 9, np.inf]}),
    "study end": Scenario(WEIBULL, 400, {"scheme": "schedule", "gap": 0.5, "end": 3.1}, 3),
    "current status": Scenario(WEIBULL, 500, {"scheme": "current_status", "end": 8}),
}
RATES = {
    "constant": lambda t: 2 + 0 * t,
    "wave": lambda t: 2 + np.sin(t),
    "outbreak": lambda t: 1 + 4 * np.exp(-((t - 4) ** 2)),
}

Truth = dict[str, tuple[np.ndarray, np.ndarray]]  # for each quantity, some points and its values
Estimator = Callable[[list[ice.Intervals]], Iterable[Any]]  # of every sample

fit_all = partial(ice.fit_many, progress=False)


class Case(NamedTuple):
    name: str
    truth: Truth
    results: Iterable[Any]  # each has a method `band`


def truth_of(x: np.ndarray, density: np.ndarray, q: np.ndarray) -> Truth:
    return {"pdf": (x, density), "cdf": (x, q), "hazard": (x, density / (1 - q)), "ppf": (q, x)}


def simulated(scenarios: dict[str, Scenario], estimate: Estimator, samples: int) -> Iterator[Case]:
    for name, scenario in scenarios.items():
        q = LEVELS * (scenario.truth.cdf(scenario.last) if scenario.last else 1)
        x = scenario.truth.ppf(q)
        data = [scenario.sample(FIRST_SEED + k) for k in range(samples)]
        yield Case(name, truth_of(x, scenario.truth.pdf(x), q), estimate(data))


def frozen(samples: int) -> Iterator[Case]:
    """The reference folder's samples, if it is here."""
    import pandas as pd

    if (path := reference_file("accuracy/samples.csv.gz")) is None:
        return
    truths = pd.read_csv(path.with_name("truth.csv")).set_index("scenario")
    for name, rows in pd.read_csv(path).groupby("scenario"):
        grid, density = truths.loc[name].to_numpy().T
        levels = integrate.cumulative_trapezoid(density, grid, initial=0)
        x = np.interp(q := LEVELS * levels[-1], levels, grid)
        data = [ice.Intervals(each.left, each.right) for _, each in rows.groupby("replicate")]
        yield Case(name, truth_of(x, np.interp(x, grid, density), q), fit_all(data[:samples]))


def panels(samples: int) -> Iterator[Case]:
    """Forty subjects, each with five windows between 0, four uniform visits and 10."""
    x, fine = 10 * LEVELS, np.linspace(0, 10, 2001)
    for name, rate in RATES.items():
        total, fits = integrate.cumulative_trapezoid(rate(fine), fine, initial=0), []
        for rng in map(np.random.default_rng, range(FIRST_SEED, FIRST_SEED + samples)):
            visits = np.sort(np.c_[np.zeros(40), rng.uniform(0, 10, (40, 4)), np.full(40, 10)])
            counts = rng.poisson(np.diff(np.interp(visits, fine, total))).ravel()
            fits.append(ice.fit_intensity(visits[:, :-1].ravel(), visits[:, 1:].ravel(), counts))
        yield Case(name, {"intensity": (x, rate(x))}, fits)


def judge(result: Any, truth: Truth) -> list[float]:
    """The share of points covered for each quantity, whether all were, and the width."""
    each, whole, widths = [], [], []
    for quantity, (x, true) in truth.items():
        both = [result.band(quantity, x, simultaneous=together) for together in (False, True)]
        # A limit inside an open tail excludes nothing, but having no band at all is a miss.
        held = [~((a > true) | (b < true) | (np.isnan(a) & np.isnan(b))) for a, b in both]
        each.append(held[0].mean())
        whole.append(held[1].all())
        widths.append(np.mean((both[0][1] - both[0][0]) / true))
    return [*each, *whole, widths[0]]


def report(cases: Iterable[Case]) -> None:
    rows = []
    for name, truth, results in cases:
        if not rows:
            print("scenario", *truth, *(f"all {each}" for each in truth), "width", sep=" | ")
        rows.append(np.nanmean([judge(result, truth) for result in results], axis=0))
        print(name, *(f"{value:.2f}" for value in rows[-1]), sep=" | ", flush=True)
    if rows:
        print("mean", *(f"{value:.3f}" for value in np.mean(rows, axis=0)), sep=" | ", end="\n\n")


def resampled(samples: list[ice.Intervals], rechoose: bool = False) -> Iterator[Any]:
    return (ice.bootstrap(fit, 256, progress=False, rechoose=rechoose) for fit in fit_all(samples))


# The hazard is fitted on a grid that starts at zero.
_TIMES = {name: each for name, each in SCENARIOS.items() if each.points()[0] >= 0}
STUDIES: dict[str, tuple[Callable[[int], Iterable[Case]], int]] = {
    "frozen": (frozen, 20),
    "density": (lambda samples: simulated(SCENARIOS, fit_all, samples), 30),
    "hazard": (lambda samples: simulated(_TIMES, partial(map, ice.fit_hazard), samples), 30),
    "intensity": (panels, 30),
    "bootstrap": (lambda samples: simulated(SCHEMES, resampled, samples), 60),
    "rechoose": (
        lambda samples: simulated(SCHEMES, partial(resampled, rechoose=True), samples),
        30,
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"of {', '.join(STUDIES)}; by default all")
    parser.add_argument("--samples", type=int, help="for each scenario")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in options.studies or STUDIES:
        cases, samples = STUDIES[name]
        print(name)
        report(cases(options.samples or samples))


if __name__ == "__main__":
    main()
