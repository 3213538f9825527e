"""Pickling as tagged plain data, so that a stored result does not depend on the package's layout.

A pickle of format 2 names one thing of ours, `icejax.storage.load`, which must therefore stay here.
"""

import importlib
from functools import partial
from typing import Any, ClassVar, SupportsIndex

import numpy as np

from icejax import format_1

FORMAT = 2  # renaming a stored class or changing its fields raises it, with a migration in `load`

_CLASSES: dict[str, type["Stored"]] = {}


class Stored:
    """A dataclass that is pickled as its name and a dict of its fields.

    The fields must be numbers, text, arrays, containers of them, or `Stored` themselves.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls, stored: bool = True) -> None:
        if stored and cls.__module__.startswith("icejax."):
            _CLASSES[cls.__name__] = cls

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        if type(self) not in _CLASSES.values():  # a user's subclass, which has no tag
            return super().__reduce_ex__(protocol)
        return load, (FORMAT, type(self).__name__, self._fields())

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Only a pickle of format 1, or of a user's subclass, comes this way."""
        tag = type(self).__name__ if type(self) in _CLASSES.values() else ""
        self._fill(format_1.upgraded(tag, state, partial(load, FORMAT)))

    def _fields(self) -> dict[str, Any]:
        return {
            name: getattr(self, name) for name in self.__dataclass_fields__ if name in vars(self)
        }

    def _fill(self, state: dict[str, Any]) -> None:
        """Set the attributes, and make the fields' arrays read-only."""
        vars(self).update(state)
        for value in self._fields().values():
            for part in value if isinstance(value, tuple) else (value,):
                if isinstance(part, np.ndarray):
                    part.setflags(write=False)


def load(version: int, tag: str, fields: dict[str, Any]) -> Stored:
    """The object that was pickled as this tag and these fields."""
    if version > FORMAT:
        raise ValueError("this result was saved by a newer icejax; upgrade to open it")
    stored = object.__new__(find(tag))
    stored._fill(fields)
    return stored


def find(tag: str) -> type[Stored]:
    """The class with this tag, importing the public names one by one until it has been defined."""
    package = importlib.import_module("icejax")
    for name in package.__all__:
        if tag not in _CLASSES:
            getattr(package, name)
    if tag not in _CLASSES:
        raise ValueError(f"this icejax has no kind of result called {tag!r}; upgrade to open it")
    return _CLASSES[tag]
