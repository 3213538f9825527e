"""Run as a program: FILE [ADDRESS INDEX]. Saves a sweep and a band from however many devices."""

import sys

import jax
import numpy as np

import icejax as ice


def compute():
    data = ice.Intervals.from_bins([0, 1, 2, 4, 8], [30, 50, 80, 40])
    options = {"degree": 0, "grid": 48}
    return {
        "densities": ice.sweep(data, [0.7, 1.0, 1.5], 150, **options).replicates,
        "peaks": ice.sweep(data, [1.0], 9, statistic=lambda x, f: f.max(), **options).replicates,
        "hybrid": ice.sweep(data, [1.0], 5, solver="hybrid", **options).replicates,
        "band": ice.bootstrap(ice.fit(data, 1.0, **options), 150).band("cdf", [1, 2]),
    }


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
    np.savez(file, devices=jax.device_count(), **compute())
