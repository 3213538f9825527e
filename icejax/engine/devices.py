"""Applying one function to a batch of lanes, spread over every device that JAX sees."""

import os
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

LaneFunction = Callable[[Any, Any], Any]

_CACHE_BYTES = 2**20  # about what one core keeps near at hand
_MOST_LANES = {"cpu": 64, "other": 16_384}
_LANES = PartitionSpec("lanes")


def device_count(local: bool = False) -> int:
    """How many devices share the lanes. `local` work keeps to one, so it needs no other process."""
    return 1 if local else jax.device_count()


def chunk_width(lane_bytes: int, count: int, local: bool = False) -> int:
    """Lanes to run at once: what fits a CPU's cache, or a quarter of an accelerator's memory."""
    device, devices = jax.local_devices()[0], device_count(local)
    if device.platform == "cpu":
        # The same width whatever the count, so that more replicates compile nothing new.
        fitting = min(_CACHE_BYTES // lane_bytes, _MOST_LANES["cpu"])
    else:
        memory = (device.memory_stats() or {}).get("bytes_limit", 2**32)
        needed = 2 * -(-count // devices) - 1
        fitting = min(memory // 4 // lane_bytes, needed, _MOST_LANES["other"])
    return devices << (max(fitting, 1).bit_length() - 1)


def host_threads() -> int:
    """One CPU device runs a loop on one core, so each core gets a thread to feed it."""
    if jax.device_count() > 1 or jax.default_backend() != "cpu":
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _mesh() -> Mesh:
    return Mesh(np.array(jax.devices()), _LANES[0:1])


@lru_cache(maxsize=64)
def across_lanes(function: LaneFunction, vectorise: bool = True, local: bool = False) -> Any:
    """Compile `function(shared, lane)` for a batch of lanes; pass the same function each time.

    A function that factorises a matrix needs `vectorise=False`: under `vmap`, in a loop, on
    several CPU devices, that can hang.
    """

    def batched(shared: Any, lanes: Any) -> Any:
        if vectorise:
            return jax.vmap(function, (None, 0))(shared, lanes)
        return jax.lax.map(lambda lane: function(shared, lane), lanes)

    if device_count(local) == 1:
        return jax.jit(batched)
    specs = (PartitionSpec(), _LANES)
    sharded = jax.shard_map(
        batched, mesh=_mesh(), in_specs=specs, out_specs=_LANES, check_vma=False
    )
    return jax.jit(sharded)


def place(tree: Any, *, split: bool, local: bool = False) -> Any:
    """Put arrays that every process holds on the devices, `split` by lane or whole on each."""
    if device_count(local) == 1:
        return jax.device_put(tree)
    sharding = NamedSharding(_mesh(), _LANES if split else PartitionSpec())

    def put(leaf: Any) -> jax.Array:
        array = np.asarray(leaf)
        return jax.make_array_from_callback(array.shape, sharding, lambda index: array[index])

    return jax.tree.map(put, tree)


def fetch(tree: Any, local: bool = False) -> Any:
    """Every lane's results as NumPy arrays, in every process."""
    if jax.process_count() > 1 and not local:
        return multihost_utils.process_allgather(tree, tiled=True)
    return jax.tree.map(np.asarray, tree)
