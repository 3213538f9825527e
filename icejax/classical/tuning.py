"""The classical smoothers' tuning constants."""

from dataclasses import dataclass

from icejax.engine.tuning import Tuning


@dataclass(frozen=True)
class ClassicalTuning(Tuning):
    undersmoothing: float = 0.6  # which leaves about a third of the bias
    # The bias comes from the same data, which adds noise that replicates of one pilot cannot show.
    widening: float = 1.1

    # The smoothed bootstrap's bandwidth, for current-status data.
    pilot: float = 0.7  # of the events' spread, times n^(-1/9): smooth enough to tell a bias
    factors: tuple[float, float, int] = (0.35, 2.0, 9)  # on the usual rate: least, most, how many
    samples: int = 40  # every candidate sees the same ones, so a few are enough to compare them
    points: int = 60  # at which errors are measured
    pooled_times: int = 1000  # more test times than this are pooled, which bounds the cost


TUNING = ClassicalTuning()
