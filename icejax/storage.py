"""Pickling as tagged plain data, so that a stored result does not depend on the package's layout.

A pickle of format 2 names one thing of ours, `icejax.storage.load`, which must therefore stay here.
"""

import importlib
from functools import cached_property
from typing import Any

import numpy as np

from icejax import format_1

FORMAT = 2  # renaming a stored class or changing its fields raises it, with a migration in `load`

_CLASSES: dict[str, type["Stored"]] = {}


class Stored:
    """A dataclass that is pickled as its name and a dict of its fields.

    The fields must be numbers, text, arrays, containers of them, or `Stored` themselves.
    """

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("icejax."):
            _CLASSES[cls.__name__] = cls

    def __reduce__(self) -> tuple[object, ...]:
        kind = type(self)
        fields = {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(kind, name, None), cached_property)
        }
        # A class of the user's own has no tag, and pickle finds it in the usual way.
        return load, (FORMAT, kind.__name__ if kind in _CLASSES.values() else kind, fields)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Only a pickle of format 1 comes this way."""
        self._fill(format_1.upgraded(type(self).__name__, state, _build))

    def _fill(self, fields: dict[str, Any]) -> None:
        """Set the fields, and make their arrays read-only."""
        vars(self).update(fields)
        for value in fields.values():
            for part in value if isinstance(value, tuple) else (value,):
                if isinstance(part, np.ndarray):
                    part.setflags(write=False)


def load(version: int, tag: str | type[Stored], fields: dict[str, Any]) -> Stored:
    """The object that `Stored.__reduce__` took apart."""
    if version > FORMAT:
        raise ValueError("this result was saved by a newer icejax; upgrade to open it")
    return _build(tag, fields)


def find(tag: str) -> type[Stored]:
    """The class with this tag, importing the public names one by one until it has been defined."""
    package = importlib.import_module("icejax")
    for name in package.__all__:
        if tag not in _CLASSES:
            getattr(package, name)
    if tag not in _CLASSES:
        raise ValueError(f"this icejax has no kind of result called {tag!r}; upgrade to open it")
    return _CLASSES[tag]


def _build(tag: str | type[Stored], fields: dict[str, Any]) -> Stored:
    stored = object.__new__(find(tag) if isinstance(tag, str) else tag)
    stored._fill(fields)
    return stored
