"""Rows that are no observations: totals, and lines with no count or no result."""

import re
from contextlib import suppress

import numpy as np

from icejax.errors import DataError
from icejax.reading.choosing import Choice
from icejax.reading.flags import are_unreported
from icejax.reading.labels import parse_label
from icejax.reading.numerals import is_blank, tidy
from icejax.reading.options import ReadOptions
from icejax.reading.table import Cells, Rows, Table, distinct_texts
from icejax.reading.written import Written, settle_marks

_TOTAL = re.compile(
    r"(?:(?:grand |sub-? ?)?totals?|sum|summe|gesamt|insgesamt|totale|totaal|итого|всего)\b\D*"
    r"|all(?: ages| groups)?|overall|mean|average|median|[合总總][计計]|합계"
)
_MOST_BINS = 1000
_ROUNDED = 0.005  # of a total: how far it may be from the sum of rounded shares or estimates


def is_total(cell: str) -> bool:
    """Whether a cell is a word such as "Total"."""
    return bool(_TOTAL.fullmatch(tidy(cell).strip("*:")))


def without_totals(table: Table, choice: Choice, options: ReadOptions) -> tuple[Table, list[str]]:
    """The other rows, and a message for each kind that is left out."""
    if choice.weights is None or choice.subject is not None:
        return table, []
    messages, name = [], table.names[choice.weights]
    if len(blank := blank_rows(counts := table.column(choice.weights))):
        if len(blank) == len(counts):
            raise DataError(
                f"{table.place(0)} has nothing in {name!r}, nor has any other row; pass another "
                "column as weights=, or weights=False"
            )
        messages.append(
            f"{table.place(blank[0])} has no count in {name!r} and is left out; write its count, "
            f"or 0, if it is a bin ({len(blank):,} in all)"
        )
        table = table.keeping(np.delete(np.arange(len(counts)), blank))
        counts = table.column(choice.weights)
    if (
        2 < len(counts) <= _MOST_BINS
        and (row := _sum_row(table, choice, counts, options)) is not None
    ):
        messages.append(
            f"{table.place(row)} holds the sum of {name!r}, as a total, and is left out"
        )
        table = table.keeping(np.delete(np.arange(len(counts)), row))
    return table, messages


def without_unreported(table: Table, choice: Choice) -> tuple[Table, list[str]]:
    """Without missed visits, or samples that have neither a value nor a limit."""
    limit, flag = dict(choice.by_row).get("limit"), choice.flag
    if choice.subject is None and limit is None:
        return table, []
    silent = np.ones(len(table.rows), bool)
    if flag is not None:
        silent = are_unreported(table.column(flag), choice.kind)
    rows, name = np.flatnonzero(silent), table.names[choice.ends[0] if flag is None else flag]
    if limit is not None:
        rows = np.intersect1d(rows, blank_rows(table.column(choice.ends[0])))
        if silent.all():  # with no flags, a limit alone marks a non-detect
            rows = np.intersect1d(
                rows, blank_rows(table.column(limit)) if isinstance(limit, int) else rows[:0]
            )
        name = table.names[choice.ends[0]]
    if len(rows) == len(table.rows):
        raise DataError(f"no row has a result in {name!r}; check that it is the right column")
    if not len(rows):
        return table, []
    message = (
        f"{table.place(rows[0])} has no result reported in {name!r}, and is left out "
        f"({len(rows):,} in all)"
    )
    return table.keeping(np.delete(np.arange(len(table.rows)), rows)), [message]


def blank_rows(cells: Cells) -> Rows:
    if cells.dtype.kind in "fM":
        return np.flatnonzero(np.isnan(cells))
    rows = np.flatnonzero(~np.strings.isdigit(cells.astype("S1")))
    texts, _, codes = distinct_texts(cells[rows])
    return rows[np.array([is_blank(text) for text in texts], bool)[codes]]


def _sum_row(table: Table, choice: Choice, counts: Cells, options: ReadOptions) -> int | None:
    """The last row or the first, if it equals the others' sum and is no bin beside them."""
    with suppress(DataError):  # converting the table will say what is wrong
        settle_marks([written := Written("", counts, "counts")], options.decimal, table.delimiter)
        sizes = written.numbers()
        for row in (len(sizes) - 1, 0):
            equal = abs(2 * sizes[row] - sizes.sum()) <= _ROUNDED * sizes[row] > 0
            if equal and _is_no_bin(table, choice, row):
                return row
    return None


def _is_no_bin(table: Table, choice: Choice, row: int) -> bool:
    """Whether a row has a name in place of its interval, or a range that holds all the others."""
    columns = [table.column(k) for k in choice.ends]
    if any(cells.ndim == 2 or cells.dtype.kind == "M" for cells in columns):
        return False
    texts = [distinct_texts(cells[row : row + 1])[0][0] for cells in columns]
    if not any(parse_label(text) or re.match(r"\W*\d", text) for text in texts):
        return True
    if len(texts) == 2:  # only a row that says nothing, since subjects' intervals may nest
        return (texts[0] == "0" or is_blank(texts[0])) and (is_blank(texts[1]) or "nf" in texts[1])
    if not choice.is_one_column or not (label := parse_label(texts[0])) or label.bracketed:
        return False
    labels = Written("", columns[0], "labels")
    low, high = map(labels.spread, labels.label_ends())
    low, high = np.nan_to_num(low, nan=0), np.nan_to_num(high, nan=np.inf)
    return bool(low[row] <= low.min() < high.max() <= high[row])
