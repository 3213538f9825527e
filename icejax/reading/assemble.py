"""From the chosen columns of a table to `Intervals`, with errors that name the user's line."""

import re
from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from icejax.data.columns import Floats, refuse_rows
from icejax.errors import DataError, RowError, warn
from icejax.reading.bins import label_ends
from icejax.reading.bulk import half_open_ends
from icejax.reading.dates import days_since, holds_dates
from icejax.reading.names import Choice, listing
from icejax.reading.options import ReadOptions
from icejax.reading.table import Cells, Table
from icejax.reading.written import Written, check_units, settle_marks

_Named = tuple[str, Cells]
_ROW_NAMES = re.compile(r"|id|index|x|no\.?|row|unnamed.*|.*[ _]id", re.IGNORECASE)
_MOST_BINS = 1000


class _Ends(Protocol):
    """What is used here of `Intervals`, which imports the reader and so cannot be imported."""

    @property
    def left(self) -> Floats: ...
    @property
    def right(self) -> Floats: ...


Data = TypeVar("Data", bound=_Ends)


def assemble(
    build: Callable[..., Data], table: Table, choice: Choice, options: ReadOptions
) -> Data:
    """Convert the columns for `build`, then warn of whatever may not be what was meant."""
    try:
        data, doubts = _convert(build, table, choice, options)
    except RowError as error:
        raise DataError(f"{table.place(error.row)} {error.problem}") from None
    if choice.weights is None and options.weights is None:
        _check_for_counts(table, choice, options, data)
    for doubt in filter(None, [*doubts, _stand_in_for_infinity(data)]):
        warn(f"{table.place(doubt.row)} {doubt.problem}")
    return data


def _convert(
    build: Callable[..., Data], table: Table, choice: Choice, options: ReadOptions
) -> tuple[Data, list[RowError | None]]:
    def fetch(source: int | Cells, keyword: str = "") -> _Named:
        if isinstance(source, int):
            return table.names[source], table.column(source)
        return keyword, source

    ends = [fetch(k) for k in choice.ends]
    if len(ends) == 1:
        ends = [(name, half_open_ends(cells)) for name, cells in ends]
    if ends[0][1].ndim == 2:
        ends = _split_intervals(*ends[0])
    limits = [fetch(side, "truncation=") for side in choice.truncation if side is not None]
    origin = [] if choice.origin is None else [fetch(choice.origin, "origin=")]
    counts = [] if choice.weights is None else [Written(*fetch(choice.weights), "counts")]
    if len(ends) == 2 and any(holds_dates(cells) for _, cells in [*ends, *origin]):
        if not origin:
            raise DataError(
                f"{ends[0][0]!r} and {ends[1][0]!r} hold dates; pass origin=, as a column or a "
                'date such as "2021-01-01", to count days from it'
            )
        settle_marks(counts, options.decimal, table.delimiter)
        values, doubt = days_since(origin[0], [*ends, *limits], options.dayfirst)
    else:
        role = "labels" if len(ends) == 1 else "ends"
        columns = [Written(*end, role) for end in ends]
        columns += [Written(*named, "ends") for named in (*limits, *origin)]
        settle_marks([*columns, *counts], options.decimal, table.delimiter)
        values, doubt = _numbers(columns, counted=bool(counts), has_origin=bool(origin))

    left, right, *sides = values
    window = [None if side is None else sides.pop(0).squeeze() for side in choice.truncation]
    data = build(
        left,
        right,
        counts[0].numbers() if counts else None,
        n=options.n,
        truncation=(window[0], window[1]) if window else None,
        closed=options.closed,
    )
    return data, [doubt, _percentages(counts[0]) if counts and options.n is None else None]


def _numbers(
    columns: list[Written], *, counted: bool, has_origin: bool
) -> tuple[list[Floats], RowError | None]:
    """Left ends, right ends and any limits, less the origin if the last column is one."""
    check_units(columns)
    values, doubt = [column.numbers() for column in columns if column.role == "ends"], None
    if columns[0].role == "labels":
        left, right, doubt = label_ends(columns[0], counted)
        values = [left, right, *values]
    if has_origin:
        start = values.pop()
        problem = "has no origin to count from; fill it in or remove the row"
        refuse_rows(~np.isfinite(start), problem)
        values = [column - start for column in values]
    return values, doubt


def _split_intervals(name: str, cells: Cells) -> list[_Named]:
    blank = np.isnan(cells[:, 0]) if cells.dtype.kind in "fM" else cells[:, 0] == b""
    if blank.any():
        remedy = "widen the bins to hold every value, or remove the row"
        raise RowError(int(blank.argmax()), f"has no interval in {name!r}; {remedy}")
    return [(f"{name}.left", cells[:, 0]), (f"{name}.right", cells[:, 1])]


def _percentages(counts: Written) -> RowError | None:
    problem = "a share and not a count; pass the sample size as n="
    shares = (k for k, label in enumerate(counts.labels) if label and "%" in label.units)
    return next((counts.refuse(k, problem) for k in shares), None)


def _stand_in_for_infinity(data: _Ends) -> RowError | None:
    """A right end such as 999, far above all the others, is probably a code for "never"."""
    largest = data.right.max()
    if np.isfinite(largest) and re.fullmatch("9{3,}", f"{largest:.15g}"):
        others = np.fmax(data.left, np.where(data.right < largest, data.right, np.nan))
        if not (others > largest / 5).any():
            problem = f"ends at {largest:.15g}; if that is a code for an open end, leave it blank"
            return RowError(int(data.right.argmax()), problem)
    return None


def _check_for_counts(table: Table, choice: Choice, options: ReadOptions, data: _Ends) -> None:
    """A histogram read without its counts would look flat, and nothing later would notice."""
    if not 2 < len(data.left) <= _MOST_BINS or (data.left == data.right).any():
        return
    order = np.argsort(data.right)
    if (data.left[order][1:] != data.right[order][:-1]).any():
        return
    names = [
        name
        for k, name in enumerate(table.names)
        if k not in choice.used()
        and not _ROW_NAMES.fullmatch(name)
        and _is_numeric(table.column(k))
    ]
    if names:
        message = (
            f"the rows are the bins of a histogram, and {listing(names)} may hold their counts; "
            "pass the column as weights=, or weights=False if each row is one observation"
        )
        if len(choice.ends) == 1 and options.interval is None:
            raise DataError(message)
        warn(message)


def _is_numeric(cells: Cells) -> bool:
    try:
        return cells.ndim == 1 and bool(Written("", cells, "counts"))
    except DataError:
        return False
