"""What an estimate hands to the bootstrap."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Replicates(NamedTuple):
    """Curves that scatter as the truth might, so that their percentiles are a confidence band.

    Allowing for smoothing bias is the estimator's job, since only it knows its own rates.
    """

    curves: Any  # picklable, with a method (X,) -> (B, X) named after each quantity
    converged: NDArray[np.bool_]  # (B,)
    method: str  # a few words for the summary
