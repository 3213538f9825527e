"""Padding arrays to a few sizes, so that similar data reuses compiled programs."""

import numpy as np

from icejax.data.columns import Floats


def bucket(size: int, least: int = 64) -> int:
    """The padded size: a power of two while that is cheap, then at most a quarter more."""
    power = 1 << (max(size, least) - 1).bit_length()
    step = power if power <= 4096 else power // 8
    return -(-max(size, least) // step) * step


def pad(values: Floats, size: int, fill: float | None = None) -> Floats:
    """Lengthen the first axis with `fill`, or with copies of the last entry, which is valid."""
    extra = np.empty((size - len(values), *values.shape[1:]), values.dtype)
    extra[...] = values[-1] if fill is None else fill
    return np.concatenate([values, extra])
