"""The rows under the header that are data. Any other row that is not empty gets a warning."""

import re

import numpy as np

from icejax.errors import DataError
from icejax.reading.choosing import Choice
from icejax.reading.grid import TextGrid
from icejax.reading.header import Header, is_value
from icejax.reading.labels import is_unit
from icejax.reading.numerals import is_blank, tidy
from icejax.reading.table import Rows, Table
from icejax.reading.totals import is_total

_NOTE = re.compile(r"(?:sources?|notes?|quelle|n ?=)\W.*|[*†©].*|```|\(\d+ rows?\b.*\)")
_RULE = re.compile(r"[-=:+ ]*-{3}[-=:+ ]*|```")
_BRACKETED = re.compile(r"\(\D+\)|\[\D+\]")
_WHOLLY_INSPECTED_ROWS, _INSPECTED_EDGE = 1000, 30


def body_table(grid: TextGrid, header: Header) -> tuple[Table, list[str]]:
    """The data under a header, and a message for each thing that the user should know."""
    filled = grid.filled_rows()
    rows = filled[np.searchsorted(filled, header.row) + 1 :]
    shift = int(_has_unnamed_row_names(grid, header, rows))
    remarks = _other_rows(grid, header, rows, shift)
    rows = np.delete(rows, list(remarks))
    if not len(rows):
        raise DataError(f"there is no data under the column names on {grid.place(header.row)}")
    messages = [remark for _, remark in sorted(remarks.items()) if remark]
    if len(header.names) == 1:  # a missing value is saved as "" to tell it from an empty line
        below = np.arange(header.row + 1, len(grid.widths))
        empty = np.setdiff1d(below[grid.start_with('"', below)], filled, assume_unique=True)
        if count := len(empty):
            messages.append(f"{grid.place(empty[0])} is blank and is left out ({count} in all)")
    if header.stray is not None:
        messages.append(f"{grid.place(header.stray)} is above the column names and is left out")
    _refuse_long_rows(grid, rows, len(header.names) + shift)
    messages += _short_rows(grid, header, rows, shift)
    table = Table(
        header.names, rows, lambda k, kept: grid.column(k + shift, kept), grid.place, grid.delimiter
    )
    return table, messages


def _has_unnamed_row_names(grid: TextGrid, header: Header, rows: Rows) -> bool:
    """R's write.table gives its row names no field in the header."""
    if not len(rows) or (grid.widths[rows] != len(header.names) + 1).any():
        return False
    cells = [grid.row(row) for row in rows[:_WHOLLY_INSPECTED_ROWS]]
    names = [row[0] for row in cells]
    # In a comma-separated file, the lines 1,5 and 2,5 may be decimals and not numbered rows.
    numbered = grid.delimiter != "," and names == [str(k + 1) for k in range(len(names))]
    quoted = len(set(names)) == len(names) and bool(grid.start_with('"', rows).all())
    return any(row[-1] for row in cells) and (numbered or quoted)


def _other_rows(grid: TextGrid, header: Header, rows: Rows, shift: int) -> dict[int, str]:
    """The positions in `rows` that are not data, each with its message."""
    positions = np.arange(len(rows))
    if len(rows) > _WHOLLY_INSPECTED_ROWS:
        inspected = grid.start_with("#", rows)
        inspected[:_INSPECTED_EDGE] = inspected[-_INSPECTED_EDGE:] = True
        positions = positions[inspected]
    width = len(header.names)
    written = {int(k): grid.row(rows[k]) for k in positions}
    first_words = [tidy(cells[0]) for cells in written.values()]
    remarks, at_end = {}, True
    for k, cells in reversed(written.items()):
        row = cells[shift:] + [""] * (width + shift - len(cells))
        filled = [cell for cell in cells if cell]
        if all(_RULE.fullmatch(cell) for cell in filled) and (k == 0 or at_end):
            remarks[k] = ""
            continue
        set_apart = k > 0 and rows[k] > rows[k - 1] + 1
        if row == header.names:
            kind = "the column names again"
        elif re.match(r"#(\s|$)", cells[0]) or (cells[0][:1] == "#" and len(cells) < width):
            kind = "a comment"
        elif k == 0 and _is_units(row, header.choice):
            kind = "a row of units"
        elif _is_summary(row, header.choice, at_end, first_words):
            kind = "a total"
        elif k == len(rows) - 1 and _is_bare_count(row, header.choice):
            kind = "a count with no interval, as of a total,"
        elif at_end and _is_note(filled, row, header.choice, set_apart or len(cells) < width):
            kind = "a note"
        elif header.choice.weights is not None and not any(row[c] for c in header.choice.used()):
            kind = "without an interval or a count"
        else:
            at_end = False
            continue
        remarks[k] = f"{grid.place(rows[k])} ({filled[0][:40]!r}) is {kind} and is left out"
    return remarks


