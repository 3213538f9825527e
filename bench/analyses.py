"""What follows a fit of effects: python -m bench.analyses [PART ...] [--seed N] [--samples N].

The parts are check_and_curves, power, truncation, delays and speed.
"""

import argparse
import warnings
from itertools import product

import numpy as np

import icejax as ice
from bench.cohorts import BASELINES, EFFECTS, cohort, observe, outbreak, quantile, right_truncated
from bench.harness import best_time
from icejax.errors import keeping_warnings

MODELS = ("ph", "po", "aft")
FIRST_SEED = 50_000  # nothing was tuned on these


def baseline_of(seed):
    return list(BASELINES)[seed % 3]


def shares(values):
    return ", ".join(f"{each:.3f}" for each in np.atleast_1d(np.nanmean(values, axis=0)))


def survey(n, model, seed):
    """Clusters of ten share their first covariate and a normal copula, and have unequal weights."""
    from scipy.special import ndtr

    rng, clusters = np.random.default_rng(seed), np.arange(n) // 10
    x = np.column_stack([rng.integers(0, 2, n)[clusters], rng.normal(size=n)])
    levels = ndtr((rng.normal(size=n)[clusters] + 2 * rng.normal(size=n)) / np.sqrt(5))
    times = quantile(model, baseline_of(seed), x @ EFFECTS[:2], levels)
    return ice.Intervals(*observe(times, "visits", rng)).sampled(rng.uniform(1, 4, n), clusters), x


def designs(model, seed, n=400):
    """By name, what makes the data, the covariates and the keywords."""
    made = {"seed": seed, "baseline": baseline_of(seed)}
    return {
        "visits": lambda: (*cohort(n, model, **made)[:2], {}),
        "current status": lambda: (*cohort(n, model, "status", **made)[:2], {}),
        "delayed entry": lambda: (*cohort(n, model, "right", entry=True, **made)[:2], {}),
        "visits, 100 rows": lambda: (*cohort(100, model, **made)[:2], {}),
        "three strata": lambda: (*cohort(n, model, **made)[:2], {"strata": np.arange(n) % 3}),
        "40 clusters, weighted": lambda: (*survey(n, model, seed), {}),
    }


def fits(model, design, seeds):
    for seed in seeds:
        data, x, keywords = designs(model, seed)[design]()
        yield seed, ice.fit_effects(data, x, model, **keywords)


def cases():
    return [(m, d) for m in MODELS for d in designs(m, 0) if m == "ph" or d == "visits"]


def power(seeds):
    print("model | power for Weibull shapes of 1.6 and 3.2, with 400 rows between visits")
    for model in MODELS:
        found = []
        for rng in map(np.random.default_rng, seeds):
            group = rng.integers(0, 2, 400)
            data = ice.Intervals(*observe(rng.weibull(1.6 + 1.6 * group), "visits", rng))
            found.append(ice.fit_effects(data, group, model).check()["p_value"][0] < 0.05)
        print(model, shares(found), sep=" | ", flush=True)


