"""Refusing rows that an estimator would misread."""

from icejax.data.intervals import Delays, Indirect, Intervals, pieces_of
from icejax.errors import DataError


def require_intervals(
    data: object, name: str = "data", *, indirect: bool = False, sampled: bool = False
) -> Intervals:
    """Refuse anything but plain `Intervals`, unless it is handled.

    `indirect` rows are delays, and those of imperfect tests or measurements.
    """
    if isinstance(data, Delays | Indirect) and not indirect:
        pieces = pieces_of(data)
        raise DataError(
            f"{name} holds {pieces.description if pieces else 'delays between two windows'}, which "
            "this estimator cannot take: read as plain intervals they would bias it; use ice.fit, "
            "fit_hazard, compare or fit_effects"
        )
    if not isinstance(data, Intervals):
        raise TypeError(
            f"{name} must be an Intervals, not {type(data).__name__}; build one with "
            "ice.Intervals(left, right), ice.Intervals.from_frame(frame) or ice.read(path)"
        )
    if not sampled:
        refuse_design(
            data, "this estimator", "use ice.fit, fit_hazard, npmle, compare or fit_effects"
        )
    return data


def refuse_design(data: Intervals, what: str, remedy: str) -> None:
    if data._design:
        raise DataError(
            f"{what} cannot allow for the sampling weights or clusters of data.sampled(), and to "
            f"ignore them would mislead; {remedy}"
        )
