"""A name for a compiled program that changes with everything that the program depends on."""

import hashlib
import os
import platform
import sys
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from types import FunctionType

import jax
import jaxlib
import numpy as np
from jax.tree_util import PyTreeDef

from icejax.engine import source

_FLAGS = ("XLA_FLAGS", "LIBTPU_INIT_ARGS")
_NO_EFFECT = ("cache", "log_", "logging", "traceback")  # in the names of JAX's settings


class _Foreign(Exception):
    """A program holds a user's code, which another process could not tell from other code."""


def fingerprint(program: object, device: jax.Device) -> str | None:
    """Of some nested tuples that describe a program; None if it must not be kept."""
    settings = {
        name: str(value)
        for name, value in sorted(jax.config.values.items())
        if not any(word in name for word in _NO_EFFECT)
    }
    hardware = device.platform, device.device_kind, device.id, device.client.platform_version
    try:
        parts = _installation(), hardware, settings, [*map(os.environ.get, _FLAGS)], _text(program)
    except (_Foreign, OSError):
        return None
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _text(value: object) -> str:
    if value is None or isinstance(value, str | int | float | np.dtype):
        return repr(value)
    if isinstance(value, PyTreeDef):
        return _text((value.node_data(), value.children(), value.num_leaves))
    if isinstance(value, type | FunctionType):
        is_ours = value.__module__.partition(".")[0] == "icejax" and "<" not in value.__qualname__
        if is_ours or value in (tuple, list, dict, type(None)):
            return f"{value.__module__}.{value.__qualname__}"
    elif isinstance(value, tuple | list):
        return f"({', '.join(map(_text, value))})"
    elif is_dataclass(value):
        return _text((type(value), *(getattr(value, field.name) for field in fields(value))))
    raise _Foreign


def _installation() -> tuple[str, ...]:
    """Our source, since a checkout's version does not follow its edits, and what it runs on."""
    # Modules load on first use, so after an edit this process may run some of either source.
    if (digest := source.digest()) is None or digest != source.AT_IMPORT:
        raise OSError("the package's source is missing, or has changed since it was imported")
    versions = jax.__version__, jaxlib.__version__, np.__version__, sys.version
    return digest, *versions, sys.platform, platform.machine(), _processor()


@cache
def _processor() -> str:
    """Machine code uses every instruction that its processor has, and a home may be shared."""
    with suppress(OSError):
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
        if found := [line for line in first if line.startswith(("flags", "Features", "model"))]:
            return "\n".join(found)
    return platform.node()
