"""A fit as one large program and what follows it, so that many fits can share a call."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Generic, TypeVar

import jax
import numpy as np

from icejax.core.precision import precision
from icejax.engine.chunks import map_lanes
from icejax.engine.compiling import Program
from icejax.engine.devices import Devices, Tree, cores, in_this_context

T = TypeVar("T")
U = TypeVar("U")

MOST_SIDE_BY_SIDE = 256  # on each accelerator


@dataclass(frozen=True, eq=False)
class Job(Generic[T]):
    program: Program
    arguments: tuple[Tree, ...]
    dtype: str
    static: tuple[tuple[str, Hashable], ...]  # the program's keywords
    working_bytes: int  # about how much memory it needs, besides its arguments
    finish: Callable[[Tree], T]  # from the program's answer, as NumPy arrays
    vectorises: bool = True  # false if it is too rare and slow to compile for many lanes

    def answer(self) -> Tree:
        return self.program.fetched(*self.arguments, dtype=self.dtype, **dict(self.static))

    def run(self) -> T:
        return self.finish(self.answer())

    def then(self, onward: Callable[[T], U]) -> "Job[U]":
        job: Any = self
        return replace(job, finish=lambda answer: onward(self.finish(answer)))


@dataclass(frozen=True)
class _Lane:
    """A class, so that equal programs share what is compiled for them."""

    function: Callable[..., Tree]
    static: tuple[tuple[str, Hashable], ...]

    def __call__(self, _: None, arguments: tuple[Tree, ...]) -> Tree:
        return self.function(*arguments, **dict(self.static))


def answers_side_by_side(jobs: Sequence[Job[Any]], devices: Devices) -> list[Tree]:
    """For accelerators: jobs with the same program and shapes become the lanes of one call."""
    alike, answers = defaultdict[Hashable, list[int]](list), dict[int, Tree]()
    for place, job in enumerate(jobs):
        if not job.vectorises:
            answers[place] = job.answer()
            continue
        leaves, structure = jax.tree.flatten(job.arguments)
        shapes = tuple(leaf.shape for leaf in leaves)
        alike[job.program, job.static, job.dtype, structure, shapes].append(place)
    for places in alike.values():
        answers |= zip(places, _lanes_of([jobs[k] for k in places], devices), strict=True)
    return [answers[place] for place in range(len(jobs))]


def _lanes_of(jobs: list[Job[Any]], devices: Devices) -> list[Tree]:
    first = jobs[0]

    def inputs(lanes: range) -> Tree:
        return jax.tree.map(lambda *each: np.stack(each), *(jobs[k].arguments for k in lanes))

    with precision(first.dtype):
        shapes = jax.eval_shape(
            lane := _Lane(first.program.function, first.static), None, first.arguments
        )
    found = map_lanes(
        lane,
        None,
        inputs,
        len(jobs),
        lane_bytes=first.working_bytes + sum(x.nbytes for x in jax.tree.leaves(first.arguments)),
        most=MOST_SIDE_BY_SIDE,
        devices=devices,
        dtype=first.dtype,
    )
    # Copies, or one result that is kept would hold on to them all.
    each = ([array[k].copy() for array in found] for k in range(len(jobs)))
    return [jax.tree.unflatten(jax.tree.structure(shapes), leaves) for leaves in each]


def on_every_core(work: Callable[[T], U], items: Iterable[T]) -> Iterator[tuple[T, U]]:
    """Each item with its result, as it ends. Threads suffice, since XLA lets the others run."""
    waiting, work, pool = iter(items), in_this_context(work), ThreadPoolExecutor(cores())
    try:
        begun = {pool.submit(work, item): item for item in islice(waiting, 2 * cores())}
        while begun:
            for future in wait(begun, return_when=FIRST_COMPLETED).done:
                begun |= {pool.submit(work, item): item for item in islice(waiting, 1)}
                yield begun.pop(future), future.result()
    finally:
        pool.shutdown(cancel_futures=True)
