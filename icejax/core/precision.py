"""Computing in a chosen precision without touching JAX's global settings."""

from contextlib import AbstractContextManager
from importlib import import_module
from typing import Any

import jax
import numpy as np


def dtype_name(dtype: Any) -> str:
    """`"float64"` or `"float32"`, from any spelling of them."""
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = ""
    if name not in ("float64", "float32"):
        raise ValueError(f"dtype must be 'float64' or 'float32', not {dtype!r}")
    return name


def precision(dtype: str = "float64") -> AbstractContextManager[Any]:
    """A context, for this thread alone, in which JAX turns NumPy floats into `dtype`."""
    # Before JAX 0.8 this context was experimental.
    home = jax if jax.__version_info__ >= (0, 8) else import_module("jax.experimental")
    return home.enable_x64(dtype == "float64")
