"""The exceptions and warnings that users see."""

import functools
import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from pathlib import Path
from types import FrameType
from typing import Protocol, runtime_checkable

_INSIDE = str(Path(__file__).parent), functools.__file__  # the latter calls our cached properties

MOST_STEPS = 2**30  # solvers count in 32 bits, and none could take this many
LARGEST = 1e305  # leaves room below floating point's limit for a grid's margins and its cells
_LONGEST_SEARCHED = 1000  # of lists, for tracers; in a longer one, JAX's own error will do
_WIDEST = 1e6  # times the data's range: a wider bandwidth is a mistake


@runtime_checkable
class _Array(Protocol):
    """One of NumPy's or JAX's."""

    ndim: int

    def item(self) -> object: ...


class DataError(ValueError):
    """The data cannot be used as given. The message names the row and the remedy."""


class RowError(DataError):
    """A `DataError` that keeps its row apart, so that a file reader can name the line instead."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(row, problem)
        self.row, self.problem = row, problem

    def __str__(self) -> str:
        return f"row {self.row} (counting from 0) {self.problem}"


class ConvergenceWarning(UserWarning):
    """An iteration stopped before it reached its tolerance."""


_kept: ContextVar[list[str] | None] = ContextVar("kept", default=None)


@contextmanager
def keeping_warnings() -> Iterator[list[str]]:
    """A list that takes the messages of `warn` in this context, in place of Python's warnings."""
    token = _kept.set(kept := list[str]())
    try:
        yield kept
    finally:
        _kept.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the user's call however deep inside the package we are."""
    if (kept := _kept.get()) is not None:
        kept.append(message)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_INSIDE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def refuse_tracers(name: str, *values: object) -> None:
    """NumPy would take a tracer's value and drop its derivative, which then reads as zero."""
    if (jax := sys.modules.get("jax")) is None:
        return
    for value in values:
        if isinstance(value, dict):
            refuse_tracers(name, *value.values())
        elif isinstance(value, list | tuple) and len(value) <= _LONGEST_SEARCHED:
            refuse_tracers(name, *value)
        elif isinstance(value, jax.core.Tracer):
            raise TypeError(
                f"{name} works in NumPy, so it cannot take a value that jax.grad, jit or vmap is "
                "tracing; use ice.estimate, ice.estimate_hazard, or ice.solve for a bandwidth of "
                "your own, and the methods of what they return"
            )


def check_switch(name: str, value: object) -> bool:
    if str(value) not in ("True", "False", "1", "0") or isinstance(value, str):
        raise ValueError(f"{name} must be True or False, not {value!r:.80}")
    return bool(value)


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse an argument that is not one of a few values."""
    if isinstance(value, bool) or not isinstance(value, str | Integral) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, not {value!r}")


def check_positive(name: str, value: object) -> float:
    """Return an argument as a float, refusing all but positive finite numbers."""
    return check_finite(name, value, "a positive, finite number", above=0)


def check_finite(name: str, value: object, wanted: str, above: float = -1e308) -> float:
    """Return an argument as a float, or refuse it by saying what is `wanted`."""
    refuse_tracers(name, value)
    number = value.item() if isinstance(value, _Array) and value.ndim == 0 else value
    if isinstance(number, Real) and not isinstance(number, bool) and above < float(number) < 1e308:
        return float(number)
    raise ValueError(f"{name} must be {wanted}, not {value!r}")


def check_bandwidth(value: object) -> float | None:
    """Return a bandwidth as a float, or None for "auto"."""
    if isinstance(value, str) and value != "auto":
        raise ValueError(f"bandwidth must be a positive number or 'auto', not {value!r}")
    return None if isinstance(value, str) else check_positive("bandwidth", value)


def check_level(level: float) -> None:
    if isinstance(level, bool | str) or not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level!r}")


def check_count(name: str, value: object, least: int = 0) -> int:
    """Return an argument as an int, refusing all but whole numbers from `least` up."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}")
    return int(value)


def check_max_steps(value: object, least: int) -> int:
    """Return a step limit that fits a solver's counter. Any larger one means the same."""
    return min(check_count("max_steps", value, least), MOST_STEPS)


def check_range(name: str, low: float, high: float, total: float = 1.0) -> None:
    """Refuse values from `low` to `high` if floating point cannot hold `total` spread over them."""
    low, high = float(low), float(high)
    if max(abs(low), abs(high)) > LARGEST:
        raise DataError(
            f"{name} run from {low:.3g} to {high:.3g}, too large for floating point to smooth; "
            "use a larger unit, and if such a number stands for an open end, write inf"
        )
    if 0 < high - low < total / LARGEST:
        raise DataError(
            f"{name} span only {high - low:.3g}, too little for floating point to smooth; "
            "use a smaller unit"
        )


def check_spread(name: str, low: float, high: float, least: float = 1e-11) -> None:
    """Refuse values so close together that floating point cannot place nodes between them."""
    if 0 < high - low < least * max(abs(low), abs(high)):
        raise DataError(
            f"the spread of {name} is too small beside its distance from zero for floating point; "
            "subtract an origin from every value"
        )


def check_not_too_wide(
    name: str, bandwidth: float, low: float, high: float, times: float = _WIDEST
) -> None:
    """Refuse a bandwidth of more than so many `times` the range from `low` to `high`."""
    extent = float(high) - float(low)
    if bandwidth > min(times * extent or LARGEST, LARGEST):
        raise ValueError(
            f"{name}, {bandwidth:.3g}, is far wider than the data's range of {extent:.3g}; "
            "give a smaller one, in the data's units"
        )


def any_of(remedies: dict[str, bool]) -> str:
    """The remedies that apply, as "a, b or c", so that none names what is already in use."""
    *most, last = [remedy for remedy, applies in remedies.items() if applies] or ["more data"]
    return f"{', '.join(most)} or {last}" if most else last


def warn_unconverged(what: str, steps: int, residual: float, remedy: str) -> None:
    """The one way that an estimator reports a fit that did not converge."""
    state = f"its residual is {residual:.2g}" if residual == residual else "it broke down in NaN"
    warn(f"{what} did not converge in {steps:,} steps ({state}); {remedy}", ConvergenceWarning)
