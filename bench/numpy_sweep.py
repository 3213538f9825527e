"""The sweep in batched NumPy, as a careful author would write it, to measure ours against.

It has merged ties, dense matrices, cache-sized chunks, SQUAREM, and a warm start from the last
bandwidth. It does degrees 0 and 1 of the Gaussian kernel, on the whole line.
"""

import numpy as np

import icejax as ice
from icejax.engine.resampling import resampler

_CHUNK = 128


def _hat_integrals(left: np.ndarray, right: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    def up_to(end: np.ndarray) -> np.ndarray:
        u = np.clip((end[:, None] - nodes[None, :]) / (nodes[1] - nodes[0]), -1, 1)
        return u - u * np.abs(u) / 2

    return up_to(right) - up_to(left)


def _squarem(step, f: np.ndarray, tol: float) -> np.ndarray:
    while True:
        once = step(f)
        twice = step(once)
        change, bend = once - f, twice - 2 * once + f
        ratio = np.einsum("bm,bm->b", change, change) / (np.einsum("bm,bm->b", bend, bend) + 1e-300)
        length = np.clip(np.sqrt(ratio), 1, 16)[:, None]
        leap = np.maximum(f + 2 * length * change + length**2 * bend, twice / 20)
        f = step(leap)
        if np.all(np.abs(f - leap).max(axis=1) <= tol * f.max(axis=1)):
            return f


def sweep(
    data: ice.Intervals,
    bandwidths: np.ndarray,
    count: int,
    nodes: np.ndarray,
    degree: int,
    tol: float,
) -> np.ndarray:
    """Densities (H, count, M) of the same resamples as `ice.sweep` draws with seed 0."""
    rows, counts = np.unique(np.column_stack([data.left, data.right]), axis=0, return_counts=True)
    a, whole = _hat_integrals(*rows.T, nodes), np.gradient(nodes)
    whole[[0, -1]] /= 2
    z = [(nodes[:, None] - nodes[None, :]) / h for h in bandwidths]
    kernels = [np.exp(-np.minimum(each**2, 500) / 2) for each in z]
    slopes = [kernel * each for kernel, each in zip(kernels, z, strict=True)]
    result = np.empty((len(bandwidths), count, len(nodes)))
    for start in range(0, count, _CHUNK):
        lanes = range(start, min(start + _CHUNK, count))
        weights = resampler(counts, 0)(lanes)
        f = np.ones((len(lanes), len(nodes)))
        for j in np.argsort(-bandwidths):

            def step(f: np.ndarray, j: int = j, weights: np.ndarray = weights) -> np.ndarray:
                mass = f * ((weights / (f @ a.T + 1e-300)) @ a)
                smooth = mass @ kernels[j]
                if degree == 1:
                    smooth *= np.exp(-0.5 * ((mass @ slopes[j]) / (smooth + 1e-300)) ** 2)
                return smooth / (smooth @ whole)[:, None]

            result[j, start : lanes.stop] = f = _squarem(step, f, tol)
    return result
