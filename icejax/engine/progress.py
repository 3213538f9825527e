"""Showing that long work is under way."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial, wraps
from typing import ParamSpec, TypeVar

import jax
from tqdm import tqdm

P = ParamSpec("P")
T = TypeVar("T")
Progress = bool | str

_QUIET_SECONDS = 3  # before progress appears unasked
_QUIET_IN_A_LOG = 15  # for work of unknown length, so that compiling alone does not fill a log
_REFRESH_SECONDS = 0.5

_fits: ContextVar[list[None] | None] = ContextVar("fits", default=None)


def check_progress(progress: object) -> None:
    if not isinstance(progress, bool) and progress != "auto":
        raise ValueError(f"progress must be True, False or 'auto', not {progress!r}")


@contextmanager
def progress_bar(fits: int, progress: Progress) -> Iterator[tqdm]:
    """It keeps time even while nothing ends, as when programs are compiling."""
    # Left unset, `disable` follows the environment's TQDM_DISABLE.
    hidden = {"disable": True} if not progress or jax.process_index() > 0 else {}
    delay = _QUIET_SECONDS if progress == "auto" else 0
    steady = {"miniters": 0, "smoothing": 0}  # so that an empty update draws, and keeps the rate
    bar = tqdm(total=fits, unit="fit", unit_scale=fits >= 1000, delay=delay, **steady | hidden)

    def keep_time(done: threading.Event) -> None:
        while not (bar.disable or done.wait(_REFRESH_SECONDS)):
            bar.update(0)

    with bar, _alongside(keep_time):
        yield bar


@contextmanager
def _alongside(work: Callable[[threading.Event], None]) -> Iterator[None]:
    """Run `work` in a thread, and tell it when the block has ended."""
    thread = threading.Thread(target=work, args=(done := threading.Event(),), daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def count_a_fit() -> None:
    if (fits := _fits.get()) is not None:
        fits.append(None)  # safe from several threads


def shows_progress(function: Callable[P, T]) -> Callable[P, T]:
    """For a function of unknown length: once it is slow, a line counts its fits and seconds."""

    @wraps(function)
    def watched(*arguments: P.args, **keywords: P.kwargs) -> T:
        if _fits.get() is not None:
            return function(*arguments, **keywords)
        token = _fits.set(fits := list[None]())
        try:
            with _alongside(partial(_watch, function.__name__, fits)):
                return function(*arguments, **keywords)
        finally:
            _fits.reset(token)

    return watched


def _watch(name: str, fits: list[None], done: threading.Event) -> None:
    seconds: float = _QUIET_SECONDS
    if done.wait(seconds) or sys.stderr is None or jax.process_index() > 0:
        return
    if not ("ipykernel" in sys.modules or sys.stderr.isatty()):
        if done.wait(_QUIET_IN_A_LOG - seconds):
            return
        seconds = _QUIET_IN_A_LOG
    with tqdm(bar_format="{desc}", leave=False) as line:
        while True:
            so_far = f", {len(fits):,} fits so far" if fits else ""
            line.set_description_str(f"{name.lstrip('_')}: {seconds:.0f} s{so_far}")
            if done.wait(_REFRESH_SECONDS):
                return
            seconds += _REFRESH_SECONDS
