"""Run as a program: FILE [ADDRESS INDEX]. Saves a sweep and a band from however many devices.

In a cluster, the first process then uses finished results without the other.
"""

import pickle
import sys
from unittest.mock import patch

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest

import icejax as ice
from icejax.engine.checkpoint import Checkpoint
from icejax.engine.devices import Devices

DATA = ice.Intervals.from_bins([0, 1, 2, 4, 8], [30, 50, 80, 40])
OPTIONS = {"degree": 0, "grid": 48}


def compute():
    data, options = DATA, OPTIONS
    tables = [ice.Intervals(data.left, data.right, data.weights + 9 * k) for k in range(7)]
    return {
        "many": [fit.median() for fit in ice.fit_many(tables, 1.0, **options)],
        "densities": ice.sweep(data, [0.7, 1.0, 1.5], 150, **options).replicates,
        "peaks": ice.sweep(data, [1.0], 9, statistic=lambda x, f: f.max(), **options).replicates,
        "hybrid": ice.sweep(data, [1.0], 5, solver="hybrid", **options).replicates,
        "band": ice.bootstrap(ice.fit(data, 1.0, **options), 150).band("cdf", [1, 2]),
    }


def resumed(path):
    """A sweep and many fits that are interrupted, and called again. Only one process has a disk."""
    tables, keep = [DATA] * 3, Checkpoint.keep

    def sweep():
        return ice.sweep(DATA, [0.7, 1.0, 1.5], 150, checkpoint=f"{path}.sweep", **OPTIONS)

    def interrupting(checkpoint, stage, *rest):
        keep(checkpoint, stage, *rest)
        if stage == "replicates":
            raise KeyboardInterrupt

    def many(bandwidth=1.0):
        return ice.fit_many(tables, bandwidth, checkpoint=f"{path}.many", **OPTIONS)

    for run in (sweep, many):
        with patch.object(Checkpoint, "keep", interrupting), pytest.raises(KeyboardInterrupt):
            run()
    with pytest.raises(ValueError, match="differs in its bandwidth"):
        many(2.0)
    return {"resumed": sweep().replicates, "resumed many": [fit.median() for fit in many()]}


def devices_used(device):
    """Where the programs of a fit, of many and of a sweep leave their results."""
    used, get, fetch = set(), jax.device_get, Devices.fetch

    def noted(tree):
        used.update(d.id for leaf in jax.tree.leaves(tree) for d in leaf.devices())
        return tree

    with (
        jax.default_device(device),
        patch("jax.device_get", lambda tree: get(noted(tree))),
        patch.object(Devices, "fetch", lambda self, tree: fetch(self, noted(tree))),
    ):
        ice.fit(DATA, 1.0, **OPTIONS)
        ice.fit_many([DATA] * 2, 1.0, **OPTIONS)
        ice.sweep(DATA, [1.0], 150, **OPTIONS)
    return sorted(used)


def finished_results():
    """One of each kind, with a question for it. Making them takes every process."""
    x = np.arange(12.0)
    tests = ice.Intervals.from_current_status([1, 2, 3, 4, 5], [1, 3, 5, 7, 9], 10)
    joint = ice.fit_joint([x, x % 5], 2.0, degree=0, grid=16)
    curves = [
        (ice.regress(x, np.sin(x), 2.0), "predict"),
        (ice.fit(DATA, 1.0, **OPTIONS), "cdf"),
        (ice.fit_intensity(x, x + 1, x, 2.0, degree=0), "intensity"),
        (ice.npmle(DATA), "cdf"),
        (ice.smle(DATA, 1.0, at="midpoint"), "cdf"),
        (ice.msle(tests), "cdf"),
    ]
    bands = [(ice.bootstrap(fit, 40), name) for fit, name in curves]
    curves += [(ice.fit_hazard(DATA, 2.0, degree=0), "hazard"), (joint.marginal(0), "pdf")]
    return curves, bands, [joint, ice.sweep(DATA, [1.0], 2, **OPTIONS)]


def use(curves, bands, others):
    for result in [*dict(curves), *dict(bands), *others]:
        repr(pickle.loads(pickle.dumps(result)))
        plt.close(result.plot().figure)
    values = [getattr(fit, name)([2.0, 3.0]) for fit, name in curves]
    return np.vstack([*values, *(band.band(name, [2.0, 3.0]) for band, name in bands)])


if __name__ == "__main__":
    file, *cluster = sys.argv[1:]
    if cluster:
        address, index = cluster
        jax.distributed.initialize(
            address,
            2,
            int(index),
            coordinator_bind_address=address,
            cluster_detection_method="deactivate",
        )
    found = compute() | resumed(file)
    if cluster:
        results = finished_results()
        if jax.process_index() == 0:
            found["alone"] = use(*results)
    else:
        found["used"] = devices_used(jax.devices()[-1])
    np.savez(file, devices=jax.device_count(), **found)
