"""Default options on real data, timed: python -m bench.defaults [--against COMMIT] [WORK ...].

Each piece of work runs in a process of its own. With a commit, that commit's icejax runs the same
work straight afterwards, and the last column says how many times as long it took.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from scipy import stats

from bench.harness import in_units, reference_file, time_once
from bench.workloads import SAMPLES

CHECKOUT = Path(__file__).resolve().parents[1]
WORK = {
    "fit": "a default fit, printed",
    "bootstrap": "a replicate of bootstrap(fit, 1000)",
    "sweep": "a fit in a sweep of 16 x 500",
    "wide_sweep": "a whole sweep of 16 x 500",
    "hazard": "a replicate of a hazard of 3,000 times",
    "many": "a default fit of each of many data sets, described",
    "million": "a default fit of a million rows",
    "start": "a new process that fits and prints real data sets",
}
START = """
import sys, icejax as ice
from bench.real_data import real_samples
from bench.harness import reference_table
samples = real_samples(reference_table)
for name in sys.argv[1:]:
    print(ice.fit(samples[name]))
"""


def python(source: Path, cache: str, *arguments: str) -> bytes:
    """Run Python with the icejax that is in `source`, keeping its programs in `cache`."""
    paths = os.pathsep.join(map(str, (source, CHECKOUT)))
    environment = {**os.environ, "PYTHONPATH": paths, "XDG_CACHE_HOME": cache}
    command = [sys.executable, "-W", "ignore", *arguments]
    return subprocess.check_output(command, cwd=source, env=environment)


def start_up(source: Path) -> dict[str, float]:
    """The better of two runs, from launch to exit."""
    times = {}
    eight = *SAMPLES, "first_molar", "covid_incubation delays"
    for label, names in (("one", SAMPLES[:1]), ("eight", eight)):
        runs = []
        for _ in range(2):
            with tempfile.TemporaryDirectory() as cache:
                run = partial(python, source, cache, "-c", START, *names)
                runs.append([time_once(run), time_once(run)])
        first, later = map(min, zip(*runs, strict=True))
        times |= {f"{label}, with an empty cache": first, f"{label}, a later time": later}
    return times


def measure(work: str, source: Path) -> dict[str, float]:
    if work == "start":
        return start_up(source)
    with tempfile.TemporaryDirectory() as cache:
        times = json.loads(python(source, cache, "-m", "bench.workloads", work))
    return times | ({"geometric mean": stats.gmean([*times.values()])} if len(times) > 2 else {})


def export(commit: str, folder: Path) -> None:
    archive = subprocess.check_output(["git", "archive", commit, "icejax"], cwd=CHECKOUT)
    subprocess.run(["tar", "-x"], cwd=folder, input=archive, check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", nargs="*", help=f"of {', '.join(WORK)}; by default all")
    parser.add_argument("--against", metavar="COMMIT")
    options = parser.parse_args()
    if unknown := set(options.work) - set(WORK):
        parser.error(f"there is no work called {unknown.pop()!r}; choose from {', '.join(WORK)}")
    if reference_file("data/hemophilia.csv") is None:
        print("The default path is timed on real data; set ICEJAX_REFERENCE_DIR to its folder.")
        return
    with tempfile.TemporaryDirectory() as folder:
        if options.against:
            export(options.against, Path(folder))
        for work in options.work or WORK:
            print(WORK[work], flush=True)
            ours = measure(work, CHECKOUT)
            theirs = measure(work, Path(folder)) if options.against else {}
            for name, seconds in ours.items():
                other = theirs.get(name)
                beside = f"{in_units(other)} {other / seconds:7.1f}x" if other else ""
                print(f"  {name:50}{in_units(seconds)}{beside}", flush=True)


if __name__ == "__main__":
    main()
