"""From the chosen columns of a table to `Intervals`, with errors that name the user's line."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from icejax.data.columns import Floats, as_counts, refuse_rows
from icejax.data.delays import WHOLE_DAYS
from icejax.data.levels import as_levels
from icejax.errors import DataError, RowError, keeping_warnings
from icejax.reading.bins import closed_gaps
from icejax.reading.choosing import Choice
from icejax.reading.converting import Numbers, convert
from icejax.reading.flags import read_flags
from icejax.reading.names import listing, shared_words
from icejax.reading.options import ReadOptions
from icejax.reading.others import labels_in, numbers_in
from icejax.reading.table import Rows, Table
from icejax.reading.totals import without_totals
from icejax.reading.unused import of_unused_columns

Data = Any  # `Intervals`, which imports the reader and so cannot be imported here


class Reading(NamedTuple):
    data: Data
    table: Table  # with a row for each of the data's
    choice: Choice
    quantity: str  # what the values are, for an axis
    messages: list[str]  # for the caller to warn of


def assemble(cls: Data, table: Table, choice: Choice, options: ReadOptions) -> Reading:
    """Build an instance of `cls`, and say whatever may not be what was meant."""
    table, messages = without_totals(table, choice, options)
    with naming_lines(table):
        numbers = convert(table, choice, options)
        doubts = [doubt for doubt in numbers.doubts if doubt]
        messages += [f"{table.place(doubt.row)} {doubt.problem}" for doubt in doubts]
        if len(choice.ends) == 2 and options.closed == "right" and not numbers.dated:
            numbers.ends[1], message = closed_gaps(numbers.ends, choice.weights is not None)
            messages += [message] if message else []
        data, rows, reading = _build(cls, table, choice, options, numbers)
    messages += of_unused_columns(table, choice, options, numbers)
    table = table if rows is None else table.keeping(rows)
    with naming_lines(table):
        data = _sampled(data, table, choice, options)
    doubts = [doubt for doubt in (_stand_in_for_infinity(data), _endless(data)) if doubt]
    messages += [f"{table.place(doubt.row)} {doubt.problem}" for doubt in doubts]
    data._fill({"reading": "; ".join([reading, *_other_roles(table, choice, numbers)])})
    return Reading(data, table, choice, _quantity(table, choice, numbers), messages)


@contextmanager
def naming_lines(table: Table) -> Iterator[None]:
    try:
        yield
    except RowError as error:
        raise DataError(f"{table.place(error.row)} {error.problem}") from None


def _build(
    cls: Data, table: Table, choice: Choice, options: ReadOptions, numbers: Numbers
) -> tuple[Data, Rows | None, str]:
    """The data, the table's row for each of theirs if those differ, and how they were read."""
    names, weights = [table.names[k] for k in choice.ends], numbers.weights
    if choice.kind == "delay":
        return _delays(cls, options, numbers), None, f"delays between the windows {listing(names)}"
    (left, right), rows, window = numbers.ends[:1] + numbers.ends[-1:], None, numbers.truncation
    reading = f"ends from {listing(names)}" if len(names) == 2 else f"values from {names[0]!r}"
    if choice.flag is not None:
        name, blank = table.names[choice.flag], np.isnan(left) & np.isnan(right)
        refuse_rows(blank, f"has nothing in {names[0]!r}; fill it in or remove the row")
        if choice.tested is None:
            yes, meaning = read_flags(name, table.column(choice.flag), choice.kind, choice.marked)
        if choice.kind == "below":
            problem = f"is a non-detect at 0 in {names[0]!r}; write its detection limit there"
            refuse_rows(yes & (right == 0) & ~np.any(right < 0), problem)
            left = np.where(yes, np.nan, left)
        elif choice.kind == "event":
            right = cls.from_right_censored(left, yes, entry=window[0] if window else None).right
        else:
            positive, tested = numbers.tests or (1.0 * yes, np.ones(len(yes)))
            if choice.tested is not None:
                meaning = f"{name!r} positive of {table.names[choice.tested]!r} tested"
            with keeping_warnings():  # the rows built from these give the same
                tests = cls.from_current_status(left, positive, tested)
            rows = np.nonzero(np.column_stack([positive, tested - positive]))[0]
            each = as_counts("weights", 1 if weights is None else weights, len(left))
            left, right, weights = tests.left, tests.right, tests.weights * each[rows]
            window = [side if side is None or side.ndim == 0 else side[rows] for side in window]
        reading = f"{'values' if choice.kind == 'below' else 'times'} from {names[0]!r}; {meaning}"
    with naming_lines(table if rows is None else table.keeping(rows)):
        keywords = {"n": options.n, "truncation": tuple(window) or None, "closed": options.closed}
        return cls(left, right, weights, **keywords), rows, reading


