"""Limiting variances, bandwidths and coverage of the classical estimators, by simulation.

python -m bench.current_status_limits [variance] [bandwidth] [coverage] [rows] [--samples N]
"""

import argparse
import warnings

import numpy as np
from scipy import stats

import icejax as ice

# The distribution of the events, that of the tests, and the points at which estimates are judged.
SETTINGS = {
    "exponential": (stats.expon(), stats.uniform(0, 3), np.linspace(0.25, 2.5, 10)),
    "gamma": (stats.gamma(4), stats.expon(scale=4), np.linspace(1.5, 7, 10)),
    "narrow": (stats.norm(40, 4), stats.uniform(0, 100), np.linspace(34, 46, 10)),
}
SMOOTHERS = {"smle": ice.smle, "msle": ice.msle}
ROUGHNESS = {"cdf": 350 / 429, "pdf": 35 / 11}  # integrals of K^2 and K'^2 for the triweight


def draw(setting: str, n: int, seed: int) -> ice.Intervals:
    events, tests, _ = SETTINGS[setting]
    rng = np.random.default_rng(seed)
    times = tests.rvs(n, random_state=rng)
    return ice.Intervals.from_current_status(times, events.rvs(n, random_state=rng) <= times)


def variance(samples: int) -> None:
    print("Simulated over limiting variance at x = 4; gamma setting, h = 8 n^-1/5 or 8 n^-1/7")
    events, tests, _ = SETTINGS["gamma"]
    spread = events.cdf(4) * events.sf(4) / tests.pdf(4)
    for n in (500, 20_000):
        widths = {"cdf": 8 * n ** (-1 / 5), "pdf": 8 * n ** (-1 / 7)}
        found: dict[tuple[str, str], list[float]] = {}
        for seed in range(4 * samples):
            data = draw("gamma", n, seed)
            for name, smoother in SMOOTHERS.items():
                for quantity, h in widths.items():
                    value = getattr(smoother(data, h), quantity)(4.0)
                    found.setdefault((name, quantity), []).append(value)
        for (name, quantity), values in found.items():
            power = 1 if quantity == "cdf" else 3
            limit = spread * ROUGHNESS[quantity] / (n * widths[quantity] ** power)
            print(f"  n={n:<6} {name} {quantity}  {np.var(values, ddof=1) / limit:.2f}")


def bandwidth(samples: int) -> None:
    print("Mean squared error at the automatic bandwidth, over that at the best fixed one")
    for setting, (events, _, x) in SETTINGS.items():
        for n in (200, 2000):
            data = [draw(setting, n, seed) for seed in range(samples // 4)]
            line = f"  {setting:<12} n={n:<5}"
            for name, smoother in SMOOTHERS.items():
                for target in ("cdf", "pdf"):
                    truth = getattr(events, target)(x)
                    fits = [smoother(each, target=target) for each in data]
                    typical = np.median([fit.bandwidth for fit in fits])
                    widths = typical * np.geomspace(0.5, 2.5, 8)
                    runs = [fits, *([smoother(each, h) for each in data] for h in widths)]
                    errors = [
                        np.nanmean([(getattr(fit, target)(x) - truth) ** 2 for fit in run])
                        for run in runs
                    ]
                    line += f"  {name} {target} {errors[0] / min(errors[1:]):.2f}"
                    line += f" (h {typical / widths[np.argmin(errors[1:])]:.2f} of best)"
            print(line)


def coverage(samples: int) -> None:
    print("Coverage of 95% limits, n = 500: mean over ten points (worst point)")
    for setting, (events, _, x) in SETTINGS.items():
        hits: dict[str, list[np.ndarray]] = {}
        for seed in range(samples):
            data = draw(setting, 500, seed)
            steps = ice.bootstrap(ice.npmle(data), 199, seed=seed, progress=False)
            limits = {"npmle bootstrap cdf": steps.band("cdf", x)}
            for name, smoother in SMOOTHERS.items():
                fit = smoother(data)
                bands = ice.bootstrap(fit, 199, seed=seed, progress=False)
                for quantity in ("cdf", "pdf"):
                    limits[f"{name} plug-in {quantity}"] = fit.confidence_interval(quantity, x)
                    limits[f"{name} bootstrap {quantity}"] = bands.band(quantity, x)
                limits[f"{name} simultaneous cdf"] = bands.band("cdf", x, simultaneous=True)
            _record(hits, limits, events, x)
        _report(setting, hits)


def rows(samples: int) -> None:
    print("Coverage of 95% bands from resampled rows; Weibull(1.75, 3), n = 200")
    events, x = stats.weibull_min(1.75, scale=3), np.linspace(1, 5, 10)
    for scheme in ("visits", "bins"):
        hits: dict[str, list[np.ndarray]] = {}
        for seed in range(samples // 2):
            data = ice.simulate(events, 200, scheme=scheme, seed=seed)
            steps, smooth = (
                ice.bootstrap(fit, 79, seed=seed, progress=False)
                for fit in (ice.npmle(data), ice.smle(data, at="midpoint"))
            )
            limits = {"npmle bootstrap cdf": steps.band("cdf", x)}
            limits |= {f"smle bootstrap {each}": smooth.band(each, x) for each in ("cdf", "pdf")}
            _record(hits, limits, events, x)
        _report(scheme, hits)


def _record(hits: dict, limits: dict, events: stats.rv_continuous, x: np.ndarray) -> None:
    for key, (lower, upper) in limits.items():
        truth = getattr(events, key[-3:])(x)
        inside = (lower <= truth) & (truth <= upper)
        hits.setdefault(key, []).append(inside.all(keepdims=True) if "simul" in key else inside)


def _report(setting: str, hits: dict[str, list[np.ndarray]]) -> None:
    for key, inside in hits.items():
        rates = np.mean(inside, axis=0)
        print(f"  {setting:<12} {key:<24} {rates.mean():.3f} ({rates.min():.3f})", flush=True)


def main() -> None:
    studies = {study.__name__: study for study in (variance, bandwidth, coverage, rows)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(studies)}; all by default")
    parser.add_argument("--samples", type=int, default=100)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # a limit that is NaN counts as a miss
    for name in arguments.studies or studies:
        studies[name](arguments.samples)


if __name__ == "__main__":
    main()
