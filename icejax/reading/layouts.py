"""From a table's numbers to `Intervals`, for each way in which a table can be laid out."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from icejax.data.columns import Floats, as_counts, refuse_rows
from icejax.data.delays import WHOLE_DAYS
from icejax.errors import DataError, RowError, keeping_warnings
from icejax.reading.choosing import Choice
from icejax.reading.converting import ASK_FOR_LIMITS, Numbers
from icejax.reading.flags import read_flags, read_status_codes
from icejax.reading.names import listing
from icejax.reading.options import ReadOptions
from icejax.reading.subjects import Subjects
from icejax.reading.table import Table, naming_lines

Data = Any  # `Intervals`, which imports the reader and so cannot be imported here


class Built(NamedTuple):
    data: Data
    table: Table  # with a row for each of the data's
    reading: str
    doubt: str = ""


class Converted(NamedTuple):
    cls: Data
    table: Table
    choice: Choice
    options: ReadOptions
    numbers: Numbers

    def build(self) -> Built:
        builders: dict[str, Callable[[], Built]] = {
            "ends": self._ends,
            "event": self._events if self.options.time2 is None else self._status_codes,
            "positive": self._tests if self.choice.subject is None else self._visits,
            "below": self._non_detects,
            "delay": self._delays,
        }
        return builders[self.choice.kind]()

    @property
    def _names(self) -> list[str]:
        return [self.table.names[k] for k in self.choice.ends]

    def _ends(self) -> Built:
        names, data = self._names, self._intervals(self.numbers.ends[0], self.numbers.ends[-1])
        reading = f"ends from {listing(names)}" if len(names) == 2 else f"values from {names[0]!r}"
        return self._measured(data, reading, self.numbers.strictly_below)

    def _non_detects(self) -> Built:
        (left, right), name, numbers = self.numbers.ends, self._names[0], self.numbers
        below, reading, doubt = numbers.strictly_below, f"values from {name!r}", ""
        blank, limits = np.isnan(left) & np.isnan(right), numbers.others.get("limit")
        flagged = blank if limits is None else blank | ((right == 0) & (limits > 0))
        if self.choice.flag is not None:
            marked, meaning, doubt = read_flags(*self._flag, "below", self.choice.marked)
            flagged, reading = flagged if doubt else marked, f"{reading}; {meaning}"
        flagged = flagged | below
        if limits is None:
            refuse_rows(blank & flagged, f"has no number in {name!r}; {ASK_FOR_LIMITS}")
        else:
            right = np.where(blank | (flagged & (right == 0)), limits, right)
            problem = f"is a non-detect with no limit in {self.options.limit!r}; fill that in"
            refuse_rows(flagged & np.isnan(right), problem)
        refuse_rows(blank & ~flagged, f"has nothing in {name!r}; fill it in or remove the row")
        problem = f"is a non-detect at 0 in {name!r}; give its detection limit"
        problem += " there, or in a column that you pass as limit=" * (limits is None)
        refuse_rows(flagged & (right == 0) & ~np.any(right < 0), problem)
        data = self._intervals(np.where(flagged, np.nan, left), right)
        # A value that is written "<=5" includes its limit.
        below = below | (flagged & (blank | (left == numbers.ends[1])))
        return self._measured(data, reading, below)._replace(doubt=doubt)

    def _events(self) -> Built:
        times, window = self._times(), self.numbers.truncation
        yes, meaning, _ = read_flags(*self._flag, "event", self.choice.marked)
        right = self.cls.from_right_censored(times, yes, entry=window[0] if window else None).right
        reading = f"times from {self._names[0]!r}; {meaning}"
        return self._measured(self._intervals(times, right), reading)

    def _status_codes(self) -> Built:
        times, later, codes = self._times(), self.numbers.ends[1], read_status_codes(*self._flag)
        first, second = self._names
        refuse_rows((codes == 3) & np.isnan(later), f"has the code 3 but nothing in {second!r}")
        if codes.max() < 2 and np.any(later > times):
            raise DataError(
                f"every code is 0 or 1, for which {second!r} is not used; if rows run from an "
                f'entry to an exit, pass time="{second}" and truncation=("{first}", None)'
            )
        right = np.select([codes == 0, codes == 3], [np.inf, later], times)
        data = self._intervals(np.where(codes == 2, np.nan, times), right)
        reading = f"times from {listing(self._names)}; R's four codes from {self._flag[0]!r}"
        return self._measured(data, reading)

    def _tests(self) -> Built:
        times, numbers, completed = self._times(), self.numbers, bool(self.options.completed)
        doubt = ""
        if self.choice.tested is None:
            yes, meaning, doubt = read_flags(*self._flag, "positive", self.choice.marked)
            positive, tested = 1.0 * yes, np.ones(len(yes))
        else:
            (positive, tested), made = numbers.tests, self.table.names[self.choice.tested]
            meaning = f"{self._flag[0]!r} positive of {made!r} tested"
        until = numbers.ends[1] if len(numbers.ends) > 1 else None
        with keeping_warnings() as doubts:
            tests = self.cls.from_current_status(
                times, positive, tested, until=until, completed=completed, **self._accuracy
            )
        rows = np.nonzero(np.column_stack([positive, tested - positive]))[0]
        each = as_counts("weights", 1 if numbers.weights is None else numbers.weights, len(times))
        window = [w if w is None or w.ndim == 0 else w[rows] for w in numbers.truncation]
        of_rows = numbers._replace(weights=tests.weights * each[rows], truncation=window)
        with naming_lines(table := self.table.keeping(rows)):
            data = self._replace(numbers=of_rows)._intervals(tests.left, tests.right)
        reading = f"times from {listing(self._names)}{', in completed units' * completed}"
        doubt = next(
            (each for each in doubts if "completed" in each), doubt
        )  # any other came again
        return Built(data._seen_as(tests), table, f"{reading}; {meaning}", doubt)

    def _visits(self) -> Built:
        assert self.choice.subject is not None
        subjects, numbers = Subjects.of(self.table, self.choice.subject), self.numbers
        yes, meaning, doubt = read_flags(*self._flag, "positive", self.choice.marked)
        visits = self.cls.from_visits(subjects.labels, self._times(), yes, **self._accuracy)
        table, weights = subjects.table(), self.choice.weights
        of_subjects = numbers._replace(
            weights=None if weights is None else subjects.shared(numbers.weights, "the weights"),
            truncation=[
                w if w is None or w.ndim == 0 else subjects.shared(w, "the truncation")
                for w in numbers.truncation
            ],
        )
        with naming_lines(table):
            data = self._replace(numbers=of_subjects)._intervals(visits.left, visits.right)
        whose = f"{len(yes):,} visits of the subjects in {table.names[self.choice.subject]!r}"
        reading = f"{whose}; times from {self._names[0]!r}; {meaning}"
        return Built(data._seen_as(visits), table, reading, doubt)

    def _delays(self) -> Built:
        options, (ends, cutoff) = self.options, (self.numbers.ends, self.numbers.cutoff)
        if self.numbers.truncation or options.closed != "right":
            raise DataError(
                "delays take no entry times and no closed=; for a last date, pass cutoff="
            )
        reading = f"delays between the windows {listing(self._names)}"
        hint = f" ({WHOLE_DAYS})" * (self.numbers.dated and len(ends) == 4)
        if len(ends) == 2:
            (first, second), dated = self._names, self.numbers.dated
            refuse_rows(
                ~np.isfinite(ends[0]), f"has nothing in {first!r}; fill it in or remove the row"
            )
            problem = (
                "for an event that is yet to come, pass four columns as delay=, or else remove it"
            )
            refuse_rows(~np.isfinite(ends[1]), f"has nothing in {second!r}; {problem}")
            # A time of day is exact, as is any of a column of numbers that are not all whole.
            whole = [(days % 1 == 0) & (dated or not np.any(days % 1)) for days in ends]
            ends = [ends[0], ends[0] + whole[0], ends[1], ends[1] + whole[1]]
            cutoff = (
                cutoff if cutoff is None else cutoff + (cutoff.round() == cutoff) * whole[1].any()
            )
            reading = f"delays from {first!r} to {second!r}"
            reading += ", each date standing for its whole day" * bool(np.any(whole))
        names = "start_left", "start_right", "end_left", "end_right"
        keywords: dict[str, Any] = dict(zip(names, ends, strict=True))
        keywords |= {"weights": self.numbers.weights, "cutoff": cutoff, "n": options.n}
        keywords |= {"growth": options.growth or 0.0, "negative": options.negative}
        try:
            data = self.cls.from_delays(**keywords)
        except RowError as error:
            raise RowError(error.row, error.problem + hint) from None
        return Built(data, self.table, reading)

    @property
    def _flag(self) -> tuple[str, np.ndarray]:
        assert self.choice.flag is not None
        return self.table.names[self.choice.flag], self.table.column(self.choice.flag)

    @property
    def _accuracy(self) -> dict[str, Floats]:
        return {k: v for k, v in self.numbers.others.items() if k in ("sensitivity", "specificity")}

    def _times(self) -> Floats:
        problem = f"has nothing in {self._names[0]!r}; fill it in or remove the row"
        refuse_rows(np.isnan(self.numbers.ends[0]), problem)
        return self.numbers.ends[0]

    def _intervals(self, left: Floats, right: Floats) -> Data:
        options, (weights, window) = self.options, (self.numbers.weights, self.numbers.truncation)
        truncation = (window[0], window[1]) if window else None
        return self.cls(
            left, right, weights, n=options.n, truncation=truncation, closed=options.closed
        )

    def _measured(self, data: Data, reading: str, below: np.ndarray | bool = False) -> Built:
        if (strictly_below := below & np.isnan(data.left)).any():
            data._fill({"_strictly_below": strictly_below})
        if str(self.options.rounding) == "dilution":  # ">=16" includes all that 16 stands for
            data._fill({"left": np.where(self.numbers.at_least, data.left / 2, data.left)})
        data = data._measured(self.numbers.others.get("error"), self.options.rounding)
        return Built(data, self.table, ", ".join(filter(None, [reading, data.reading])))
