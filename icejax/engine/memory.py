"""How much memory there is, and refusing results that would not fit in it."""

import os
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ASSUMED = 16 * 2**30  # where the system does not say


def host_memory() -> int:
    """The bytes of memory of this machine, or of this container if that is less."""
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):
        total = _ASSUMED
    for limit in map(Path, _CONTAINER_LIMITS):
        if os.access(limit, os.R_OK) and (text := limit.read_text().strip()).isdigit():
            total = min(total, int(text))
    return total


def require_memory(size: int, remedy: str) -> None:
    """Refuse a result of `size` bytes that would take most of the memory."""
    total = host_memory()
    if size > 0.75 * total:
        raise ValueError(
            f"the result needs {size / 1e9:,.1f} GB of memory, and this machine has "
            f"{total / 1e9:,.1f} GB; {remedy}"
        )
