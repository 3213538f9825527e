"""Finding the row of column names, under any title, and the delimiter or sheet that has one."""

import re
from collections import Counter
from typing import NamedTuple

from icejax.data.tables.dates import is_date
from icejax.data.tables.grid import NO_DELIMITER, Grid, head, likely_delimiters
from icejax.data.tables.labels import parse_label
from icejax.data.tables.names import Choice, choose, listing
from icejax.data.tables.options import Options
from icejax.errors import DataError, warn

_SEARCHED_ROWS = 200
_SAMPLED_ROWS = 30


class Header(NamedTuple):
    """Where the names are, and which of them are used."""

    row: int
    names: list[str]
    choice: Choice


def split_text(text: bytes, options: Options) -> tuple[Grid, Header]:
    """Split at the likeliest delimiter under which the columns are found."""
    delimiters = likely_delimiters(text)
    start = head(text)
    # Taken as one column, the rows "1,2" and "3,4" would pass for decimals: only do so if asked.
    if not delimiters or options.interval is not None:
        delimiters.append(NO_DELIMITER)
    if options.interval is None:
        delimiters.insert(len(delimiters) - (delimiters[-1] == NO_DELIMITER), " ")
    errors: list[tuple[bool, int, DataError]] = []
    for delimiter in delimiters:
        try:
            header = find_header(Grid(start, delimiter), options)
        except DataError as error:
            errors.append((delimiter == " ", len(errors), error))
        else:
            if delimiter != " " or len(header.choice.ends) == 2:
                return Grid(text, delimiter), header
    raise min(errors)[2]


def pick_sheet(sheets: dict[str, Grid], options: Options) -> tuple[Grid, Header]:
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


def find_header(grid: Grid, options: Options) -> Header:
    """The row in which the columns are found, or the error for the row likeliest to be it."""
    numbers = grid.filled_rows()[:_SEARCHED_ROWS].tolist()
    rows = [grid.row(number) for number in numbers]
    if not rows:
        raise DataError("the table is empty; it needs a row of column names and rows of data")
    filled = [sum(map(bool, row)) for row in rows]
    values = [sum(map(is_value, row)) for row in rows]
    sizes = Counter(size for size, count in zip(filled, values, strict=True) if count)
    usual = max(sizes, key=lambda size: (sizes[size], size), default=max(filled))

    def attempt(k: int) -> Header:
        names, below = [re.sub(r"^# *", "", name) for name in rows[k]], rows[k + 1 :]
        choice = choose(
            names, options, lambda c: [row[c] for row in below[:_SAMPLED_ROWS] if c < len(row)]
        )
        return Header(numbers[k], names, choice)

    # Names may be numbers, such as years, but a row of nothing else is data.
    wordy = [k for k in range(len(rows)) if values[k] < filled[k]]
    likeliest = next((k for k in wordy if not values[k] and filled[k] >= usual), None)
    if usual == 1 and max(filled) == 1 and 0 not in values[:1]:
        likeliest = None
    found = []
    for k in wordy:
        try:
            header = attempt(k)
        except DataError:
            continue
        if not any(is_value(rows[k][end]) for end in header.choice.ends) or options.names():
            found.append((k, header))
    by_name = options.interval is not None
    for k, header in found:
        if len(header.choice.ends) == 1 and not _heads_labels(k, numbers, filled, values, by_name):
            continue
        for above in range(k):
            if values[above] >= 2 and filled[above] >= usual:
                warn(f"{grid.place(numbers[above])} is above the column names and is not read")
        return header
    if likeliest is None or any(values[k] == filled[k] >= usual for k in range(likeliest)):
        first = next((k for k in range(len(rows)) if filled[k] >= usual), 0)
        if values[first] == filled[first] or not options.names():
            raise DataError(
                f"{grid.place(numbers[first])} holds values, with no column names above it; add "
                "a line of names such as left,right, or pass the name of a lone column as interval="
            )
        likeliest = first
    return attempt(likeliest)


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
