"""Running many tasks at once: calls to the same program become the lanes of one."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextvars import Context, copy_context
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef

from icejax.core.precision import precision
from icejax.engine.devices import Devices, Tree, in_this_context
from icejax.engine.tasks import Call, Task, perform

T = TypeVar("T")

# A CPU runs these lanes in turn, since each has its own matrices and none need wait for another.
# They only share the cost of a call, so their arrays may be several times the size of its cache.
_CPU_LANES, _TIMES_THE_CACHE = 32, 8
_ACCELERATOR_LANES = 256
_CHUNKS_IN_HAND = 8  # of tasks: enough to fill the lanes of several programs
_MOST_BYTES = 2**28  # of the arguments in waiting; past this no further task is begun


@dataclass(eq=False)
class _Running:
    task: Task[Any]
    context: Context
    place: int  # among all


class _Waiting(NamedTuple):
    running: _Running
    call: Call
    leaves: list[np.ndarray]


class _Chunk(NamedTuple):
    lanes: list[_Waiting]
    structure: PyTreeDef
    width: int


def run_together(tasks: Iterable[Task[T]], devices: Devices) -> Iterator[tuple[int, T]]:
    """Each task's number and result, as it ends. Only so many are in hand at a time.

    This thread advances the tasks, while others run their calls on the devices.
    """
    schedule, pool = _Schedule(tasks, devices), ThreadPoolExecutor(devices.feeders())
    sent: dict[Future[list[Any]], _Chunk] = {}
    execute = in_this_context(partial(_execute, devices))

    def send() -> None:
        """Keep a chunk ready for each thread, and one that is not full only if a thread is idle."""
        while len(sent) < 2 * devices.feeders():
            if (chunk := schedule.take(only_full=len(sent) >= devices.feeders())) is None:
                return
            sent[pool.submit(execute, chunk)] = chunk

    try:
        while schedule.fill():
            send()
            for future in wait(sent, return_when=FIRST_COMPLETED).done:
                schedule.resume(sent.pop(future), future.result())
            yield from schedule.ended()
        yield from schedule.ended()
    finally:
        schedule.abandon()
        pool.shutdown(cancel_futures=True)


class _Schedule:
    """The tasks in hand, and their calls, queued by the program that they would compile."""

    def __init__(self, tasks: Iterable[Task[Any]], devices: Devices) -> None:
        self._unbegun, self._devices = enumerate(tasks), devices
        self._most = _CHUNKS_IN_HAND * _width(devices, 1)
        self._in_hand: set[_Running] = set()
        self._held_bytes = 0
        self._queues: defaultdict[Hashable, list[_Waiting]] = defaultdict(list)
        self._kinds: dict[Hashable, tuple[PyTreeDef, int]] = {}
        self._ended: list[tuple[int, Any]] = []

    def fill(self) -> bool:
        """Begin as many tasks as there is room for. Returns whether any is in hand."""
        while len(self._in_hand) < self._most and self._held_bytes < _MOST_BYTES:
            if (following := next(self._unbegun, None)) is None:
                break
            self._in_hand.add(running := _Running(following[1], copy_context(), following[0]))
            self._advance(running, None)
        return bool(self._in_hand)

    def abandon(self) -> None:
        """After an interrupt, each task must unwind in the context in which it began."""
        for running in self._in_hand:
            running.context.run(running.task.close)

    def take(self, only_full: bool) -> _Chunk | None:
        """From the fullest queue."""
        fullness = {key: len(queue) / self._kinds[key][1] for key, queue in self._queues.items()}
        key = max(fullness, key=fullness.__getitem__, default=None)
        if key is None or (only_full and fullness[key] < 1):
            return None
        (structure, width), queue = self._kinds[key], self._queues.pop(key)
        if queue[width:]:
            self._queues[key] = queue[width:]
        return _Chunk(queue[:width], structure, width)

    def resume(self, chunk: _Chunk, answers: list[Any]) -> None:
        self._held_bytes -= len(answers) * sum(leaf.nbytes for leaf in chunk.lanes[0].leaves)
        for waiting, answer in zip(chunk.lanes, answers, strict=True):
            self._advance(waiting.running, answer)

    def ended(self) -> list[tuple[int, Any]]:
        ended, self._ended = self._ended, []
        return ended

    def _advance(self, running: _Running, answer: Any) -> None:
        try:
            call = running.context.run(running.task.send, answer)
        except StopIteration as end:
            self._in_hand.remove(running)
            self._ended.append((running.place, end.value))
        else:
            self._enqueue(running, call)

    def _enqueue(self, running: _Running, call: Call) -> None:
        leaves, structure = jax.tree.flatten(call.arguments)
        shapes = tuple([leaf.shape for leaf in leaves])
        key = call.program, call.static, call.dtype, call.alone, structure, shapes
        size = sum([leaf.nbytes for leaf in leaves])
        if key not in self._kinds:
            width = 1 if call.alone else _width(self._devices, size + call.working_bytes)
            self._kinds[key] = structure, width
        self._held_bytes += size
        self._queues[key].append(_Waiting(running, call, leaves))


def _width(devices: Devices, lane_bytes: int) -> int:
    if devices.are_accelerators():
        return devices.chunk_width(lane_bytes, _ACCELERATOR_LANES)
    return devices.chunk_width(-(-lane_bytes // _TIMES_THE_CACHE), _CPU_LANES)


@dataclass(frozen=True)
class _Lane:
    """A program as a function of one lane, which is skipped if it is only padding."""

    function: Callable[..., Tree]
    static: tuple[tuple[str, Hashable], ...]

    def __call__(self, _: None, lane: tuple[Array, tuple[Tree, ...]]) -> Tree:
        used, arguments = lane
        work = jax.jit(partial(self.function, **dict(self.static)))  # so that it is traced once
        nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(work, *arguments))
        return jax.lax.cond(used, work, lambda *_: nothing, *arguments)


def _execute(devices: Devices, chunk: _Chunk) -> list[Any]:
    lanes, structure, width = chunk
    first, count = lanes[0].call, len(lanes)
    if width == 1:
        return [jax.device_get(perform(first))]
    # Dealt out in turn, so that every device has some of a chunk that is not full.
    places = np.arange(width).reshape(len(devices.members), -1).T.ravel()
    owners = np.argsort(places)
    filled = [lanes[owner].leaves for owner in np.minimum(owners, count - 1).tolist()]
    stacked = (
        owners < count,
        jax.tree.unflatten(structure, map(np.array, zip(*filled, strict=True))),
    )
    function = _Lane(first.program.function, first.static)
    with precision(first.dtype):
        batched = devices.across_lanes(function, devices.are_accelerators())
        leaves, shape = jax.tree.flatten(devices.fetch(batched(None, devices.split(stacked))))
    # Copies, or one result that is kept would hold on to the whole chunk.
    rows = ([leaf[k].copy() for leaf in leaves] for k in places[:count].tolist())
    found = (jax.tree.unflatten(shape, row) for row in rows)
    return [
        result if waiting.call.finish is None else waiting.call.finish(result)
        for waiting, result in zip(lanes, found, strict=True)
    ]
