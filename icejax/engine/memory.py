"""How much memory there is, and refusing results that would not fit in it."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def host_memory(root: Path = Path("/")) -> int:
    """The bytes of memory of this machine, or of this container or cluster job if that is less."""
    least = _physical_memory()
    for limit in _limit_files(root):
        with suppress(OSError, ValueError):  # there is no such group, or its limit is "max"
            least = min(least, int(limit.read_text()))
    return least


def _physical_memory() -> int:
    if sys.platform == "win32":
        # Windows' MEMORYSTATUSEX record is 64 bytes: its own size first, and the total second.
        status = (ctypes.c_uint64 * 8)(64)
        if not ctypes.windll.kernel32.GlobalMemoryStatusEx(status):
            raise ctypes.WinError()
        return status[1]
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def _limit_files(root: Path) -> Iterator[Path]:
    """Where Linux may limit this process: at its control group, or at any group above that."""
    groups: dict[str, str] = {}
    with suppress(OSError):
        for line in os.fsdecode((root / "proc/self/cgroup").read_bytes()).splitlines():
            _, controllers, path = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), path.lstrip("/"))
    # Version 2 names no controller, and version 1 gives each its own folder.
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        group = Path(groups.get(controller, ""))
        for folder in (group, *group.parents):
            yield root / "sys/fs/cgroup" / controller / folder / name


def require_memory(size: int, remedy: str) -> None:
    """Refuse a result of `size` bytes that would take most of the memory."""
    total = host_memory()
    if size > 0.75 * total:
        raise ValueError(
            f"the result needs {size / 1e9:,.1f} GB of memory, and this machine has "
            f"{total / 1e9:,.1f} GB; {remedy}"
        )
