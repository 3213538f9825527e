"""Putting rows that are made of pieces on the device."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from icejax.core.observations import PIECES_AT_ONCE, RowPieces
from icejax.core.precision import precision
from icejax.core.rows import DenseRows, Grid, locate
from icejax.data.columns import Floats
from icejax.data.sample import Sample
from icejax.engine.buckets import bucket, pad
from icejax.engine.compiling import Program
from icejax.engine.memory import require_memory

_FOR_EACH_ROW = (8, 32)  # pieces, to which few rows are padded; each size is compiled


def padded_pieces(
    sample: Sample, rows: int, placed: Callable[[Floats], Floats], dtype: str
) -> RowPieces:
    """For rows padded to this number. `placed` takes ends from the smoothing scale."""
    assert sample.pieces is not None
    pieces = sample.pieces.for_each_row()
    few = [each * rows for each in _FOR_EACH_ROW if rows <= PIECES_AT_ONCE]
    size = next((s for s in few if s >= len(pieces.owners)), bucket(len(pieces.owners)))
    size += -size % min(size, PIECES_AT_ONCE)
    left, right = (
        placed(sample.to_scale(end)).astype(dtype) for end in (pieces.left, pieces.right)
    )
    owners: Any = pieces.owners.astype(np.int32)
    chances = (pieces.chances * (left < right)).astype(dtype)
    columns = *(pad(column, size) for column in (owners, left, right)), pad(chances, size, 0)
    return RowPieces._make(columns)


def on_a_grid(
    sample: Sample, rows: int, cells: Callable[[Floats], Floats], size: int, dtype: str
) -> DenseRows:
    require_memory(32 * rows * size, "use a larger bandwidth, or leave it out")
    with precision(dtype):
        return _on_a_grid(padded_pieces(sample, rows, cells, dtype), rows=rows, size=size)


@Program
def _on_a_grid(pieces: RowPieces, *, rows: int, size: int) -> DenseRows:
    def of_intervals(left: Array, right: Array) -> Array:
        return locate(left, right, Grid.of_cells(size, left), scaled=False)[0].dense().matrix.T

    matrix = pieces.summed(of_intervals, jnp.zeros((rows, size + 2), pieces.left.dtype))
    return DenseRows(jnp.where(matrix.any(1, keepdims=True), matrix, 1).T)  # padding has no pieces
