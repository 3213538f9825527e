"""From the chosen columns' cells to numbers, with one decimal mark and one clock."""

from typing import NamedTuple

import numpy as np

from icejax.data.columns import Floats, refuse_rows
from icejax.errors import DataError, RowError
from icejax.reading import names as usual
from icejax.reading.bins import label_ends
from icejax.reading.bulk import half_open_ends
from icejax.reading.choosing import Choice
from icejax.reading.dates import days_since, holds_dates
from icejax.reading.options import ReadOptions
from icejax.reading.subjects import Subjects
from icejax.reading.table import Cells, Table
from icejax.reading.totals import blank_rows
from icejax.reading.written import Written, check_units, settle_marks

_Named = tuple[str, Cells]
_ROLES = {"ends": "labels", "below": "values", "positive": "bands", "event": "times"}

ASK_FOR_LIMITS = "if it is a non-detect, pass the column that holds its limit as limit="


class Numbers(NamedTuple):
    ends: list[Floats]  # as in `Choice`, but a column of labels or values gives two
    truncation: list[Floats | None]
    cutoff: Floats | None
    weights: Floats | None
    tests: list[Floats]  # how many were positive and how many were tested, if both are counted
    others: dict[str, Floats]  # those of `Choice.by_row`
    strictly_below: np.ndarray  # whether each value is written so
    at_least: np.ndarray  # likewise
    dated: bool
    doubts: list[RowError | None]


def convert(table: Table, choice: Choice, options: ReadOptions) -> Numbers:
    def fetch(source: int | Cells, keyword: str = "") -> _Named:
        if isinstance(source, int):
            return table.names[source], table.column(source)
        return keyword, source

    ends = [fetch(k) for k in choice.ends]
    if choice.is_one_column:
        ends = [(name, half_open_ends(cells)) for name, cells in ends]
    if ends[0][1].ndim == 2:
        if not choice.is_one_column and choice.kind != "ends":
            raise DataError(f"{ends[0][0]!r} holds intervals; pass it as interval=")
        ends = _split_intervals(*ends[0])
    labelled = len(ends) == 1 and choice.kind in ("ends", "below")
    limits = [fetch(side, "truncation=") for side in choice.truncation if side is not None]
    limits += [] if choice.cutoff is None else [fetch(choice.cutoff, "cutoff=")]
    origin = [] if choice.origin is None else [fetch(choice.origin, "origin=")]
    if choice.subject is not None and isinstance(choice.origin, int):
        (name, cells), subjects = origin[0], Subjects.of(table, choice.subject)
        origin = [(name, subjects.shared(cells, repr(name))[subjects.codes])]
    counted = choice.weights, *(() if choice.tested is None else (choice.flag, choice.tested))
    counts = [Written(*fetch(k), "counts") for k in counted if k is not None]
    others = {role: Written(*fetch(k, f"{role}="), "numbers") for role, k in choice.by_row}  # type: ignore[arg-type]
    below = at_least = np.zeros(len(table.rows), bool)
    if dated := not labelled and any(holds_dates(cells) for _, cells in [*ends, *origin]):
        if not origin and choice.kind != "delay":
            holds = " and ".join(repr(name) for name, _ in ends) + " hold" + "s" * (len(ends) == 1)
            raise DataError(
                f'{holds} dates; pass origin=, as a column or a date such as "2021-01-01", to '
                "count days from it"
            )
        settle_marks([*counts, *others.values()], options.decimal, table.delimiter)
        start = None if choice.kind == "delay" else origin[0]  # a delay is the same from any
        values, doubt = days_since(start, [*ends, *limits], options.dayfirst)
    else:
        role = "ends" if len(ends) > 1 else _ROLES[choice.kind]
        if options.value is not None and choice.kind == "ends" and labelled:
            _refuse_blank_values(table, *ends[0])
        columns = [Written(*end, role) for end in ends]
        columns += [Written(*named, "ends") for named in (*limits, *origin)]
        settle_marks([*columns, *counts, *others.values()], options.decimal, table.delimiter)
        values, doubt = _numbers(columns, choice, has_origin=bool(origin))
        below, at_least = columns[0].strictly_below(), columns[0].at_least()
        if role == "bands" and len(values) > len(columns) - len(origin):
            values[1] = values[1] - below * options.completed  # "<5" ends with the age of 4

    cutoff = None if choice.cutoff is None else values.pop().squeeze()
    window = [None if side is None else values.pop().squeeze() for side in choice.truncation[::-1]]
    weights = None if choice.weights is None else counts.pop(0)
    doubts = [doubt, _percentages(weights) if weights and options.n is None else None]
    tests = [column.numbers() for column in counts]
    if tests and (_percentages(counts[0]) or (tests[0].max() <= 1 and np.any(tests[0] % 1))):
        raise DataError(
            f"{counts[0].name!r} holds shares; multiply them by {counts[1].name!r}, to give the "
            "number of positives"
        )
    sizes, rates = (
        weights.numbers() if weights else None,
        {k: _by_row(k, v) for k, v in others.items()},
    )
    return Numbers(
        values, window[::-1], cutoff, sizes, tests, rates, below, at_least, dated, doubts
    )


def _by_row(role: str, column: Written) -> Floats:
    """A column, or one value."""
    numbers, share = column.numbers().squeeze(), _percentages(column)
    if share and role == "error":
        raise DataError("error= is in the values' own units; multiply a relative error by them")
    return numbers / 100 if share and role != "limit" else numbers


def _refuse_blank_values(table: Table, name: str, cells: Cells) -> None:
    """Leaving out the rows of non-detects would bias every answer."""
    if len(blank := blank_rows(cells)):
        has_limits = any(usual.LIMIT.search(usual.spelled(each)) for each in table.names)
        otherwise = ", and otherwise fill it in or remove the row" * (not has_limits)
        raise RowError(int(blank[0]), f"has nothing in {name!r}; {ASK_FOR_LIMITS}{otherwise}")


def _numbers(
    columns: list[Written], choice: Choice, *, has_origin: bool
) -> tuple[list[Floats], RowError | None]:
    """The ends and any limits, less the origin if the last column is one."""
    check_units(columns)
    (first, *rest), doubt = columns, None
    values = [*map(first.spread, first.label_ends())]
    if first.role == "labels":
        *values, doubt = label_ends(first, choice.weights is not None)
    elif first.role == "bands" and not all(x is None or x.is_number for x in first.labels):
        values[0] = np.where(np.isnan(values[0]) & ~np.isnan(values[1]), 0, values[0])
    elif first.role != "values":
        values.pop()
    values += [column.numbers() for column in rest]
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
