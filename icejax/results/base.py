"""What every result shares: it is immutable, can be pickled, and prints as a short summary."""

import html
from typing import Any

import numpy as np

# Stored with every pickle. A change to a result's fields raises it and migrates in __setstate__.
_FORMAT = 1


class Result:
    """The base of frozen dataclasses, declared with `repr=False, eq=False`."""

    def _summary(self) -> tuple[str, dict[str, str]]:
        """A title, and the lines under it."""
        raise NotImplementedError

    def __post_init__(self) -> None:
        for value in vars(self).values():
            for part in value if isinstance(value, tuple) else (value,):
                if isinstance(part, np.ndarray):
                    part.setflags(write=False)

    def __getstate__(self) -> dict[str, Any]:
        return {"format": _FORMAT, "fields": vars(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _FORMAT:
            raise ValueError("this result was saved by a newer icejax; upgrade to open it")
        vars(self).update(state["fields"])
        Result.__post_init__(self)

    def __repr__(self) -> str:
        title, lines = self._summary()
        width = max(map(len, lines))
        return "\n".join([title, *(f"  {name:<{width}}  {text}" for name, text in lines.items())])

    def _repr_html_(self) -> str:
        title, lines = self._summary()
        left = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {left}>{html.escape(name)}</th><td {left}>{html.escape(text)}</td></tr>"
            for name, text in lines.items()
        )
        return f"<table><caption {left}><b>{html.escape(title)}</b></caption>{rows}</table>"


def convergence_line(converged: bool, steps: int) -> str:
    return f"yes, in {steps:,} steps" if converged else f"NO, stopped after {steps:,} steps"
