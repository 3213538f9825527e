"""Truncation windows for traced code, which cannot raise on bad values and so returns flags."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from icejax.core.numerics import as_array
from icejax.core.rows import Grid

Truncation = tuple[ArrayLike | None, ArrayLike | None]


class TruncationWindows(NamedTuple):
    """The range (lower, upper] in which each row had to fall to be seen; infinite where open."""

    lower: Array  # (n,)
    upper: Array
    used: Array  # whether the row has any weight

    @staticmethod
    def build(sides: list[Array], used: Array) -> "TruncationWindows":
        """A window for every row, open where a side is blank."""
        lower, upper = (jnp.broadcast_to(side, used.shape) for side in sides)
        return TruncationWindows(
            jnp.where(jnp.isnan(lower), -jnp.inf, lower),
            jnp.where(jnp.isnan(upper), jnp.inf, upper),
            used,
        )

    @property
    def span(self) -> Array:
        """The least and greatest value (2,) that any row could have shown."""
        least = self.lower.min(where=self.used, initial=jnp.inf)
        return jnp.stack([least, self.upper.max(where=self.used, initial=-jnp.inf)])

    def cut(self, left: Array, right: Array) -> tuple[Array, Array]:
        """The part of each row that is inside its window."""
        return (
            jnp.where(left >= self.lower, left, self.lower),
            jnp.where(right <= self.upper, right, self.upper),
        )

    def admit(self, left: Array, right: Array) -> Array:
        """Whether each row could have been seen. An exact value may sit on its window's edge."""
        low, high = self.cut(left, right)
        return (self.lower < self.upper) & jnp.where(left == right, low == high, low < high)

    def overhang(self, nodes: Array, grid: Grid) -> Array:
        """From each end of the grid to that end of the span (2,), in cells."""
        span = self.span
        # Dividing an infinite end would make the derivative in the grid NaN.
        finite = jnp.where(jnp.isinf(span), 0, span) - jnp.stack([nodes[0], nodes[-1]])
        return jnp.where(jnp.isinf(span), span, finite / grid.spacing)

    def cover(self, nodes: Array, slack: Array) -> Array:
        """Whether the span holds the grid. The data cannot determine any mass outside the span."""
        least, greatest = self.span
        return (least <= nodes[0] + slack) & (greatest >= nodes[-1] - slack)

    def split_a_tail(self, grid: Grid, tails: Array) -> Array:
        """Whether a window ends inside an open tail, whose mass is one number and has no parts."""
        least, greatest = self.span
        below = tails[0] & grid.position(self.lower)[1] & (self.lower > least)
        above = tails[1] & grid.position(self.upper)[2] & (self.upper < greatest)
        return jnp.any(self.used & (below | above))


def truncation_sides(truncation: Truncation | None, rows: int) -> list[Array]:
    """The two sides as arrays with their shapes checked, or nothing if both are open."""
    if truncation is None:
        return []
    if not isinstance(truncation, tuple | list) or len(truncation) != 2:
        raise ValueError("truncation must be a pair (lower, upper); use None for an open side")
    sides = [as_array(jnp.nan if side is None else side) for side in truncation]
    for side in sides:
        if side.shape not in ((), (rows,)):
            raise ValueError(
                f"a side of truncation has shape {side.shape}, but there are {rows} rows; give "
                "None, one number or one value per row, and use jax.vmap for a batch"
            )
    return sides if any(side is not None for side in truncation) else []
