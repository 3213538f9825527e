"""The likelihood ratio between a family and the smooth fit."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from icejax.data.intervals import Intervals, rows_of
from icejax.results.curves import Curves
from icejax.results.parametric.fitting import FittedFamily
from icejax.results.parametric.likelihood import RowLikelihood
from icejax.results.uncertainty import Uncertainty

_MOST_PROBED = 1000  # rows, for the information
_UNSEEN = 1e-6  # of a parameter: the rows say nothing of a change that has less


class SmoothFit(NamedTuple):
    log_likelihood: float
    freedom: float  # its effective number of parameters
    rank: int = 0  # how many the rows could show at most

    @staticmethod
    def of(
        data: Intervals,
        likelihood: RowLikelihood,
        curves: Curves,
        errors: Uncertainty[Curves] | None,
    ) -> "SmoothFit":
        """Its freedom is the trace of the curve's covariance times the rows' information."""
        if errors is None:
            return SmoothFit(np.nan, np.nan)
        some, rows = likelihood, np.flatnonzero(data.weights)
        if len(rows) > _MOST_PROBED:
            rows = np.random.default_rng(0).choice(rows, _MOST_PROBED, replace=False)
            some = RowLikelihood.of(rows_of(data, rows))
        scores = errors.deviations(some.row_logs).directions
        scores = np.nan_to_num(scores, posinf=0, neginf=0)
        shares = np.linalg.eigvalsh(scores * some.counts @ scores.T * (likelihood.n / some.n))
        # The covariance also holds doubt about the smoothing, which may exceed what few bins allow.
        rank = int(np.sum(shares > _UNSEEN))
        freedom = min(float(shares.sum()), rank)
        return SmoothFit(float(likelihood.row_logs(curves) @ likelihood.counts), freedom, rank)

    def p_value_of(self, maximum: FittedFamily) -> float:
        """NaN if there is no maximum, or the rows cannot tell the family from any other curve."""
        if not maximum.converged or self.rank <= (size := maximum.parameters.family.size):
            return np.nan
        ratio = np.maximum(2 * (self.log_likelihood - maximum.log_likelihood), 0)
        return float(chdtrc(max(self.freedom - size, 1), ratio))