def _delays(cls: Data, options: ReadOptions, numbers: Numbers) -> Data:
    if numbers.truncation or options.closed != "right":
        raise DataError("delays take no entry times and no closed=; for a last date, pass cutoff=")
    growth = options.growth or 0.0
    try:
        data = cls.from_delays(
            *numbers.ends, numbers.weights, cutoff=numbers.cutoff, growth=growth, n=options.n
        )
    except RowError as error:
        raise RowError(error.row, error.problem + f" ({WHOLE_DAYS})" * numbers.dated) from None
    return data


def _sampled(data: Data, table: Table, choice: Choice, options: ReadOptions) -> Data:
    weights = clusters = None
    if (column := choice.sampling_weights) is not None:
        weights, name = numbers_in(table, column, options.decimal), repr(table.names[column])
        if weights is None:
            raise DataError(f"sampling_weights= needs a column of numbers, but {name} is not one")
        as_counts(name, weights)
    if (column := choice.cluster) is not None:
        clusters = labels_in(table, column, missing=True)
        as_levels(repr(table.names[column]), clusters, len(data), data.weights > 0)
    return data if weights is None and clusters is None else data.sampled(weights, clusters)


def _other_roles(table: Table, choice: Choice, numbers: Numbers) -> list[str]:
    roles = dict(zip(("entry", "latest times"), choice.truncation, strict=False))
    roles |= {"cutoffs": choice.cutoff, "origins": choice.origin, "weights": choice.weights}
    roles |= {"sampling weights": choice.sampling_weights, "clusters": choice.cluster}
    said = [f"{role} from {table.names[k]!r}" for role, k in roles.items() if isinstance(k, int)]
    return said + ["dates in days, each at the start of its day"] * numbers.dated


def _quantity(table: Table, choice: Choice, numbers: Numbers) -> str:
    names = [table.names[k] for k in choice.ends]
    if choice.kind == "delay":
        return "delay (days)" if numbers.dated else "delay"
    if numbers.dated:
        origin = choice.origin
        return f"days since {table.names[origin]}" if isinstance(origin, int) else "days"
    return names[0] if len(names) == 1 else shared_words(*names) or "value"


def _stand_in_for_infinity(data: Data) -> RowError | None:
    """A right end such as 999, far above all the others, is probably a code for "never"."""
    right: Floats = data.right
    if np.isfinite(largest := right.max()) and re.fullmatch("9{3,}", f"{largest:.15g}"):
        others = np.fmax(data.left, np.where(right < largest, right, np.nan))
        if not (others > largest / 5).any():
            problem = f"ends at {largest:.15g}; if that is a code for an open end, leave it blank"
            return RowError(int(right.argmax()), problem)
    return None


def _endless(data: Data) -> RowError | None:
    if not (endless := np.isnan(data.left) & np.isinf(data.right)).any():
        return None
    return RowError(
        int(endless.argmax()),
        "has neither end, so it adds to n but says nothing of the value; remove it if it is no "
        f"observation ({endless.sum():,} in all)",
    )
