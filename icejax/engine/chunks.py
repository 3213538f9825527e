"""Working through many lanes a chunk at a time, with a progress bar."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

from icejax.core.precision import precision
from icejax.engine.buckets import pad
from icejax.engine.devices import (
    LaneFunction,
    across_lanes,
    chunk_width,
    device_count,
    fetch,
    host_threads,
    place,
)
from icejax.engine.memory import require_memory

Progress = bool | str

_QUIET_SECONDS = 3  # before an automatic progress bar appears


def check_progress(progress: object) -> None:
    if not isinstance(progress, bool) and progress != "auto":
        raise ValueError(f"progress must be True, False or 'auto', not {progress!r}")


def run_chunks(
    work: Callable[[range], Iterable[int]],
    count: int,
    width: int,
    *,
    fits: int,
    progress: Progress,
    dtype: str = "float64",
) -> None:
    """Call `work` on each range of `width` lanes, from one thread for each core.

    `work` stores its own results. It yields how many of the `fits` it has just finished, and an
    interrupt or another thread's error stops it there.
    """
    chunks = iter(range(0, count, width))
    stopped, turn = threading.Event(), threading.Lock()
    bar = tqdm(
        total=fits,
        unit="fit",
        unit_scale=True,
        delay=_QUIET_SECONDS if progress == "auto" else 0,
        disable=not progress or jax.process_index() > 0,
    )

    def take_chunks() -> None:
        try:
            with precision(dtype):
                while (start := next(chunks, None)) is not None:
                    for finished in work(range(start, min(start + width, count))):
                        if stopped.is_set():
                            return
                        with turn:
                            bar.update(finished)
        except BaseException:
            stopped.set()
            raise

    helpers = min(host_threads(), -(-count // width)) - 1
    with bar, ThreadPoolExecutor(max(helpers, 1)) as pool:
        try:
            others = [pool.submit(take_chunks) for _ in range(helpers)]
            take_chunks()
            for other in others:
                other.result()
        finally:
            stopped.set()


def map_lanes(
    function: LaneFunction,
    shared: Any,
    inputs: Callable[[range], Any],
    count: int,
    *,
    lane_bytes: int,
    progress: Progress = False,
    vectorise: bool = True,
    local: bool = False,
    dtype: str = "float64",
) -> Any:
    """`function(shared, lane)` for `count` lanes, stacked as NumPy arrays.

    `inputs(lanes)` gives the stacked NumPy inputs of a range of lanes, and `lane_bytes` is about
    how much memory one lane works in. `function` is compiled once if it is the same (or an equal)
    object at each call. See `across_lanes` for `vectorise`.

    Every process of a cluster must make the same call, unless it is `local`. A result's methods
    must be, since often only one process prints or plots.
    """
    width = chunk_width(lane_bytes, count, local) if vectorise else device_count(local)
    batched = across_lanes(function, vectorise, local)

    def padded(lanes: range) -> Any:
        arrays = jax.tree.map(lambda a: pad(np.asarray(a), width), inputs(lanes))
        return place(arrays, split=True, local=local)

    with precision(dtype):
        shared = place(shared, split=False, local=local)
        shapes = batched.eval_shape(shared, padded(range(1)))
    each = sum(shape.size * shape.dtype.itemsize for shape in jax.tree.leaves(shapes)) // width
    require_memory(each * count, "ask for fewer replicates")
    results = jax.tree.map(lambda s: np.empty((count, *s.shape[1:]), s.dtype), shapes)

    def work(lanes: range) -> Iterator[int]:
        found = fetch(batched(shared, padded(lanes)), local)
        for result, values in zip(jax.tree.leaves(results), jax.tree.leaves(found), strict=True):
            result[lanes.start : lanes.stop] = values[: len(lanes)]
        yield len(lanes)

    run_chunks(work, count, width, fits=count, progress=progress, dtype=dtype)
    return results
