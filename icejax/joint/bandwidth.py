"""Choosing a bandwidth for each axis."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from icejax.data.cautions import warn_of_shares
from icejax.data.columns import Floats
from icejax.engine.ladder import Assessment, Ladder, for_scoring
from icejax.errors import DataError, any_of, warn
from icejax.joint.fitting import SIZES, JointModel, MassTable
from icejax.joint.tuning import TUNING

MOST_NODES = {2: 1024, 3: 128}  # per axis, by the number of dimensions


def automatic_bandwidths(model: JointModel, sizes: tuple[int, ...] | None) -> Floats:
    """A ladder's choice, along one line at a time.

    The first line scales all axes together, and then each axis has its own.
    """
    whole = sample = model.sample
    for number, axis in enumerate(whole.axes):
        if axis.spread == 0:
            raise DataError(
                f"coordinate {number} holds a single value, so no bandwidth can be chosen for it; "
                "pass bandwidth=, or leave that coordinate out"
            )
    warn_of_shares(whole.counts.sum(), len(whole.counts))
    if len(whole.counts) > TUNING.most_rows:
        sample = whole.thinned(int(np.clip(whole.counts.sum(), 1, TUNING.most_rows)))
    dimensions, size = len(whole.axes), sample.counts.sum()
    power = -1 / (dimensions + 4)
    spreads = np.array([axis.spread for axis in whole.axes])

    recorded = np.maximum([axis.finest for axis in whole.axes], whole.tie_floors())
    cells = np.array(sizes or [SIZES[dimensions][-1]] * dimensions) - 1
    finest = TUNING.fewest_cells * np.ptp(model.spans(0 * spreads), axis=1) / cells
    finest = TUNING.fewest_cells * np.ptp(model.spans(2 * finest), axis=1) / cells
    least = np.maximum(recorded, finest)
    settings = for_scoring(model.settings, TUNING, TUNING.search_tol / np.sqrt(size))
    search = _LineSearch(
        replace(model, sample=sample, settings=settings),
        least,
        np.maximum(TUNING.widest * spreads, least),
        sizes,
    )
    chosen = search.held(TUNING.first_guess * spreads * size**power)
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


class _LineSearch:
    """Scores bandwidths, starting each fit from the one before."""

    def __init__(
        self, model: JointModel, least: Floats, most: Floats, sizes: tuple[int, ...] | None
    ) -> None:
        self.model, self.least, self.most = model, least, most
        self.sizes = sizes  # the user's grid, which trial fits need not exceed
        self.latest: MassTable | None = None

    def held(self, bandwidths: Floats) -> Floats:
        return np.clip(bandwidths, self.least, self.most)

    def trial(self, bandwidths: Floats) -> Assessment:
        grid = self.model.grid(bandwidths, TUNING.fewest_cells)
        if self.sizes and np.prod(self.sizes) <= len(grid[0]) ** len(grid):
            grid = self.model.grid(bandwidths, TUNING.fewest_cells, self.sizes)
        self.latest, found = self.model.solve(bandwidths, grid, self.latest)
        return self.model.assess(bandwidths, self.latest) if found.converged else Assessment()

    def along(self, centre: Floats, direction: Floats) -> Floats:
        """Walk up and down from `centre`, by factors on the axes that `direction` marks."""

        def at(factor: float) -> Floats:
            return self.held(centre * factor**direction)

        def factors(ratio: float) -> Iterator[float]:
            factor, self.latest = 1.0, at_centre
            while np.any(at(factor * ratio) != at(factor)):
                yield (factor := factor * ratio)

        def trial(factor: float) -> Assessment:
            return self.trial(at(factor))

        ladder = Ladder(TUNING)
        ladder.record(1.0, trial(1.0))
        at_centre = self.latest
        ladder.walk(factors(TUNING.ratio), trial)
        # On the way down, a fit that fails would only be followed by slower ones.
        ladder.walk(
            factors(1 / TUNING.ratio), trial, lambda: not ladder.shortfall <= TUNING.hopeless
        )
        return at(ladder.choice({"degree=0": self.model.degree > 0}))
