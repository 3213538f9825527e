"""The step estimator's speed beside icenReg, lifelines and SurPyval.

python -m bench.npmle
"""

import importlib.util
import warnings
from functools import partial

import numpy as np
from scipy import stats

import icejax as ice
from bench.harness import best_time, r_can_load, run_r, time_once

SIZES = (100, 300, 1000, 10_000, 100_000)
PATIENCE = 2  # seconds; a peer that takes longer is not given the next size

_ICENREG = """
suppressMessages(library(icenReg))
say(seconds(function() fit <<- ic_np(cbind(d$left, d$right))))
say(fit$llk)
"""


def samples(n: int) -> dict[str, ice.Intervals]:
    events = stats.weibull_min(1.75, scale=3)
    schemes = ("visits", "schedule", "current_status")
    data = {scheme: ice.simulate(events, n, scheme=scheme) for scheme in schemes}
    exact, values = np.arange(n) % 3 == 0, events.rvs(n, random_state=1)
    ends = (np.where(exact, values, end) for end in (data["visits"].left, data["visits"].right))
    return data | {"a third exact": ice.Intervals(*ends)}


def lifelines_fit(data: ice.Intervals) -> None:
    from lifelines import KaplanMeierFitter

    KaplanMeierFitter().fit_interval_censoring(data.left, data.right)


def surpyval_fit(data: ice.Intervals) -> None:
    from surpyval import Turnbull

    Turnbull.fit(xl=data.left, xr=data.right, turnbull_estimator="Kaplan-Meier")


def main() -> None:
    peers = {"lifelines": lifelines_fit, "surpyval": surpyval_fit}
    peers = {name: fit for name, fit in peers.items() if importlib.util.find_spec(name)}
    for name in peers:
        importlib.import_module(name)
    icenreg, too_slow = r_can_load("icenReg"), set()
    print("Seconds, each at its default tolerance; in brackets, our log-likelihood less icenReg's")
    for n in SIZES:
        for scheme, data in samples(n).items():
            ours = best_time(lambda d=data: ice.npmle(ice.Intervals(d.left, d.right)))
            line = f"{n:>7,} {scheme:<15} icejax {ours:7.3f}"
            if icenreg:
                seconds, value = run_r(_ICENREG, left=data.left, right=data.right)
                line += f"  icenReg {seconds:7.3f} ({ice.npmle(data).log_likelihood - value:+.0e})"
            for name, fit in peers.items():
                if (name, scheme) not in too_slow:
                    with warnings.catch_warnings(action="ignore"):
                        seconds = time_once(partial(fit, data))
                    line += f"  {name} {seconds:7.3f}"
                    if seconds > PATIENCE or (name == "lifelines" and n >= 1000):
                        too_slow.add((name, scheme))
            print(line, flush=True)


if __name__ == "__main__":
    main()
