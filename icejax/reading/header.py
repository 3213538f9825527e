"""Finding the row of column names, under any title, and the delimiter or sheet that has one."""

import re
from collections import Counter
from contextlib import suppress
from functools import cache
from itertools import takewhile
from typing import NamedTuple

from icejax.errors import DataError, warn
from icejax.reading.choosing import SAMPLED_ROWS, Choice, choose
from icejax.reading.dates import is_date
from icejax.reading.grid import NO_DELIMITER, TextGrid, head, likely_delimiters
from icejax.reading.labels import parse_label
from icejax.reading.names import listing
from icejax.reading.options import ReadOptions

_SEARCHED_ROWS, _SEARCHED_COLUMNS = 200, 1000
# An interval such as (0,5] typed without quotes, which its comma would split in two.
_BARE_BRACKETS = re.compile(rb"(?<=[\n,])[\[(][\w.+-]+, ?[\w.+-]+[\])](?=[\n,]|\Z)")


class Header(NamedTuple):
    """Where the names are, and which of them are used."""

    row: int
    names: list[str]
    choice: Choice
    stray: int | None = None  # a row above it that looks like data


def split_text(text: bytes, options: ReadOptions) -> tuple[TextGrid, Header]:
    """Split at the likeliest delimiter under which the columns are found."""
    if b'"' not in head(text) and _BARE_BRACKETS.search(head(text)):
        text = _BARE_BRACKETS.sub(rb'"\g<0>"', text)
    start = head(text)
    delimiters = likely_delimiters(start)
    # Taken as one column, the rows "1,2" and "3,4" would pass for decimals: only do so if asked.
    if not delimiters or options.names_one_column:
        delimiters.append(NO_DELIMITER)
    if options.interval is None:  # labels may hold spaces
        delimiters.insert(len(delimiters) - (delimiters[-1] == NO_DELIMITER), " ")
    errors: list[tuple[bool, int, DataError]] = []
    for delimiter in delimiters:
        try:
            header = find_header(grid := TextGrid(start, delimiter), options)
        except DataError as error:
            errors.append((delimiter == " ", len(errors), error))
        else:
            if errors and _is_prose(grid, header, delimiters[0]):
                continue
            if len(header.names) == 1 and delimiters[-1] == NO_DELIMITER:
                return TextGrid(text, NO_DELIMITER), header
            if delimiter != " " or not header.choice.is_one_column:
                return TextGrid(text, delimiter), header
    raise min(errors)[2]  # that of the likeliest delimiter, counting a space last


def _is_prose(grid: TextGrid, header: Header, likeliest: str) -> bool:
    """Whether "names" such as from and to are only words in a note, in a row of another table."""
    lines = [" ".join(grid.row(row)) for row in range(header.row + 1)]
    if likeliest in lines[-1] and any(likeliest in line for line in lines[:-1]):
        return True
    rows = grid.filled_rows()
    below = [grid.row(row) for row in rows[rows > header.row][:SAMPLED_ROWS]]
    ends = [row[k] for row in below for k in header.choice.ends if k < len(row)]
    return not any(map(is_value, ends))


def pick_sheet(sheets: dict[str, TextGrid], options: ReadOptions) -> tuple[TextGrid, Header]:
    """The first sheet on which the columns are found."""
    found, errors = {}, {}
    for title, grid in sheets.items():
        try:
            found[title] = grid, find_header(grid, options)
        except DataError as error:
            errors[title] = error
    if not found:
        title = max(errors, key=lambda title: sheets[title].widths.sum())
        raise DataError(f"on sheet {title!r}, {errors[title]}")
    first, *others = found
    if others:
        warn(f"only sheet {first!r} is read; pass sheet= to choose it or {listing(others)}")
    return found[first]


def find_header(grid: TextGrid, options: ReadOptions) -> Header:
    """The row in which the columns are found, or the error for the row likeliest to be it."""
    numbers = grid.filled_rows()[:_SEARCHED_ROWS].tolist()
    rows = [grid.row(number) for number in numbers]
    if not rows:
        raise DataError("the table is empty; it needs a row of column names and rows of data")
    # Count each row's filled cells and values; `usual` is how many cells a row of data fills.
    judged = cache(is_value)
    filled = [sum(map(bool, row[:_SEARCHED_COLUMNS])) for row in rows]
    values = [sum(map(judged, row[:_SEARCHED_COLUMNS])) for row in rows]
    sizes = Counter(size for size, count in zip(filled, values, strict=True) if count)
    usual = max(sizes, key=lambda size: (sizes[size], size), default=max(filled))

    def attempt(k: int) -> Header:
        names, below = [re.sub(r"^# *", "", name) for name in rows[k]], rows[k + 1 :]
        choice = choose(
            names, options, lambda c: [row[c] for row in below[:SAMPLED_ROWS] if c < len(row)]
        )
        return Header(numbers[k], names, choice)

    # Names may be numbers, such as years, but a row of nothing else is data.
    wordy = [k for k in range(len(rows)) if values[k] < filled[k]]
    by_name = options.names_one_column
    for k in wordy:
        with suppress(DataError):
            header = attempt(k)
            if not header.choice.is_one_column or _heads_labels(
                k, numbers, filled, values, by_name
            ):
                # Headings may stand over the real names, which then name more of what is needed.
                for j in takewhile(lambda j: not values[j], range(k + 1, len(rows))):
                    with suppress(DataError):
                        header = max(header, attempt(j), key=lambda each: len(each.choice.used()))
                skipped = (j for j in range(k) if values[j] >= 2 and filled[j] >= usual)
                return header._replace(stray=next((numbers[j] for j in skipped), None))

    data = next((k for k in range(len(rows)) if values[k] == filled[k] >= usual), len(rows))
    wide = [k for k in wordy if k < data and filled[k] >= usual - 1]
    if not wide:
        raise DataError(
            f"{grid.place(numbers[data % len(rows)])} holds values, with no column names above it; "
            "add a line of names such as left,right, or name a lone column with interval="
        )
    return attempt(min(wide, key=lambda k: (values[k] > 0, -filled[k])))


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a range or a date."""
    return bool(cell) and (parse_label(cell) is not None or is_date(cell))


def _heads_labels(
    k: int, numbers: list[int], filled: list[int], values: list[int], by_name: bool
) -> bool:
    """Whether a row that names a column of labels is the header, and not a title or a label."""
    below = next((j for j in range(k + 1, len(values)) if values[j]), k)
    if any(filled[j] > filled[k] and not values[j] for j in range(k + 1, below)):
        return False
    if by_name:
        return filled[k] > 1 or filled[below] == 1 or below == k + 1
    is_title = below > k + 1 and numbers[k + 1] > numbers[k] + 1
    follows_data = k > 0 and values[k - 1] > 0 and numbers[k - 1] == numbers[k] - 1
    return not (is_title or follows_data or values[k]) and filled[k] >= filled[below] - 1
