"""Bandwidth and bands for the rubella data, beside curstatCI: 80 points, 1,000 replicates.

python -m bench.current_status
"""

from functools import partial

import numpy as np

import icejax as ice
from bench.harness import best_time, r_can_load, reference_table, run_r, time_once

_CURSTATCI = """
library(curstatCI)
both <- function() ComputeConfIntervals(d, 1:80, 0.05, ComputeBW(d, 1:80))
say(seconds(both, 2))
"""


def main() -> None:
    rows = reference_table("data/rubella.csv")
    if rows is None:
        raise SystemExit("set ICEJAX_REFERENCE_DIR to the folder that holds data/rubella.csv")
    age, positive, tested = rows["age"], rows["positive"], rows["tested"]

    def bands(smoother) -> None:
        fit = smoother(ice.Intervals.from_current_status(age, positive, tested))
        ice.bootstrap(fit, 1000, progress=False).band("cdf", np.arange(1, 81))

    theirs = None
    if r_can_load("curstatCI"):
        (theirs,) = run_r(_CURSTATCI, t=age, freq1=positive, freq2=tested)
        print(f"curstatCI  {theirs:.3f} s")
    for smoother in (ice.smle, ice.msle):
        first, warm = time_once(partial(bands, smoother)), best_time(partial(bands, smoother))
        share = f", {warm / theirs:.3f} of curstatCI's" if theirs else ""
        print(f"{smoother.__name__:<10} {warm:.3f} s{share} (first call {first:.3f} s)")


if __name__ == "__main__":
    main()
