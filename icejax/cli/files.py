"""Checking the names of the files that a command is to write."""

from pathlib import Path


def check_destinations(source: str, *names: str | None) -> None:
    """Refuse, before any work is done, an output that could not or must not be written."""
    taken = [Path(source).resolve()]
    for name in filter(None, names):
        path = Path(name).resolve()
        if path.is_dir():
            raise ValueError(f"{name} is a folder; give a file's name")
        if not path.parent.is_dir():
            raise ValueError(f"the folder of {name} does not exist; create it first")
        if path in taken or (path.exists() and taken[0].exists() and path.samefile(taken[0])):
            raise ValueError(f"{name} is the input or another output; choose another name")
        taken.append(path)
