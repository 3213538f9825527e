"""The slots (cells of the joint table) whose mass the data cannot tell from an open tail's.

In one dimension a tail starts at the last finite endpoint. In a table, follow-up along one axis may
end much sooner for some values of the others. Mass past that point could as well be in the tail,
and like a Kaplan-Meier curve the estimate should leave it there.
"""

from itertools import product

import jax.numpy as jnp
import numpy as np
from jax import Array

from icejax.data.columns import Floats
from icejax.joint.tuning import TUNING


def followed_slots(ends: Floats, shape: tuple[int, ...], bandwidths: Floats) -> tuple[Floats, ...]:
    """For each axis, the first and last slot (2, ...) that some row tells from a tail.

    `ends` are those of `Boxes`, and `bandwidths` are in cells. Each limit is a table over the
    other axes, and has length one along its own.
    """
    sizes, reach = np.array(shape)[:, None], TUNING.nearby * bandwidths[:, None]
    low, high = ends[:, 0], ends[:, 1]
    # Widen each row by `reach`, but not into or out of a tail, since smoothing does not cross over.
    starts = np.where((low < 1) | (low >= sizes - 1), low, np.maximum(low - reach, 1))
    stops = np.where((high <= 1) | (high > sizes - 1), high, np.minimum(high + reach, sizes - 1))
    limits = []
    for axis, size in enumerate(shape):
        below, above = low[axis] < 1, high[axis] > size - 1
        # A row tells a tail apart from all slots up to the row's last finite end in that direction.
        spans = (
            (np.where(below, high[axis], low[axis]), size),
            (0, np.where(above, low[axis], high[axis])),
        )
        # Unless some row lies wholly in a tail, the data do not ask for any mass there.
        needed = high[axis].min() <= 1, low[axis].max() >= size - 1
        followed = []
        for span, has_mass in zip(spans, needed, strict=True):
            first, last = starts.copy(), stops.copy()
            first[axis], last[axis] = span
            touched = (_count(first, last, shape) > 0) | ~has_mass
            followed.append(touched.sum(axis, keepdims=True, dtype=float))
        limits.append(np.stack([size - followed[0], followed[1] - 1]))
    return tuple(limits)


def _count(starts: Floats, stops: Floats, shape: tuple[int, ...]) -> Floats:
    """How many boxes touch each slot."""
    corners = np.floor(starts).astype(int), np.ceil(stops).astype(int)
    table = np.zeros(np.add(shape, 1))
    for sides in product((0, 1), repeat=len(shape)):
        index = tuple(corners[side][axis] for axis, side in enumerate(sides))
        np.add.at(table, index, (-1) ** sum(sides))
    for axis in range(len(shape)):
        table = table.cumsum(axis)
    return table[tuple(map(slice, shape))]


def towards_tails(mass: Array, followed: tuple[Array, ...]) -> Array:
    """The table with part of the mass that lies past `followed_slots` moved into the tails."""
    for axis, (first, last) in enumerate(followed):
        others = [k for k in range(mass.ndim) if k != axis]
        slot = jnp.expand_dims(jnp.arange(mass.shape[axis], dtype=mass.dtype), others)
        top = mass.shape[axis] - 1
        movable = jnp.where((slot > 0) & (slot < top), TUNING.moved * mass, 0)
        for tail, past in ((0, slot < first), (top, slot > last)):
            moved = jnp.where(past, movable, 0)
            mass += jnp.where(slot == tail, moved.sum(axis, keepdims=True), -moved)
    return mass
