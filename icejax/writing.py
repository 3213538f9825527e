"""Writing a file whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(name: str) -> Iterator[BinaryIO]:
    """A file that takes the place of `name` only once it has been written in full."""
    if os.path.exists(name) and not os.path.isfile(name):  # a pipe or a device is not replaced
        # If the program reading the pipe stops early, the other outputs must still be written.
        with suppress(BrokenPipeError), open(name, "wb") as stream:
            yield stream
        return
    path = Path(name).resolve()
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), name) from None
    finally:
        draft.unlink(missing_ok=True)
