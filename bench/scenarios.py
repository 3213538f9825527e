"""Known distributions under known censoring, for the accuracy and coverage studies."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, stats

import icejax as ice


class Mixture:
    """The few `scipy.stats` methods that the studies use, for a mixture of distributions."""

    def __init__(self, *parts: tuple[float, Any]) -> None:
        self.parts = parts

    def pdf(self, x: np.ndarray) -> np.ndarray:
        return sum(share * part.pdf(x) for share, part in self.parts)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return sum(share * part.cdf(x) for share, part in self.parts)

    def ppf(self, q: list[float]) -> np.ndarray:
        roots = (optimize.brentq(lambda x, p=p: self.cdf(x) - p, -99, 99) if p else 0 for p in q)
        return np.fromiter(roots, float)

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        which = random_state.choice(len(self.parts), size, p=[share for share, _ in self.parts])
        draws = [part.rvs(size, random_state=random_state) for _, part in self.parts]
        return np.abs(np.choose(which, draws))


@dataclass(frozen=True)
class Scenario:
    truth: Any
    n: int
    scheme: dict[str, Any]
    last: float | None = None  # errors are measured up to here, or to the 99.5th percentile

    def sample(self, seed: int) -> ice.Intervals:
        return ice.simulate(self.truth, self.n, seed=seed, **self.scheme)

    def points(self) -> np.ndarray:
        first, low, high = self.truth.ppf([0, 0.001, 0.995])
        return np.linspace(0 if first >= 0 else low, self.last or high, 300)


def _visits(gap: float) -> dict[str, Any]:
    return {"scheme": "visits", "gap": gap}


def _bins(*edges: float) -> dict[str, Any]:
    return {"scheme": "bins", "edges": edges}


_THREE_MODES = Mixture(
    (0.3, stats.norm(3, 0.6)), (0.4, stats.norm(6, 0.7)), (0.3, stats.norm(9.5, 0.9))
)
_BATHTUB = Mixture((0.3, stats.expon(scale=1)), (0.7, stats.norm(7, 1.5)))
SCENARIOS = {
    "normal, visits": Scenario(stats.norm(0, 1), 200, _visits(0.5)),
    "Student t, visits": Scenario(stats.t(4), 400, _visits(0.5)),
    "lognormal, visits": Scenario(stats.lognorm(0.8, scale=2), 300, _visits(0.7)),
    "left-skewed, visits": Scenario(stats.beta(5, 2, scale=10), 300, _visits(0.7)),
    "half-normal, visits": Scenario(stats.halfnorm(scale=3), 300, _visits(0.8)),
    "uniform, visits": Scenario(stats.uniform(0, 6), 300, _visits(0.5), 7),
    "three modes, visits": Scenario(_THREE_MODES, 600, _visits(0.5)),
    "bathtub, visits": Scenario(_BATHTUB, 400, _visits(0.6)),
    "Laplace, visits": Scenario(stats.laplace(0, 1), 400, _visits(0.3)),
    "gamma, 40 rows": Scenario(stats.gamma(4), 40, _visits(1)),
    "gamma, study end": Scenario(
        stats.gamma(2, scale=2), 400, {"scheme": "schedule", "gap": 1, "end": 6}, 5.5
    ),
    "exponential, study end": Scenario(
        stats.expon(scale=6), 400, {"scheme": "schedule", "gap": 0.5, "end": 4}, 3.8
    ),
    "Weibull, current status": Scenario(
        stats.weibull_min(2.5, scale=5), 400, {"scheme": "current_status", "end": 10}, 9
    ),
    "exponential, current status": Scenario(
        stats.expon(scale=3), 600, {"scheme": "current_status", "end": 10}, 9
    ),
    "gamma, bins": Scenario(stats.gamma(3), 500, _bins(0, 1, 2, 3, 4, 6, 9, np.inf), 9),
    "two modes, bins": Scenario(
        Mixture((0.6, stats.norm(4, 1)), (0.4, stats.norm(8, 1.2))), 2000, _bins(*range(0, 17))
    ),
}
