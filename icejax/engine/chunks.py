"""Working through many lanes a chunk at a time, with a progress bar."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice

import jax
import numpy as np

from icejax.core.precision import precision
from icejax.engine.buckets import pad
from icejax.engine.devices import Devices, LaneFunction, Tree, cores, in_this_context
from icejax.engine.progress import Progress, progress_bar

Inputs = Callable[[range], Tree]  # the stacked NumPy inputs of a range of lanes


def run_chunks(
    work: Callable[[range, Tree], Iterable[int]],
    inputs: Inputs,
    count: int,
    width: int,
    devices: Devices,
    fits: int,
    progress: Progress = False,
    dtype: str = "float64",
) -> None:
    """Call `work` on each range of `width` lanes, with their inputs on the devices.

    `work` stores its own results. It yields how many of the `fits` it has just finished, and an
    interrupt or another thread's error stops it there.

    So that no device waits, every core makes the next chunk's inputs while this one is solved.
    A process makes only those of its own devices.
    """
    own, feeders = devices.own(width), min(devices.feeders(), -(-count // width))
    stopped, turn = threading.Event(), threading.Lock()
    starts, waiting = iter(range(0, count, width)), list[tuple[range, list[Future[Tree]]]]()

    def order(start: int) -> tuple[range, list[Future[Tree]]]:
        lanes = range(start, min(start + width, count))
        # A process that has only padding in the last chunk fills it with the last lane.
        wanted = lanes[own.start : own.stop] or lanes[-1:]
        size = -(-len(wanted) * feeders // cores())
        return lanes, [
            pool.submit(inputs, wanted[k : k + size]) for k in range(len(wanted))[::size]
        ]

    def take_chunks() -> None:
        try:
            while True:
                with turn:
                    waiting.extend(map(order, islice(starts, 2 - len(waiting))))
                    if not waiting:
                        return
                    lanes, pieces = waiting.pop(0)
                made = [piece.result() for piece in pieces]
                joined = jax.tree.map(lambda *parts: pad(np.concatenate(parts), len(own)), *made)
                with precision(dtype):
                    for finished in work(lanes, devices.split(joined)):
                        if stopped.is_set():
                            return
                        with turn:
                            bar.update(finished)
        except BaseException:
            stopped.set()
            raise

    with progress_bar(fits, progress) as bar, ThreadPoolExecutor(feeders - 1 + cores()) as pool:
        try:
            others = [pool.submit(in_this_context(take_chunks)) for _ in range(feeders - 1)]
            take_chunks()
            for other in others:
                other.result()
        finally:
            stopped.set()


def map_lanes(
    function: LaneFunction,
    shared: Tree,
    inputs: Inputs,
    count: int,
    *,
    lane_bytes: int,
    most: int | None = None,
    progress: Progress = False,
    vectorise: bool = True,
    in_turn: int = 1,
    local: bool = False,
    dtype: str = "float64",
) -> Tree:
    """`function(shared, lane)` for `count` lanes, stacked as NumPy arrays.

    A lane works in about `lane_bytes` of memory, and a device takes at `most` so many at once.
    Unless they are to `vectorise`, it takes so many `in_turn`, which only share the cost of a call.

    Every process of a cluster must make the same call, unless it is `local`. A result's methods
    must be, since often only one process prints or plots.
    """
    devices, found = Devices.in_use(local), {}
    batched = devices.across_lanes(function, vectorise)
    with precision(dtype):
        shared = devices.place(shared)

    def work(lanes: range, placed: Tree) -> Iterator[int]:
        chunk = devices.fetch(batched(shared, placed))
        found[lanes.start] = jax.tree.map(lambda values: values[: len(lanes)], chunk)
        yield len(lanes)

    width = devices.chunk_width(lane_bytes, most if vectorise else in_turn)
    run_chunks(work, inputs, count, width, devices, count, progress, dtype)
    return jax.tree.map(lambda *parts: np.concatenate(parts), *map(found.get, sorted(found)))
