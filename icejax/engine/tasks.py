"""Work that asks for its programs to be run, and does not run them itself.

A *task* is a generator. It yields a `Call` and is sent the answer. `run` does one task at once;
`icejax.engine.together` does thousands, with their calls side by side. So a fit is written once, as
plain sequential code, for both.
"""

from collections.abc import Callable, Generator, Hashable
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax

from icejax.core.precision import precision
from icejax.engine.compiling import Program
from icejax.engine.devices import Tree

T = TypeVar("T")


class Call(NamedTuple):
    program: Program
    arguments: tuple[Tree, ...]
    dtype: str = "float64"
    static: tuple[tuple[str, Hashable], ...] = ()  # the program's keywords
    working_bytes: int = 0  # about how much memory it needs, besides its arguments
    # Turns the program's NumPy results into the answer. Without it they may stay on the device.
    finish: Callable[[Tree], Any] | None = None
    alone: bool = False  # rare and slow, so not worth compiling for many lanes


Task: TypeAlias = Generator[Call, Any, T]


def run(task: Task[T]) -> T:
    answer = None
    while True:
        try:
            request = task.send(answer)
        except StopIteration as end:
            return end.value
        answer = perform(request)


def perform(call: Call) -> Any:
    with precision(call.dtype):
        found = call.program(*call.arguments, **dict(call.static))
    return found if call.finish is None else call.finish(jax.device_get(found))
