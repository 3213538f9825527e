"""Whether coefficients change with time: score tests, and an estimate of the change.

The alternative makes a coefficient b + c g(t), where g is the share of the baseline's events that
have come by t. A row's score for c counts only as far as it is not explained by its scores for the
coefficients and for the baseline. What is left has a sandwich variance, which needs no model of the
visits. For exact times this is the test of R's `cox.zph`, with a robust variance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from icejax.data.columns import Floats
from icejax.data.innermost import Indices
from icejax.data.intervals import Intervals
from icejax.data.weighting import counts_of, units_among
from icejax.effects.clock import Clock
from icejax.effects.fitted_baseline import FittedBaseline
from icejax.effects.spans import spans_of
from icejax.effects.spline import NODES
from icejax.effects.stratum import Stratum
from icejax.engine.memory import require_memory

_MOST_SHAPES = 6  # of a baseline's changes; more would only fit noise
_UNEXPLAINED = 1e-6  # the share of a score's variance, under which the rows say nothing of it
_MOST_LEVERAGE = 0.5
_SHOWN = np.linspace(0.03, 0.97, 95)  # the shares of the events at which a picture is drawn


class Trends(NamedTuple):
    """The scores for each coefficient's (p) polynomials in g, of degree 1 to D, in that order."""

    totals: Floats  # (p D,)
    information: Floats  # (p D, p D)
    covariance: Floats  # of the totals
    whole: Floats  # (p D,) each score's information, were the rest of the model known
    absorbed: Floats  # (p, p D) how much of each the constant coefficients take up
    units: Floats  # (p,) of the covariates, in all of those
    times: Floats  # at which g takes the values that are shown, in the data's units

    def test(self, columns: Indices) -> tuple[float, int]:
        """Chi-squared and its degrees of freedom, which are none if the rows say nothing."""
        basis = self._informed(columns)
        totals, covariance = self.totals[columns] @ basis, self.covariance[np.ix_(columns, columns)]
        inverse = np.linalg.pinv(basis.T @ covariance @ basis, 1e-10, hermitian=True)
        return float(totals @ inverse @ totals), len(totals)

    def change(self, coefficient: int) -> tuple[Floats, Floats]:
        """Its distance from the constant at `times`, by one Newton step; and that one's error."""
        degree = len(self.totals) // len(self.absorbed)
        basis = self._informed(columns := coefficient * degree + np.arange(degree))
        shapes = legvander(2 * _SHOWN - 1, degree)[:, 1:] - self.absorbed[coefficient, columns]
        block = np.ix_(columns, columns)
        gain = shapes @ basis @ np.linalg.solve(basis.T @ self.information[block] @ basis, basis.T)
        gain /= self.units[coefficient]
        return gain @ self.totals[columns], np.sqrt(np.sum(gain @ self.covariance[block] * gain, 1))

    def _informed(self, columns: Indices) -> Floats:
        """The combinations of these columns that the rows say something of."""
        scale = np.sqrt(self.whole[columns]) + 1e-300
        left = self.information[np.ix_(columns, columns)] / scale / scale[:, None]
        values, vectors = np.linalg.eigh(left)
        return vectors[:, values > _UNEXPLAINED] / scale[:, None]


