"""Keeping compiled programs between runs of the command line."""

import os
import sys
from pathlib import Path


def cache_folder() -> Path:
    if folder := os.environ.get("XDG_CACHE_HOME"):
        return Path(folder, "icejax")
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home(), "icejax", "Cache")
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "icejax"


def set_up_cache(wanted: bool) -> None:
    """Point JAX's persistent cache at the user's cache folder, unless they chose their own."""
    import jax

    if not wanted or os.environ.get("ICEJAX_NO_CACHE"):
        jax.config.update("jax_enable_compilation_cache", False)
        return
    if not os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        try:
            folder = cache_folder()
            # Cached programs are run as they are found, so nobody else may write there.
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return  # a read-only home only makes runs slower
        if not os.access(folder, os.W_OK):
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
