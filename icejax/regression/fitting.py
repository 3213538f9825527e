"""A regression set up for solving, at any bandwidths and weights."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from icejax.data.columns import Floats
from icejax.engine.buckets import bucket, pad
from icejax.engine.chunks import Progress, map_lanes
from icejax.regression.design import Design, Nodes
from icejax.regression.em import Lane, Outcome, RegressionProblem, Solve
from icejax.regression.families import BINOMIAL, Responses
from icejax.regression.local_fit import LocalFit
from icejax.regression.rows import RegressionSample
from icejax.regression.spread import Spread

MAX_STEPS = 5000


@dataclass(frozen=True, eq=False)
class RegressionModel:
    """Bandwidths here are shares of the covariate's range."""

    sample: RegressionSample
    design: Design
    fit: LocalFit
    centre: float  # of the responses, which are standardised for solving
    unit: float
    level: float  # a standardised mean to start from

    def solve(
        self,
        layout: Nodes,
        bandwidths: Floats,
        *,
        counts: Callable[[range], Floats] | None = None,
        max_steps: int = MAX_STEPS,
        with_edf: bool = False,
        progress: Progress = False,
    ) -> Any:
        """The `Outcome` of each bandwidth, stacked, with the sample's weights or `counts`."""
        rows = bucket(len(self.sample.weights), 256)

        def inputs(lanes: range) -> Lane:
            drawn = counts(lanes) if counts else np.tile(self.sample.weights, (len(lanes), 1))
            weights = pad((drawn * self.design.located).T, rows, 0).T
            columns: Any = bandwidths[lanes], weights, np.full(len(lanes), with_edf)
            return Lane(*columns)

        found: Outcome = map_lanes(
            Solve(self.fit, self.sample.censored_response),
            self._problem(layout, rows, max_steps),
            inputs,
            len(bandwidths),
            lane_bytes=8 * (20 * rows + 6 * layout.size**2),
            progress=progress,
            vectorise=False,
        )
        return found

    def _problem(self, layout: Nodes, rows: int, max_steps: int) -> RegressionProblem:
        sample, design, nodes = self.sample, self.design, layout.nodes

        numbers = np.arange(len(nodes))
        first, last = (pad(np.interp(e, nodes, numbers), rows) for e in (design.left, design.right))
        density = None if design.distribution is None else design.density(nodes)
        lower, upper = ((end - self.centre) / self.unit for end in (sample.lower, sample.upper))
        columns: Any = [pad(column, rows) for column in (lower, upper, sample.trials)]
        most_eta = 30.0 if self.fit.family == BINOMIAL else np.log(1e3 * (1 + max(lower.max(), 0)))
        fields: Any = (
            pad(nodes, layout.size),
            Spread.between(first, last, density, layout.size),
            Responses(*columns),
            np.float64(self.level),
            np.float64(most_eta),
            np.int32(max_steps),
        )
        return RegressionProblem(*fields)
