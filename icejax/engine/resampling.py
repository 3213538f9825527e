"""Random numbers that depend only on a seed and a replicate's number."""

from collections.abc import Iterator

import numpy as np

from icejax.data.columns import Floats
from icejax.errors import DataError


def generators(seed: int, replicates: range) -> Iterator[np.random.Generator]:
    """Each replicate's own stream. Use one up before taking the next: they share an object."""
    bits = np.random.Philox(seed)
    generator, state = np.random.Generator(bits), bits.state
    for replicate in replicates:
        state["state"]["counter"][3] = replicate
        bits.state = state
        yield generator


def resampled_counts(weights: Floats, n: float, seed: int, replicates: range) -> Floats:
    """Counts (replicates, rows) of `n` rows drawn with replacement, in proportion to `weights`."""
    size = round(n)
    if not 2 <= size < 2**62:
        raise DataError(
            f"the weights stand for n={n:g} observations, which cannot be resampled; "
            "if they are shares or survey weights, pass the sample size as n="
        )
    # Rounding gives the last row whatever is left, so padding and zero weights must stay out.
    used = np.flatnonzero(weights)
    shares = weights[used] / weights.sum()
    counts = np.zeros((len(replicates), len(weights)))
    counts[:, used] = [rng.multinomial(size, shares) for rng in generators(seed, replicates)]
    return counts
