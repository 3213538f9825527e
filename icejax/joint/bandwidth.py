"""Choosing a bandwidth for each axis."""

from dataclasses import replace

import numpy as np

from icejax.data.columns import Floats
from icejax.engine.ladder import weighted_choice
from icejax.errors import DataError, any_of, warn
from icejax.joint.fitting import SIZES, JointModel, MassTable

LEAST_CELLS = 1.2  # per bandwidth
MOST_NODES = {2: 1024, 3: 128}  # per axis, by the number of dimensions

_RATIO = 1.5  # between candidates
_MOST_ROWS = 4096  # to search on; with more, the choice is scaled by the usual power of n
_NEGLIGIBLE = 5  # a score this far below the best ends the search in that direction
_SEARCH_TOL = 3e-4  # over the root of n, which is the scale of a nudge's effect
_SEARCH_STEPS = 900
_WIDEST = 3  # times an axis's spread


def automatic_bandwidths(problem: JointModel, sizes: tuple[int, ...] | None) -> Floats:
    """The mean of log h under exp(log-likelihood - 2 degrees of freedom), one line at a time.

    The first line scales all axes together, and then each axis has its own.
    """
    whole = sample = problem.sample
    for number, axis in enumerate(whole.axes):
        if axis.spread == 0:
            raise DataError(
                f"coordinate {number} holds a single value, so no bandwidth can be chosen for it; "
                "pass bandwidth=, or leave that coordinate out"
            )
    if whole.counts.sum() < 1.5 < len(whole.counts):
        warn(
            f"the weights stand for only n={whole.counts.sum():.3g} observations, so the "
            "automatic bandwidth is very wide; if they are shares, pass the sample size as n="
        )
    if len(whole.counts) > _MOST_ROWS:
        sample = whole.thinned(int(np.clip(whole.counts.sum(), 1, _MOST_ROWS)))
    dimensions, size = len(whole.axes), sample.counts.sum()
    power = -1 / (dimensions + 4)
    spreads = np.array([axis.spread for axis in whole.axes])

    recorded = np.maximum([axis.finest for axis in whole.axes], whole.tie_floors())
    cells = np.array(sizes or [SIZES[dimensions][-1]] * dimensions) - 1
    finest = LEAST_CELLS * np.ptp(problem.spans(0 * spreads), axis=1) / cells
    finest = LEAST_CELLS * np.ptp(problem.spans(2 * finest), axis=1) / cells
    least = np.maximum(recorded, finest)
    search = _Search(
        replace(problem, sample=sample, tol=_SEARCH_TOL / np.sqrt(size), max_steps=_SEARCH_STEPS),
        least,
        np.maximum(_WIDEST * spreads, least),
        sizes,
    )
    chosen = search.held(1.3 * spreads * size**power)
    for direction in (np.ones(dimensions), *np.eye(dimensions)):
        chosen = search.along(chosen, direction)
    chosen = chosen * (whole.counts.sum() / size) ** power
    for limited in np.flatnonzero((chosen < 1.15 * finest) & (finest > recorded)):
        warn(
            f"the bandwidth of coordinate {limited} is as small as the grid allows, and the data "
            f"may ask for less; {how_to_resolve(cells[limited] + 1, dimensions)}"
        )
    return np.maximum(chosen, least)


def how_to_resolve(nodes: int, dimensions: int) -> str:
    """Advice for an axis whose nodes are too far apart."""
    return any_of(
        {
            "use a larger grid": nodes < MOST_NODES[dimensions],
            "take logs of skewed values": True,
            "make far outliers open-ended": True,
        }
    )


class _Search:
    """Scores bandwidths, starting each fit from the one before."""

    def __init__(
        self, problem: JointModel, least: Floats, most: Floats, sizes: tuple[int, ...] | None
    ) -> None:
        self.problem, self.least, self.most = problem, least, most
        self.sizes = sizes  # the user's grid, which trial fits need not exceed
        self.latest: MassTable | None = None

    def held(self, bandwidths: Floats) -> Floats:
        return np.clip(bandwidths, self.least, self.most)

    def score(self, bandwidths: Floats) -> float:
        grid = self.problem.grid(bandwidths, LEAST_CELLS)
        if self.sizes and np.prod(self.sizes) <= len(grid[0]) ** len(grid):
            grid = self.problem.grid(bandwidths, LEAST_CELLS, self.sizes)
        self.latest = self.problem.solve(bandwidths, grid, self.latest)
        if not self.latest.converged:
            return np.nan
        log_likelihood, freedom = self.problem.assess(bandwidths, self.latest)
        return log_likelihood - 2 * freedom

    def along(self, centre: Floats, direction: Floats) -> Floats:
        """Walk up and down from `centre` while the score matters, and average over the walk."""
        scores, at_centre = {1.0: self.score(centre)}, self.latest
        for ratio in (_RATIO, 1 / _RATIO):
            factor, previous, self.latest = 1.0, centre, at_centre
            while np.any((trial := self.held(centre * (factor * ratio) ** direction)) != previous):
                factor, previous = factor * ratio, trial
                scores[factor] = score = self.score(trial)
                best = np.fmax.reduce(list(scores.values()))
                if score < best - _NEGLIGIBLE or (np.isnan(score) and ratio < 1):
                    break
        factors, values = np.array(sorted(scores.items())).T
        if not np.isfinite(values).any():
            remedy = any_of({"bandwidth=": True, "degree=0": self.problem.degree > 0})
            raise DataError(
                f"no bandwidth could be chosen, because no trial fit converged; pass {remedy}"
            )
        return self.held(centre * weighted_choice(factors, values) ** direction)
