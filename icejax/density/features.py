"""Which bumps of a density are real: the SiZer method, for censored rows.

At each bandwidth the curve's slope is set against its error, which comes from the Jacobian as a
band's does. The test is simultaneous along the curve.
"""

from typing import NamedTuple

import numpy as np

from icejax.data.columns import Floats
from icejax.data.sample import Sample
from icejax.density.options import Options
from icejax.density.uncertainty import uncertainty_of
from icejax.results.curves import Curves
from icejax.results.uncertainty import Deviations, critical_value

_FEWEST = 5  # observations under the kernel, for a slope's error to be about normal


class SlopeTest(NamedTuple):
    """At one bandwidth, on the smoothing scale."""

    points: Floats
    judged: np.ndarray  # whether enough was seen near each point
    deviations: Deviations  # at those points

    def signs(self, level: float) -> Floats:
        """At each point: 1 if the curve rises, -1 if it falls, 0 if it may do either, or NaN."""
        found, (values, *_), std = (
            np.full_like(self.points, np.nan),
            self.deviations,
            self.deviations.std,
        )
        clear = np.abs(values) > critical_value(level, self.deviations) * std
        found[self.judged] = np.sign(values) * clear
        return found


def slope_test(sample: Sample, bandwidth: float, options: Options) -> SlopeTest | None:
    """None if the fit has no errors."""
    if (uncertainty := uncertainty_of(sample, bandwidth, options)) is None:
        return None
    curves = uncertainty.curves
    points, heights = ((x[1:] + x[:-1]) / 2 for x in (curves.nodes, curves.heights))
    judged = sample.n * heights * np.sqrt(2 * np.pi) * bandwidth * options.kernel.std >= _FEWEST

    def rises(each: Curves) -> Floats:
        return np.diff(each.heights * np.ptp(each.nodes))[..., judged]

    # The slope in question is the smoothed curve's, so only resampling's part of the error counts.
    found = uncertainty.deviations(rises)
    sampling = found.directions[: len(uncertainty.errors.sampling)]
    return SlopeTest(points, judged, found._replace(directions=sampling))


def fewest_modes(signs: Floats) -> int:
    """That a curve with these slopes can have. One that starts by falling has a mode there."""
    known = signs[np.abs(signs) == 1]
    return int(np.sum(np.diff(known, prepend=1, append=-1) < 0)) if len(known) else 0