def true_survival(model, baseline, first, times, entry):
    """The mean over the normal covariate, among those who survived to enter, if they had to."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)

    def each(first, times):
        risk = np.exp(EFFECTS[0] * first + EFFECTS[1] * nodes)[:, None]
        base = BASELINES[baseline].sf(times / risk if model == "aft" else times)
        return {"aft": base, "ph": base**risk, "po": base / (base + risk * (1 - base))}[model]

    if entry:
        weights = weights * sum(each(k, np.linspace(0, 0.8, 41)).mean(axis=1) for k in (0, 1))
    return (
        weights @ (each(first, times.clip(entry)) / each(first, np.array([entry]))) / weights.sum()
    )


def check_and_curves(seeds):
    print("model | rows | the check's size for a binary covariate, a normal one and all", end=" | ")
    print("cover: sf at three times | their difference | that of restricted means")
    times, grid = np.array([0.5, 1, 1.5]), np.linspace(0, 1.5, 601)
    for model, design in cases():
        found = []
        for seed, fit in fits(model, design, seeds):
            entry = fit.data.truncation[0].min() if fit.data.truncation else 0
            at = np.append(times, grid), entry
            truths = np.array([true_survival(model, baseline_of(seed), k, *at) for k in (0, 1)])
            change, pair = truths[1] - truths[0], ({"x0": 0}, {"x0": 1})
            answers = (
                (fit.standardised(pair[0]).band("sf", times), truths[0, :3]),
                (fit.difference(*pair, "sf", times)[1:], change[:3]),
                (fit.difference(*pair, "mean", [1.5])[1:], np.trapezoid(change[3:], grid)),
            )
            covers = [(low <= t) & (t <= high) for (low, high), t in answers]
            found.append(np.hstack([fit.check()["p_value"] < 0.05, *covers]))
        cells = map(shares, np.split(np.array(found), [3, 6, 9], axis=1))
        print(model, design, *cells, sep=" | ", flush=True)


def covered(fit, truth):
    return np.abs(fit.coefficients - truth) < 1.96 * fit.standard_errors


def truncation(seeds):
    print("model | cutoffs up to | mean error | limits cover | warned | the others' limits cover")
    for model, latest in product(MODELS, (4, 1.2)):
        errors, covers, warned = [], [], []
        for seed in seeds:
            data, x, _ = right_truncated(400, model, baseline_of(seed), seed, latest)
            with keeping_warnings() as said:
                fit = ice.fit_effects(data, x, model)
            errors.append(fit.coefficients - EFFECTS[:2])
            covers.append(covered(fit, EFFECTS[:2]))
            warned.append(bool(said))
        cells = errors, covers, warned, np.array(covers)[~np.array(warned)]
        print(model, latest, *map(shares, cells), sep=" | ", flush=True)


def delays(seeds):
    print(
        "cutoff | onset known to | mean estimate, of 0.3 | error | cover | the median's cover",
        end=" | ",
    )
    print("the check's size")
    for cutoff, days in ((True, 7), (False, 1)):
        samples = (outbreak(600, 0.3, seed, cutoff, days)[:2] for seed in seeds)
        made = [ice.fit_effects(*sample, "aft") for sample in samples]
        medians = (fit.at(0).band("ppf", 0.5) for fit in made)
        found = [
            (
                f.coefficients,
                f.standard_errors,
                covered(f, 0.3),
                low < np.exp(1.7) < high,
                f.check()["p_value"][0] < 0.05,
            )
            for f, (low, high) in zip(made, medians, strict=True)
        ]
        print(cutoff, days, *map(shares, zip(*found, strict=True)), sep=" | ", flush=True)


def speed(_):
    import pickle

    for n, model in [*product([10_000], MODELS), (100_000, "ph"), (1_000_000, "ph")]:
        data, x, _ = cohort(n, model, p=5)
        effects, pair = ice.fit_effects(data, x, model), ({"x0": 0}, {"x0": 1})
        stored = pickle.dumps(effects)
        tasks = {
            "fit_effects": lambda: ice.fit_effects(data, x, model),  # noqa: B023
            "check": lambda: pickle.loads(stored).check(),  # noqa: B023
            "standardised": lambda: effects.standardised(pair[0]).band("sf", 1),  # noqa: B023
            "difference": lambda: effects.difference(*pair, "mean", 1.5),  # noqa: B023
        }
        repeats = 3 if n == 10_000 else 1
        said = (f"{name} {best_time(task, repeats):.2f} s" for name, task in tasks.items())
        print(f"{n:,} rows, {model}:", ", ".join(said), flush=True)


def main(parts, samples):
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--seed", type=int, default=FIRST_SEED)
    parser.add_argument("--samples", type=int, default=samples)
    given, named = parser.parse_args(), {part.__name__: part for part in parts}
    for name in given.parts or named:
        named[name](range(given.seed, given.seed + given.samples))


if __name__ == "__main__":
    main((check_and_curves, power, truncation, delays, speed), samples=300)
