"""The errors of the coefficients and the baselines under a sampling design."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from icejax.data.columns import Floats
from icejax.data.design import Units
from icejax.data.innermost import Indices
from icejax.effects.profile import Foothold
from icejax.effects.stratum import Stratum
from icejax.effects.subject import FittedBaseline


def under_design(
    units: Units,
    members: Sequence[Indices],
    strata: Sequence[Stratum],
    point: Foothold,
    root: Floats,
    baselines: Sequence[FittedBaseline],
) -> tuple[Floats, list[FittedBaseline]]:
    """The coefficients' `root` and the `baselines`, with sandwich errors.

    `members` are each stratum's rows. A baseline's errors, with the coefficients held, are no
    longer independent of theirs, and that part joins the way in which it follows them.
    """
    efficient, by_rate = np.zeros((units.members.shape[1], len(root))), []
    for rows, stratum, share, fitted in zip(members, strata, point.shares, baselines, strict=True):
        by_predictor, slopes = stratum.scores(point.coefficients, share.baseline, share.log_rates)
        efficient[rows] = by_predictor[:, None] * stratum.covariates @ root.T
        efficient[rows] += slopes @ fitted.follows.T
        by_rate.append(slopes)
    shares, mixing = np.linalg.qr(units.sums(efficient))

    found = []
    for rows, slopes, fitted in zip(members, by_rate, baselines, strict=True):
        follows, errors = mixing @ fitted.follows, fitted.errors
        if errors is not None and len(sampling := errors[0]):
            own = units._replace(members=units.members[:, rows]).influences(slopes @ sampling.T)
            common = shares.T @ own[: len(shares)]
            own[: len(shares)] -= shares @ common
            follows += common @ sampling
            errors = np.linalg.qr(own, "r") @ sampling, *errors[1:]
        found.append(replace(fitted, errors=errors, follows=follows, freedom=units.freedom))
    return mixing @ root, found
