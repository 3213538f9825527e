"""The keywords that `read` and `Intervals.from_frame` share."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np

from icejax.errors import check_choice

Limit = str | float | date | np.datetime64  # a column's name, or one value for every row


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """See `read` for their meanings."""

    left: str | None = None
    right: str | None = None
    weights: str | Literal[False] | None = None
    interval: str | None = None
    origin: Limit | None = None
    truncation: tuple[Limit | None, Limit | None] | None = None
    n: float | None = None
    closed: str = "right"
    decimal: str | None = None
    dayfirst: bool | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.dayfirst not in (None, True, False):
            raise ValueError(f"dayfirst must be True or False, not {self.dayfirst!r}")
        if self.interval is not None and (self.left, self.right) != (None, None):
            raise ValueError("pass either interval=, or left= and right=, but not both")
        window = self.truncation
        if window is not None and (not isinstance(window, tuple | list) or len(window) != 2):
            raise ValueError('truncation must be a pair such as ("entry", None)')

    def names(self) -> list[str]:
        """The keywords' values that may be names of columns."""
        given = (self.left, self.right, self.weights, self.interval, self.origin)
        return [name for name in (*given, *(self.truncation or ())) if isinstance(name, str)]
