"""From the chosen columns of a table to `Intervals`, with errors that name the user's line."""

import re
from typing import NamedTuple

import numpy as np

from icejax.data.columns import Floats, as_counts
from icejax.data.levels import as_levels
from icejax.errors import DataError, RowError
from icejax.reading.bins import closed_gaps
from icejax.reading.choosing import Choice
from icejax.reading.converting import Numbers, convert
from icejax.reading.layouts import Converted, Data
from icejax.reading.names import shared_words
from icejax.reading.options import ReadOptions
from icejax.reading.others import labels_in, numbers_in
from icejax.reading.table import Table, naming_lines
from icejax.reading.totals import without_totals, without_unreported
from icejax.reading.unused import of_unused_columns


class Reading(NamedTuple):
    data: Data
    table: Table  # with a row for each of the data's
    choice: Choice
    quantity: str  # what the values are, for an axis
    messages: list[str]  # for the caller to warn of


def assemble(cls: Data, table: Table, choice: Choice, options: ReadOptions) -> Reading:
    """Build an instance of `cls`, and say whatever may not be what was meant."""
    table, messages = without_totals(table, choice, options)
    table, unreported = without_unreported(table, choice)
    messages += unreported
    with naming_lines(table):
        numbers = convert(table, choice, options)
        doubts = [doubt for doubt in numbers.doubts if doubt]
        messages += [f"{table.place(doubt.row)} {doubt.problem}" for doubt in doubts]
        are_ends = choice.kind == "ends" and len(choice.ends) == 2
        if are_ends and options.closed == "right" and not numbers.dated:
            numbers.ends[1], message = closed_gaps(numbers.ends, choice.weights is not None)
            messages += [message] if message else []
        built = Converted(cls, table, choice, options, numbers).build()
    messages += [*filter(None, [built.doubt]), *of_unused_columns(table, choice, options, numbers)]
    data, table, reading, _ = built
    with naming_lines(table):
        data = _sampled(data, table, choice, options)
    doubts = [doubt for doubt in (_stand_in_for_infinity(data), _endless(data)) if doubt]
    messages += [f"{table.place(doubt.row)} {doubt.problem}" for doubt in doubts]
    data._fill({"reading": "; ".join([reading, *_other_roles(table, choice, numbers)])})
    return Reading(data, table, choice, _quantity(table, choice, options, numbers), messages)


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
    whole_days = choice.kind == "delay" and len(choice.ends) == 2
    roles = dict(zip(("entry", "latest times"), choice.truncation, strict=False))
    roles |= {"cutoffs": choice.cutoff, "origins": choice.origin, "weights": choice.weights}
    roles |= {"sampling weights": choice.sampling_weights, "clusters": choice.cluster}
    roles |= {f"{role}s" if role in ("limit", "error") else role: k for role, k in choice.by_row}
    said = [f"{role} from {table.names[k]!r}" for role, k in roles.items() if isinstance(k, int)]
    return said + ["dates in days, each at the start of its day"] * (
        numbers.dated and not whole_days
    )


def _quantity(table: Table, choice: Choice, options: ReadOptions, numbers: Numbers) -> str:
    names = [table.names[k] for k in choice.ends]
    if choice.kind == "delay":
        return "delay (days)" if numbers.dated else "delay"
    if numbers.dated:
        origin = choice.origin
        return f"days since {table.names[origin]}" if isinstance(origin, int) else "days"
    if len(names) == 1 or options.time2:
        return names[0]
    return shared_words(*names) or "value"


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
    endless = np.isnan(data.left) & np.isinf(data.right)
    if data.subjects is not None or not endless.any():  # a subject's results may conflict
        return None
    return RowError(
        int(endless.argmax()),
        "has neither end, so it adds to n but says nothing of the value; remove it if it is no "
        f"observation ({endless.sum():,} in all)",
    )
