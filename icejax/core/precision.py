"""Computing in a chosen precision without touching JAX's global settings."""

from contextlib import AbstractContextManager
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
    return jax.enable_x64(dtype == "float64")
