"""Random truths seen under random designs: the population on which the default is tuned."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

import icejax as ice

SCHEMES = ("visits", "current status", "bins", "schedule", "right-censored", "non-detects")
MASSES = 60  # equal parts of the observable range, over which the error is summed


def _part(rng: np.random.Generator) -> Any:
    """One distribution on the positive line, with a median near one."""
    scale = np.exp(rng.normal(0, 0.6))
    family = rng.integers(7)
    if family == 0:
        return stats.weibull_min(np.exp(rng.uniform(np.log(0.9), np.log(5))), scale=scale)
    if family == 1:
        return stats.lognorm(rng.uniform(0.2, 1.1), scale=scale)
    if family == 2:
        shape = np.exp(rng.uniform(0, np.log(12)))
        return stats.gamma(shape, scale=scale / shape)
    if family == 3:
        return stats.fisk(rng.uniform(2, 7), scale=scale)
    if family == 4:
        return stats.beta(*rng.uniform(1, 6, 2), scale=2 * scale)
    if family == 5:
        ratio = rng.uniform(2.5, 8)
        return stats.truncnorm(-ratio, np.inf, scale, scale / ratio)
    return stats.gompertz(np.exp(rng.uniform(np.log(0.01), 0)), scale=scale / 2)


@dataclass(frozen=True)
class Design:
    scheme: str
    data: ice.Intervals
    edges: np.ndarray  # of `MASSES` parts with equal probability, up to the end of the study
    levels: np.ndarray  # the true distribution function there
    pdf: Any  # the true density and quantiles, as functions
    ppf: Any

    def error(self, cdf: np.ndarray) -> float:
        """The total absolute error of the parts, given an estimate's cdf at `edges`."""
        return float(np.abs(np.diff(cdf) - np.diff(self.levels)).sum())


def design(seed: int) -> Design:
    """The schemes come in turn, so any six seeds in a row hold one of each."""
    rng, scheme = np.random.default_rng([seed, 2005]), SCHEMES[seed % len(SCHEMES)]
    parts = [_part(rng) for _ in range(rng.integers(1, 4))]
    shares = rng.dirichlet(np.full(len(parts), 3))
    mesh = np.unique(np.concatenate([part.ppf(np.linspace(0, 0.99999, 3000)) for part in parts]))
    reached = shares @ [part.cdf(mesh) for part in parts]

    def ppf(q: Any) -> np.ndarray:
        return np.interp(q, reached, mesh)

    def pdf(x: np.ndarray) -> np.ndarray:
        return shares @ [part.pdf(x) for part in parts]

    least, most = {"current status": (200, 2000), "bins": (200, 50_000)}.get(scheme, (40, 2000))
    n = round(np.exp(rng.uniform(np.log(least), np.log(most))))
    end = float(ppf(rng.uniform(0.6, 0.99)))
    left, right = _seen(scheme, ppf(rng.uniform(size=n)), end, ppf, rng)

    last = min(end, np.where(np.isinf(right), left, right).max())
    levels = np.linspace(0, np.interp(last, mesh, reached), MASSES + 1)
    edges = np.append(ppf(levels[:-1]), last)
    return Design(scheme, ice.Intervals(left, right), edges, levels, pdf, ppf)


def _seen(
    scheme: str, x: np.ndarray, end: float, ppf: Any, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    n, gap = len(x), end / rng.uniform(3, 15)
    if scheme == "right-censored":
        stop = np.minimum(rng.exponential(end * rng.uniform(1, 5), n), end)
        return np.minimum(x, stop), np.where(x <= stop, x, np.inf)
    if scheme == "non-detects":
        limit = rng.choice(ppf(rng.uniform(0.05, 0.6, 3)), n)
        return np.where(x < limit, 0, x), np.maximum(x, limit)
    if scheme == "visits":
        times = rng.exponential(gap, (n, 60)).cumsum(axis=1)
    elif scheme == "schedule":
        times = gap * (np.arange(1, 17) + rng.uniform(-0.3, 0.3, (n, 16)))
    elif scheme == "bins":
        widths = rng.uniform(0.5, 1.5, rng.integers(5, 17))
        edges = (widths * np.linspace(1, rng.uniform(1, 5), len(widths))).cumsum()
        times = np.tile(np.minimum(end * edges / edges[-1], end), (n, 1))
    else:
        times = rng.uniform(0, end, (n, 1))
    before, after = (times < x[:, None]) & (times <= end), (times >= x[:, None]) & (times <= end)
    return times.max(axis=1, where=before, initial=0), times.min(1, where=after, initial=np.inf)