def _is_units(row: list[str], choice: Choice) -> bool:
    used = [row[column] for column in choice.used() if row[column]]
    if any(is_value(cell) or cell[:1].isdigit() for cell in row):
        return False
    if all(is_unit(cell) or _BRACKETED.fullmatch(cell) or cell == "-" for cell in used or row[:1]):
        return True
    words = {
        choice.flag,
        choice.subject,
        choice.cluster,
        *choice.others,
    }  # which may hold text in a row of data too
    return sum(not is_blank(row[column]) for column in set(choice.used()) - words) > 1


def _is_summary(row: list[str], choice: Choice, at_end: bool, first_words: list[str]) -> bool:
    ends = [row[column] for column in choice.ends]
    if any(map(is_total, ends)):
        return True
    if not any(ends):
        return any(map(is_total, row))
    # If "total" starts several rows, it names a group, as in total and partial surgery.
    return at_end and is_total(row[0]) and first_words.count(tidy(row[0])) <= 1


def _is_bare_count(row: list[str], choice: Choice) -> bool:
    return choice.weights is not None and bool(row[choice.weights]) and sum(map(bool, row)) == 1


def _is_note(filled: list[str], row: list[str], choice: Choice, set_apart: bool) -> bool:
    if is_value(filled[0]) or is_blank(filled[0]):
        return False
    if _NOTE.fullmatch(tidy(filled[0])):
        return not any(is_value(row[column]) for column in choice.used())
    is_prose = len(filled[0].split()) > 3
    return len(filled) == 1 and (is_prose or (set_apart and len(row) > 1))


def _refuse_long_rows(grid: TextGrid, rows: Rows, width: int) -> None:
    """An unquoted 1,204 is two fields, and moves every later cell into the wrong column."""
    widths = grid.widths[rows]
    long = rows[widths > width]
    if not len(long):
        return
    spilled = np.zeros(len(long), bool)
    for column in range(width, min(widths.max(), width + _INSPECTED_EDGE)):
        spilled |= grid.column(column, long) != b""
    for k in np.flatnonzero(grid.widths[long] > width + _INSPECTED_EDGE):
        spilled[k] = any(grid.row(long[k])[width:])
    if len(long) < len(rows) / 2:  # a delimiter at a line's end is harmless only if most have one
        spilled |= grid.column(width - 1, long) != b""
    if spilled.any():
        row = long[spilled.argmax()]
        remedy = "pass the lone column as interval=" if width == 1 else "name every column"
        raise DataError(
            f"{grid.place(row)} has {grid.widths[row]} fields, but there are {width} column names; "
            f"put quotes around any cell that contains {grid.delimiter!r}, or {remedy}"
        )


def _short_rows(grid: TextGrid, header: Header, rows: Rows, shift: int) -> list[str]:
    # Between spaces a blank cell leaves no trace, so any of them could be the missing one.
    spaced = grid.delimiter == " "
    last = len(header.names) - 1 if spaced else max(header.choice.used())
    short = rows[grid.widths[rows] <= last + shift]
    if not len(short):
        return []
    problem = f"{grid.place(short[0])} ends before the column {header.names[last]!r}"
    if spaced:
        raise DataError(f"{problem}; write NA in each blank cell")
    more = f" ({len(short) - 1:,} more like it)" if len(short) > 1 else ""
    return [f"{problem}, which is read as blank; check that the file is whole{more}"]