def trends_of(
    data: Intervals,
    strata: Indices,
    offsets: Floats,
    baselines: Sequence[FittedBaseline],
    coefficients: Floats,
    degree: int,
) -> Trends:
    """`offsets` are covariates less their stratum's centre, for the rows that are in one."""
    require_memory(32 * offsets.size * (degree + 1), "check a model with fewer covariates")
    spans, counts, p = spans_of(data, baselines[0].model), counts_of(data), len(coefficients)
    members = [np.flatnonzero((strata == k) & spans.informative) for k in range(len(baselines))]
    places, sizes, parts = np.cumsum(strata >= 0) - 1, np.abs(offsets).max(axis=0), []
    means = [np.average(offsets[places[k]] @ coefficients, weights=counts[k]) for k in members]
    typical = [each.recentred(mean) for each, mean in zip(baselines, means, strict=True)]
    for rows, baseline, own in zip(members, baselines, typical, strict=True):
        x = offsets[places[rows]] / sizes  # no result has their units, and no square overflows
        stratum = Stratum.of(baseline.model, spans, rows, counts[rows], x)
        shares = (_events_by(_node_times(baseline), each) for each in (typical, [own]))
        parts.append(_within_stratum(stratum, baseline, coefficients * sizes, degree, *shares))
    units, counts = units_among(data, rows := np.concatenate(members)), counts[rows]
    scores, leverages = (np.concatenate([part[k] for part in parts]) for k in (0, 1))
    whole = np.sum([part[2] for part in parts], axis=0)[p:]
    residuals, absorbed, more = _regressed(scores[:, p:], scores[:, :p], counts)
    # Regression shrinks the residuals of rows that say much, which few rows would make matter.
    sums = units.sums(residuals / (1 - np.minimum(leverages + more, _MOST_LEVERAGE))[:, None])
    times = np.sort(np.concatenate([_node_times(each) for each in baselines]))
    shown = np.interp(_SHOWN, _events_by(times, typical), times) * baselines[0].slowing(
        np.mean(means)
    )
    return Trends(
        counts @ residuals,
        residuals.T * counts @ residuals,
        sums.T @ sums,
        whole,
        absorbed,
        sizes,
        baselines[0].origin + baselines[0].unit * shown,
    )


def _within_stratum(
    stratum: Stratum,
    baseline: FittedBaseline,
    coefficients: Floats,
    degree: int,
    pooled: Floats,
    own: Floats,
) -> tuple[Floats, Floats, Floats]:
    """The scores (n, p + p D) that the baseline leaves, the rows' leverages, and the squares.

    `pooled` is g at the nodes, and `own` is the same for this stratum's events alone.
    """
    clock, times, x = Clock(*baseline.clock), _node_times(baseline), stratum.covariates
    by_predictor, by_rate = stratum.scores(coefficients, clock, baseline.log_rates)
    trends = legvander(2 * pooled - 1, degree)[:, 1:]
    if stratum.model == "aft":
        # Times that are longer by a factor exp(g) lower B by g times its slope in log time.
        rates = np.exp(baseline.log_rates)[:, None]
        slopes = rates * (times / (times + clock.unit) / clock.stretch(NODES))[:, None]
        trends = -np.gradient(trends * slopes, axis=0) / rates
    count = min(int(np.cbrt(stratum.events)), _MOST_SHAPES)
    shapes = np.cos(np.pi * np.outer(own, np.arange(count)))
    by_trend, by_shape = by_rate @ trends, by_rate @ shapes
    varying = (x[:, :, None] * by_trend[:, None, :]).reshape(len(x), -1)
    scores = np.hstack([x * by_predictor[:, None], varying])
    others = np.column_stack([by_predictor, by_trend, by_shape])
    residuals, _, leverages = _regressed(scores, others, stratum.counts)
    return residuals, leverages, stratum.counts @ scores**2


def _regressed(scores: Floats, others: Floats, counts: Floats) -> tuple[Floats, Floats, Floats]:
    """The residuals, the regression's coefficients, and one observation's leverage in each row."""
    crossed = others.T * counts @ others
    scale = np.outer(*2 * [np.sqrt(np.diag(crossed)) + 1e-150])
    inverse = np.linalg.pinv(crossed / scale, 1e-10, hermitian=True) / scale
    explained = inverse @ (others.T * counts @ scores)
    return scores - others @ explained, explained, np.sum(others @ inverse * others, axis=1)


def _node_times(baseline: FittedBaseline) -> Floats:
    return Clock(*baseline.clock).time(NODES)


def _events_by(times: Floats, baselines: Sequence[FittedBaseline]) -> Floats:
    """Their share, were every subject's predictor zero."""
    each = [b.cdf(times) / max(b.cdf(np.array([b.last]))[0], 1e-300) for b in baselines]
    return np.average(each, axis=0, weights=[baseline.events for baseline in baselines])
