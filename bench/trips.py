"""How often each default would make an accelerator wait for the host: python -m bench.trips.

It waits at every call, and at every trip of a loop whose length is not known in advance. These
are counted on any device, with the paths that an accelerator would take.
"""

import os
import warnings
from collections import Counter
from unittest.mock import patch

import jax
import numpy as np
from jax import lax
from scipy import stats

import icejax as ice
from bench.cohorts import cohort
from icejax.engine.compiling import Program
from icejax.engine.devices import Devices

COUNTS: Counter = Counter()


def counted(body):
    def with_a_count(*carried):
        jax.debug.callback(lambda: COUNTS.update(["trips"]))
        return body(*carried)

    return with_a_count


def main() -> None:
    data, x = ice.simulate(stats.gamma(3), 300, scheme="visits"), np.linspace(0, 5, 300)
    small, large = cohort(300, p=5)[:2], cohort(10_000, p=5)[:2]
    work = {
        "fit": lambda: ice.fit(data),
        "fit_hazard": lambda: ice.fit_hazard(data),
        "fit_intensity": lambda: ice.fit_intensity(x, x + 1, np.floor(x)),
        "regress": lambda: ice.regress(x, data),
        "fit_joint": lambda: ice.fit_joint([data, x]),
        "fit_effects": lambda: ice.fit_effects(*small),
        "fit_effects of 10,000 rows": lambda: ice.fit_effects(*large),
    }
    while_loop, fori_loop, call = lax.while_loop, lax.fori_loop, Program.__call__

    def counted_fori(first, last, body, start):
        return fori_loop(first, last, body if isinstance(last, int) else counted(body), start)

    with (
        patch.object(lax, "while_loop", lambda go, body, x: while_loop(go, counted(body), x)),
        patch.object(lax, "fori_loop", counted_fori),
        patch.object(
            Program, "__call__", lambda *a, **k: COUNTS.update(["calls"]) or call(*a, **k)
        ),
        patch.object(Devices, "are_accelerators", lambda _: True),
    ):
        print("| default | calls | trips |\n|---|---|---|")
        for name, each in work.items():
            COUNTS.clear()
            each()
            jax.effects_barrier()
            print(f"| `{name}` | {COUNTS['calls']:,} | {COUNTS['trips']:,} |", flush=True)


if __name__ == "__main__":
    os.environ["ICEJAX_NO_CACHE"] = "1"  # a program that was kept has no counters
    warnings.simplefilter("ignore")
    main()
