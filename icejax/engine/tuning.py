"""The constants that every family tunes. Each has a subclass with its own values and reasons."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # Choosing a bandwidth.
    search_tol: float = 1e-4  # scores need only be right to a fraction of one
    search_steps: int = 300

    # Bands. Bias goes as the bandwidth squared, so narrower replicates have much less of it.
    undersmoothing: float = 0.5  # their share of the bandwidth
    replicate_tol: float = 1e-5  # far below their scatter

    def replicate_bandwidth(self, bandwidth: float, floor: float) -> float:
        """The replicates' share of a bandwidth, but not shrunk below what smooths over ties."""
        return max(self.undersmoothing * bandwidth, min(floor, bandwidth))
