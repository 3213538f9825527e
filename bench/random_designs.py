"""The default's error on random designs: python -m bench.random_designs [--against COMMIT].

The error is the total absolute error of 60 equal masses of the observable part. Bands are checked
at 25 points over the central 80% of that part. With a commit, its icejax fits the same samples.
With --hazard the estimate is `fit_hazard`'s, and its hazard takes the pdf's place.
"""

import argparse
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

import icejax as ice
from bench.defaults import CHECKOUT, export, python
from bench.designs import SCHEMES, design

FIRST_SEED = 10_002  # the constants were tuned on seeds under 2,400
CENTRAL = slice(6, 55, 2)


def judged(seed: int, hazard: bool) -> list[float]:
    """The error; then for the pdf and the cdf, how often bands cover and how wide they are."""
    drawn = design(seed)
    fit, found = (ice.fit_hazard if hazard else ice.fit)(drawn.data), []
    x = np.minimum(drawn.edges, fit.grid[-1])
    density, levels = drawn.pdf(drawn.edges[CENTRAL]), drawn.levels[CENTRAL]
    smoothed = ("hazard", density / (1 - levels)) if hazard else ("pdf", density)
    for quantity, truth in (smoothed, ("cdf", levels)):
        lower, upper = fit.band(quantity, x[CENTRAL])
        found += [np.mean((lower <= truth) & (truth <= upper)), np.mean(upper - lower)]
    return [drawn.error(fit.cdf(x)), *map(float, found)]


def measured(source: Path, count: int, hazard: bool) -> np.ndarray:
    with tempfile.TemporaryDirectory() as cache:
        arguments = "-m", "bench.random_designs", "--samples", str(count), "--json"
        return np.array(json.loads(python(source, cache, *arguments, *["--hazard"] * hazard)))


def report(ours: np.ndarray, theirs: np.ndarray | None) -> None:
    heads = "scheme | error | pdf covers | cdf covers"
    beside = " | error ratio | its 95th percentile | their pdf, cdf | width ratios"
    print(heads + beside * (theirs is not None))
    schemes = (FIRST_SEED + np.arange(len(ours))) % len(SCHEMES)
    for name, rows in [*((each, schemes == k) for k, each in enumerate(SCHEMES)), ("all", ...)]:
        cells = [stats.gmean(ours[rows][:, 0]), *ours[rows][:, [1, 3]].mean(axis=0)]
        if theirs is not None:
            errors, *widths = (ours[rows][:, k] / theirs[rows][:, k] for k in (0, 2, 4))
            cells += [stats.gmean(errors), np.quantile(errors, 0.95)]
            cells += [*theirs[rows][:, [1, 3]].mean(axis=0), *map(stats.gmean, widths)]
        print(name, *(f"{cell:.3f}" for cell in cells), sep=" | ")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="COMMIT")
    parser.add_argument("--samples", type=int, default=720)
    parser.add_argument("--hazard", action="store_true")
    parser.add_argument("--json", action="store_true", help="print each sample's figures")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.json:
        print(json.dumps([judged(FIRST_SEED + k, options.hazard) for k in range(options.samples)]))
        return
    with tempfile.TemporaryDirectory() as folder:
        theirs = None
        if options.against:
            export(options.against, Path(folder))
            theirs = measured(Path(folder), options.samples, options.hazard)
        report(measured(CHECKOUT, options.samples, options.hazard), theirs)


if __name__ == "__main__":
    main()
