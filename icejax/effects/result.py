"""The result of `fit_effects`."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtr

from icejax.data.columns import Floats
from icejax.data.intervals import Intervals, described
from icejax.data.levels import named
from icejax.effects.covariates import Coding
from icejax.effects.subject import FittedBaseline, Subject
from icejax.errors import ConvergenceWarning, DataError, check_level, warn
from icejax.plotting.axes import Axes
from icejax.plotting.forest import draw_forest
from icejax.results.banded import Table
from icejax.results.base import Result, convergence_line
from icejax.results.uncertainty import critical_value, students
from icejax.results.wording import p_value_text, with_limits

# Each model's name, and what the exponential of a coefficient is.
MODELS = {
    "ph": ("Proportional hazards", "hazard ratio"),
    "po": ("Proportional odds", "odds ratio"),
    "aft": ("Accelerated failure time", "time ratio"),
}
_MOST_PRINTED = 20
_FURTHEST = 50  # a linear predictor beyond this is a slip, such as a covariate in other units


@dataclass(frozen=True, repr=False, eq=False)
class Effects(Result):
    """Covariates' effects on a time, with a smooth baseline.

    Attributes:
        data: The rows that were fitted.
        model: `"ph"`, `"po"` or `"aft"`.
        names: One for each coefficient. An indicator is called `"column=level"`.
        coefficients: Log hazard ratios, log odds ratios of having had the event, or log time
            ratios.
        log_likelihood: The sum over rows of weight times log probability, or log density for an
            exact time, given survival to entry.
        converged: Whether the coefficients reached a finite maximum.
        steps: Of Newton's method on the coefficients.
    """

    data: Intervals
    model: str
    names: tuple[str, ...]
    coefficients: Floats
    log_likelihood: float
    converged: bool
    steps: int
    _root: Floats  # (p, p) rows of independent errors in the coefficients
    _coding: Coding
    _centres: Floats  # (strata, p) the covariates of each baseline's own subject
    _baselines: dict[Hashable, FittedBaseline]  # by stratum, or under None
    _rounding: str
    _freedoms: Floats | None = None  # of each coefficient's error, under a sampling design

    @property
    def covariance(self) -> Floats:
        """Of the coefficients: the inverse of the profile likelihood's curvature.

        Under a sampling design it is a sandwich, and limits and p-values use Student's t.
        """
        return self._root.T @ self._root

    @property
    def standard_errors(self) -> Floats:
        """Of the coefficients."""
        return np.hypot.reduce(np.abs(self._root), axis=0)

    @property
    def bandwidth(self) -> Any:
        """Of the baseline, in log time. With strata, a dict of one for each."""
        each = {label: baseline.bandwidth for label, baseline in self._baselines.items()}
        return each.get(None, each)

    def table(self, level: float = 0.95) -> Table:
        """One row for each coefficient, as columns for pandas or polars.

        They are `name`, `coefficient`, `standard_error`, `lower` and `upper`; the exponentials
        `ratio`, `ratio_lower` and `ratio_upper`; and Wald's two-sided `p_value`.
        """
        check_level(level)
        if not self.converged:
            warn("the fit did not converge, so its limits may be wrong", ConvergenceWarning)
        return self._table(level)

    def at(self, covariates: Any, stratum: Hashable = None) -> Subject:
        """One subject's distribution, with the methods of `Fit`.

        Args:
            covariates: A dict or one row of a data frame, with the columns that were fitted, or
                their values in order. Give a level as it was in the data.
            stratum: The subject's, if the fit has strata.
        """
        if None in self._baselines and stratum is not None:
            raise DataError(f"this fit has no strata, so leave out stratum={stratum!r}")
        if not isinstance(stratum, Hashable) or stratum not in self._baselines:
            raise DataError(f"stratum must be one of {named(self._baselines)}, not {stratum!r}")
        values, numbers = self._coding.of_subject(covariates)
        offsets = numbers - self._centres[list(self._baselines).index(stratum)]
        terms, baseline = offsets * self.coefficients, self._baselines[stratum]
        if not abs(predictor := float(terms.sum())) < _FURTHEST:
            raise DataError(
                f"covariate {self.names[np.abs(terms).argmax()]!r} is so far from the fitted rows' "
                f"that the subject's {MODELS[self.model][1]} is exp({predictor:.3g}); "
                "check its units"
            )
        description = {
            "model": MODELS[self.model][0].lower(),
            "covariates": ", ".join(f"{name}={value}" for name, value in values.items()),
        } | ({} if stratum is None else {"stratum": str(stratum)})
        fitted = baseline.data, baseline.curves(predictor), baseline.bandwidth, self.converged
        return Subject(*fitted, baseline, predictor, self._root @ offsets, description)

    def plot(self, ax: Axes | None = None, *, level: float = 0.95) -> Axes:
        """Draw each ratio with its limits, as a forest plot, and return the axes."""
        table = self.table(level)
        ratios = np.column_stack([table[f"ratio{end}"] for end in ("", "_lower", "_upper")])
        texts = [with_limits(*row, ends=None) for row in ratios]
        name = f"{MODELS[self.model][1]}, with {100 * level:g}% limits"
        return draw_forest(ax, self._coding.contrasts, ratios, texts, name)

    def _table(self, level: float) -> Table:
        estimate, errors = self.coefficients, self.standard_errors
        freedoms = np.full(len(errors), np.inf) if self._freedoms is None else self._freedoms
        margins = errors * [students(critical_value(level), each) for each in freedoms]
        lower, upper = estimate - margins, estimate + margins
        with np.errstate(over="ignore"):
            ratios = np.exp([estimate, lower, upper])
        return {
            "name": np.array(self.names),
            "coefficient": estimate.copy(),
            "standard_error": errors,
            "lower": lower,
            "upper": upper,
            **dict(zip(("ratio", "ratio_lower", "ratio_upper"), ratios, strict=True)),
            "p_value": 2 * stdtr(freedoms, -np.abs(estimate / errors)),
        }

    def _summary(self) -> tuple[str, dict[str, str]]:
        (title, ratio), table, lines = MODELS[self.model], self._table(0.95), {}
        for k, name in enumerate(self._coding.contrasts[:_MOST_PRINTED]):
            row = (table[f"ratio{end}"][k] for end in ("", "_lower", "_upper"))
            limits = with_limits(*row, ends=None, name="" if k else "95% limits ")
            # The colon keeps a covariate that is called "data" apart from the line below.
            lines[f"{name}:"] = f"{ratio} {limits}, {p_value_text(table['p_value'][k])}"
        if more := max(len(self.names) - _MOST_PRINTED, 0):
            lines["and"] = f"{more:,} more; see .table()"
        baseline = f"one for each stratum: {named(self._baselines)}"
        if left_out := np.count_nonzero(self.data.weights) - sum(
            np.count_nonzero(each.data.weights) for each in self._baselines.values()
        ):
            baseline += f"; {left_out:,} rows of other strata are left out"
        if None in self._baselines:
            baseline = f"smooth, with a bandwidth of {self.bandwidth:.3g} in log time"
        ties = f"exact times are read as {self._rounding}; if that is wrong, give intervals"
        return title, lines | {
            "data": described(self.data),
            **({"ties": ties} if self._rounding else {}),
            **({"read as": self.data.reading} if self.data.reading else {}),
            "baseline": baseline,
            "log-likelihood": f"{self.log_likelihood:,.2f}",
            "converged": convergence_line(self.converged, self.steps),
        }
