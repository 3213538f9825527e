"""Samples that were seen indirectly, with their truths: python -m bench.observations.

It times a million visits, and checks `compare` and `fit_effects` on each kind of observation.
"""

import argparse
import resource
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

import icejax as ice
from bench.designs import design

RATES = {"sensitivity": 0.8, "specificity": 0.93}
Observe = Callable[[np.ndarray, float, np.random.Generator], ice.Intervals]  # values, and an end


def results(happened: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    chances = np.where(happened, RATES["sensitivity"], 1 - RATES["specificity"])
    return rng.random(happened.shape) < chances


def imperfect_tests(values: np.ndarray, end: float, rng: np.random.Generator) -> ice.Intervals:
    times = rng.uniform(0, end, len(values))
    return ice.Intervals.from_current_status(times, results(values <= times, rng), **RATES)


def imperfect_visits(values: np.ndarray, end: float, rng: np.random.Generator) -> ice.Intervals:
    times = rng.uniform(0, end, (len(values), 4))
    subjects, positive = (
        np.repeat(np.arange(len(values)), 4),
        results(values[:, None] <= times, rng),
    )
    return ice.Intervals.from_visits(subjects, times.ravel(), positive.ravel(), **RATES)


def age_bands(values: np.ndarray, end: float, rng: np.random.Generator) -> ice.Intervals:
    times, width = rng.uniform(0, end, len(values)), end / 6
    starts = times // width * width
    return ice.Intervals.from_current_status(starts, values <= times, until=starts + width)


def noisy_values(values: np.ndarray, end: float, rng: np.random.Generator) -> ice.Intervals:
    return ice.Intervals.from_measurements(rng.normal(values, end / 10), error=end / 10)


def heaped_values(values: np.ndarray, end: float, rng: np.random.Generator) -> ice.Intervals:
    steps = np.array([1, 5, 10]) * end / 50
    own = rng.choice(steps, len(values), p=[0.5, 0.3, 0.2])
    return ice.Intervals.from_measurements((values / own).round() * own, rounding=steps)


def two_dates(values: np.ndarray, end: float, rng: np.random.Generator) -> ice.Intervals:
    day = end / 10
    second = (values / day + rng.random(len(values))) // 1 * day
    return ice.Intervals.from_delays(0, day, second, second + day)


KINDS: dict[str, Observe] = {
    "imperfect tests": imperfect_tests,
    "imperfect visits": imperfect_visits,
    "age bands": age_bands,
    "noisy values": noisy_values,
    "heaped values": heaped_values,
    "two dates": two_dates,
}


def on_a_random_truth(kind: str, seed: int) -> tuple[ice.Intervals, Callable, Callable]:
    """300 to 1,000 values from a random truth, seen up to its 97% point; and its ppf and pdf."""
    truth, rng = design(seed), np.random.default_rng([seed, 1])
    values = truth.ppf(rng.random(rng.integers(300, 1000)))
    return KINDS[kind](values, float(truth.ppf(np.array([0.97]))[0]), rng), truth.ppf, truth.pdf


def two_groups(kind: str, effect: float, seed: int, size: int = 600) -> tuple:
    """Weibull times whose hazards are in the ratio exp(effect), and each row's group."""
    rng, treated = np.random.default_rng(seed), np.arange(size) % 2
    values = (rng.exponential(size=size) / np.exp(effect * treated)) ** 0.5
    return KINDS[kind](values, 2.0, rng), treated


def analyses(samples: int) -> None:
    print("| rows | `compare`'s size | bias of `fit_effects`, in errors | its limits cover |")
    for kind in KINDS:
        tests = (two_groups(kind, 0, seed) for seed in range(4 * samples))
        size = np.mean([ice.compare(data.split(group)).p_value < 0.05 for data, group in tests])
        tables = [ice.fit_effects(*two_groups(kind, 0.5, seed)).table() for seed in range(samples)]
        misses = np.ravel([(t["coefficient"] - 0.5) / t["standard_error"] for t in tables])
        cover = np.mean(np.abs(misses) < 1.96)
        print(f"| {kind} | {size:.3f} | {misses.mean():.2f} | {cover:.2f} |", flush=True)


def visit_table(visits: int, perfect: bool) -> None:
    """Five visits a subject, in shuffled order. The second run is the warm one."""
    rng, count = np.random.default_rng(0), visits // 5
    days = np.cumsum(rng.integers(60, 300, (count, 5)), axis=1)
    happened = rng.gamma(4, 150, (count, 1)) <= days
    words = np.where(happened if perfect else results(happened, rng), "pos", "neg").ravel()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "visits.csv")
        with path.open("w") as file:
            file.write("patient,day,result\n")
            file.writelines(
                f"P{k // 5},{days.flat[k]},{words[k]}\n" for k in rng.permutation(visits)
            )
        for run in ("first", "warm"):
            start, rates = time.perf_counter(), {} if perfect else RATES
            data = ice.read(path, subject="patient", time="day", positive="result", **rates)
            read = time.perf_counter() - start
            median, both = ice.fit(data).median(), time.perf_counter() - start
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(
                f"{run}: read {read:.1f} s, in all {both:.1f} s, {peak:.0f} MB; median {median:.1f}"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["analyses", "perfect", "imperfect"])
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--visits", type=int, default=1_000_000)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.study == "analyses":
        analyses(options.samples)
    else:
        visit_table(options.visits, options.study == "perfect")


if __name__ == "__main__":
    main()
