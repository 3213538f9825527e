"""What an estimate must offer to have bands."""

from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from icejax.data.columns import Floats
from icejax.engine.chunks import Progress
from icejax.plotting.axes import Axes
from icejax.results.base import Result
from icejax.storage import Stored


class CurveSet(Stored):
    """One estimate's curves, or those of B replicates, with a method named after each quantity.

    A method takes points (X,) and gives (X,) or (B, X), with NaN where there is no answer. None of
    them warns: results and bands do.
    """

    def evaluate(self, quantity: str, *points: Floats) -> Floats:
        return getattr(self, quantity)(*points)


class Replicates(NamedTuple):
    """Curves that scatter as the truth might, so that their percentiles are a confidence band.

    Allowing for smoothing bias is the estimator's job, since only it knows its own rates.
    """

    curves: CurveSet
    converged: NDArray[np.bool_]  # (B,)
    method: str  # a few words for the summary


class Estimate(Result):
    """A result with curves along one axis, which can refit itself to resampled data."""

    _curves: CurveSet
    _quantities: ClassVar[tuple[str, ...]]  # those that have bands; the first is drawn by default
    _remedy: ClassVar[str] = ", and try a larger bandwidth"  # for replicates that fail

    def plot(self, ax: Axes | None = None, quantity: str = "", *, label: str | None = None) -> Axes:
        raise NotImplementedError

    def _resample(self, replicates: int, seed: int, progress: Progress) -> Replicates:
        raise NotImplementedError

    def _plot_points(self, quantity: str) -> Floats:
        """Where a picture shows the quantity."""
        raise NotImplementedError

    def _plot_factor(self, quantity: str, x: Floats) -> Floats:
        """What a picture multiplies the quantity by."""
        return np.ones_like(x)
