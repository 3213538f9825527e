"""Standard output and error, made unable to stop a command before it has written its files."""

import os
from contextlib import suppress
from typing import Any, TextIO


class Forgiving:
    """Writes through to a stream until that fails, and drops what comes after."""

    def __init__(self, stream: TextIO | None) -> None:
        self.stream = stream  # None if it was closed before Python started
        self.failure: OSError | None = None

    def write(self, text: str) -> int:
        if self.stream is not None:
            try:
                self.stream.write(text)
                self.stream.flush()
            except OSError as error:
                # It is no failure if the next program in a pipe stops early, as `head` does.
                self.failure = None if isinstance(error, BrokenPipeError) else error
                _discard(self.stream)
                self.stream = None
        return len(text)

    def flush(self) -> None:
        """Every write has been flushed already."""

    def isatty(self) -> bool:
        return self.stream is not None and self.stream.isatty()

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)  # the progress bar asks for the encoding and the width


def _discard(stream: TextIO) -> None:
    """Otherwise Python's own flush at exit would fail too, and change the status to 120."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
