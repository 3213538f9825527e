"""What assumed tails get right: python -m bench.tails [counties | deaths | simulated ...]."""

import sys
import warnings
from typing import Any

import numpy as np
from scipy import stats

import icejax as ice
from bench.harness import reference_table
from bench.real_data import Reader, counties

SETTLED_ON = slice(5, None, 8)  # the counties on which the constants were chosen
AGES = np.r_[0, 1, 5:90:5]
BRACKETS = [1, 1.5, 2, 3, 4, 6, 8, np.inf]
STUDY_END = {"scheme": "schedule", "gap": 0.25, "end": 1.3}
# The truth, the sample's size, how it is seen, and the tail that is assumed.
SIMULATED = {
    "Pareto 2.5, 500 in brackets": (stats.pareto(2.5), 500, BRACKETS, "pareto"),
    "Pareto 1.5, 20,000 in brackets": (stats.pareto(1.5), 20_000, BRACKETS, "pareto"),
    "Pareto 4, 20,000 in brackets": (stats.pareto(4), 20_000, BRACKETS, "pareto"),
    "exponential, 400 to a study's end": (stats.expon(), 400, STUDY_END, "exponential"),
    "Weibull 2, likewise": (stats.weibull_min(2, scale=1.2), 400, STUDY_END, "exponential"),
    "lognormal, likewise": (stats.lognorm(1.2), 400, STUDY_END, "exponential"),
}


def county_errors(table: Reader, codes: list[int]) -> np.ndarray:
    """Relative errors (counties, 3) of the mean, the Gini index, and that given the mean."""
    tables, truth = counties(table), _published(table, codes)
    data = [tables[code] for code in codes]
    free = ice.fit_many(data, tail="pareto")
    given = ice.fit_many(data, tail="pareto", mean=truth[:, 0])
    found = [(a.mean(), a.gini(), b.gini()) for a, b in zip(free, given, strict=True)]
    return np.array(found) / truth - 1


def _published(table: Reader, codes: list[int]) -> np.ndarray:
    rows = {row["fips"]: row for row in table("data/counties.csv")}
    return np.array([[rows[code][name] for name in ("mean", "gini", "gini")] for code in codes])


def death_errors(table: Reader) -> dict[str, float]:
    """For each year, the sum of the single ages' absolute errors, over all deaths."""
    rows, errors = table("data/deaths_by_age.csv"), {}
    for year in rows.dtype.names[1:]:
        counts = rows[year]
        grouped = ice.Intervals.from_bins(np.append(AGES, np.inf), np.add.reduceat(counts, AGES))
        shares = ice.fit(grouped, tail=111).prob(rows["age"], rows["age"] + 1)
        errors[year] = float(np.abs(shares - counts / counts.sum()).sum())
    return errors


def on_counties() -> None:
    def report(name: str, errors: np.ndarray) -> None:
        print(f"{name:36}", *(f"{each:7.2%}" for each in np.sqrt(np.mean(errors**2, axis=0))))

    every, peer = (
        list(counties(reference_table)),
        reference_table("reference/binsmooth_counties.csv"),
    )
    codes = sorted(set(every) - set(every[SETTLED_ON]))
    errors, shared = county_errors(reference_table, codes), peer["fips"].tolist()
    theirs = np.column_stack([peer[name] for name in peer.dtype.names[1:]])
    print("root mean squared relative error of the mean, the Gini index, and that given the mean")
    report(f"{len(codes):,} counties", errors)
    report(f"every 16th, {len(shared)} of them", errors[np.isin(codes, shared)])
    report("binsmooth on those", theirs / _published(reference_table, shared) - 1)


def on_deaths() -> None:
    ours, peer = (
        death_errors(reference_table),
        reference_table("reference/pclm_deaths.csv")["error"],
    )
    for (year, error), theirs in zip(ours.items(), peer, strict=True):
        print(f"deaths in {year}: {error:.2%}, and ungroup {theirs:.2%}")
    print(f"on average: {np.mean([*ours.values()]):.2%}, and ungroup {peer.mean():.2%}")


def on_simulated(samples: int = 100) -> None:
    print("scenario | the mean's median error | its limits cover | those of the 99% point cover")
    for name, (truth, n, seen, tail) in SIMULATED.items():
        scheme: Any = seen if isinstance(seen, dict) else {"scheme": "bins", "edges": seen}
        data = [ice.simulate(truth, n, seed=seed, **scheme) for seed in range(samples)]
        fits = ice.fit_many(data, tail=tail, support=(truth.support()[0], None))
        means, mean, top = fits.describe(0.95), truth.mean(), truth.ppf(0.99)
        covered = (means["mean_lower"] <= mean) & (mean <= means["mean_upper"])
        lower, upper = np.transpose([fit.band("ppf", 0.99) for fit in fits])
        error, reached = np.median(means["mean"]) / mean - 1, (lower <= top) & (top <= upper)
        print(f"{name} | {error:+.1%} | {covered.mean():.2f} | {reached.mean():.2f}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for study in (on_counties, on_deaths, on_simulated):
        if study.__name__[3:] not in (sys.argv[1:] or [study.__name__[3:]]):
            continue
        if study is on_simulated or reference_table("data/counties.csv") is not None:
            study()
        else:
            print(f"The {study.__name__[3:]} are real data; set ICEJAX_REFERENCE_DIR for them.")
