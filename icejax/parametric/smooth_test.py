"""The likelihood ratio between a family and a smooth curve that contains it.

That curve is the family's density times the exponential of a polynomial in its normal score, as in
Neyman's smooth test. So when the family holds, the ratio has no smoothing bias in it, and is
chi-squared. The factor is taken as level on each of some cells, and the family's own parameters
move with it to first order.
"""

from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csr_array
from scipy.special import chdtrc, ndtr, ndtri

from icejax.data.columns import Floats
from icejax.parametric.fitting import Member
from icejax.parametric.likelihood import Law, Likelihood, Patterns, log_probabilities

_LEVELS = ndtr(np.linspace(-4, 4, 65))  # of the cells' edges
_LEVELS_OFF = 3  # a normal score at which the polynomial starts to, so that no one row decides
_STEP = 1e-4  # of a finite difference, in spreads
_FEWEST, _MOST = 2, 6  # further coefficients
_RIDGE = 1e-3  # keeps a coefficient finite where the rows would empty a cell
_UNSEEN = 1e-7  # the share of a shape's information, under which the rows say nothing of it


def p_value_of(member: Member, likelihood: Likelihood) -> float:
    """NaN if the rows cannot tell the family from any other curve."""
    edges = _edges(law := member.law, *likelihood.window)
    logs = _cell_logs(law, edges)
    masses = np.exp(logs - np.logaddexp.reduce(logs))
    steps = _STEP * np.eye(member.family.size)
    own = [
        (_cell_logs(member.moved(s).law, edges) - _cell_logs(member.moved(-s).law, edges)) / _STEP
        for s in steps
    ]
    scores = ndtri((np.cumsum(masses) - masses / 2).clip(1e-9, 1 - 1e-9))
    # The lowest powers would nearly repeat the family's own shapes. More rows can show more detail.
    powers = len(own) + 1 + np.arange(np.clip(int(np.log10(likelihood.n)), _FEWEST, _MOST))
    polynomial = np.tanh(scores / _LEVELS_OFF)[:, None] ** powers
    shapes = np.column_stack([np.ones(len(masses)), *own, polynomial])[:, : len(masses)]
    # Uncorrelated under the family, each with a variance of one.
    shapes = shapes @ np.linalg.pinv(np.linalg.qr(shapes * np.sqrt(masses)[:, None], "r"), 1e-14)
    rows = [(_shares(each, law, edges, masses), each.counts) for each in likelihood]
    return _tested(rows, masses, shapes[:, 1:], len(own))


def _edges(law: Law, low: float, high: float) -> Floats:
    """Of cells that cover all that could have been seen."""
    inner = law.quantiles(_LEVELS, low, high)
    return np.unique([low, *inner[(inner > max(low, law("support")[0])) & (inner < high)], high])


def _cell_logs(law: Law, edges: Floats) -> Floats:
    return log_probabilities(law, edges, np.arange(len(edges) - 1) + np.array([[0], [1]]))


def _shares(patterns: Patterns, law: Law, edges: Floats, masses: Floats) -> csr_array:
    """S, for which S @ `_stacked`(values) is each pattern's mean of the cells' values."""
    (ends, places), owners, size = patterns.ends, patterns.pieces.owners, len(masses)
    logs = patterns.piece_logs(law)
    weights = np.exp(logs - patterns.totals(logs)[owners])  # of each piece, in its pattern
    last = np.searchsorted(edges[1:-1], ends[places[1]])
    first = np.minimum(np.searchsorted(edges[1:-1], ends[places[0]], "right"), last)
    (start, stop), marks = law.levels(ends, edges[0])[places], law.levels(edges, edges[0])
    parts = np.abs([marks[first + 1] - start, stop - marks[last]]) / np.ptp(marks) + 1e-300
    between = np.cumsum(masses)[last - 1] - np.cumsum(masses)[first]
    spans = last > first + 1
    entries = np.array([*parts, -1.0 * spans, spans]) * weights / (parts.sum(0) + spans * between)
    columns = np.array([first, last, size + first, size + last - spans])
    return csr_array(
        (entries.ravel(), (np.tile(owners, 4), columns.ravel())), (owners[-1] + 1, 2 * size)
    )


def _stacked(values: Floats, masses: Floats) -> Floats:
    return np.vstack([values, np.cumsum(masses[:, None] * values, axis=0)])


def _tested(
    rows: list[tuple[csr_array, Floats]], masses: Floats, shapes: Floats, own: int
) -> float:
    """`rows` are the rows and then the windows. The first `own` shapes are the family's."""
    size, n = shapes.shape[1], rows[0][1].sum()
    columns, known = np.column_stack([np.ones(len(shapes)), shapes]), dict[bytes, Any]()

    def terms(coefficients: Floats) -> tuple[float, Floats, Floats]:
        """Minus the gain in the log-likelihood, with its derivatives."""
        if (key := coefficients.tobytes()) in known:
            return known[key]
        factors = np.exp(np.maximum((logs := shapes @ coefficients) - logs.max(), -25))
        value, gradient = _RIDGE * coefficients @ coefficients / 2, _RIDGE * coefficients
        hessian, stacked = _RIDGE * np.eye(size), _stacked(factors[:, None] * columns, masses)
        for sign, (shares, counts) in zip((-1, 1), rows, strict=True):
            ratios = (sums := shares @ stacked)[:, 0].clip(1e-300)
            means, (direct, running) = (
                sums[:, 1:] / ratios[:, None],
                np.split(counts / ratios @ shares, 2),
            )
            in_cells = factors * (direct + masses * np.cumsum(running[::-1])[::-1])
            value, gradient = (
                value + sign * counts @ np.log(ratios),
                gradient + sign * counts @ means,
            )
            hessian += sign * (shapes.T * in_cells @ shapes - means.T * counts @ means)
        return known.setdefault(key, (value / n, gradient / n, hessian / n))

    found = minimize(
        lambda x: terms(x)[:2],
        np.zeros(size),
        jac=True,
        hess=lambda x: terms(x)[2],
        method="trust-exact",
        options={"gtol": max(1e-3 / np.sqrt(n), 1e-7), "initial_trust_radius": 0.3, "maxiter": 50},
    )
    scores = np.vstack([np.sqrt(c / n)[:, None] * (s @ _stacked(shapes, masses)) for s, c in rows])
    df = np.sum(np.linalg.eigvalsh(scores.T @ scores) > _UNSEEN) - own
    return float(chdtrc(df, max(-2 * n * found.fun, 0))) if df > 0 else np.nan
