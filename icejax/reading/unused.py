"""Columns that were not used, but would change the answer if they are what they look like."""

import re

import numpy as np

from icejax.data.columns import Floats
from icejax.data.ties import merge_ties
from icejax.errors import DataError
from icejax.reading import names as usual
from icejax.reading.choosing import Choice
from icejax.reading.converting import Numbers
from icejax.reading.flags import flag_kinds
from icejax.reading.names import listing, spelled
from icejax.reading.numerals import is_blank, tidy
from icejax.reading.options import ReadOptions
from icejax.reading.table import Cells, Table, distinct_texts
from icejax.reading.written import Written

_MOST_BINS = 1000
_PROBED_ROWS, _PROBED_COLUMNS = 10_000, 1000
_COUNTS_ALONE = re.compile(rf"(?!.*weight)(?:{usual.COUNTS.pattern})")  # a weight may be a value


def of_unused_columns(
    table: Table, choice: Choice, options: ReadOptions, numbers: Numbers
) -> list[str]:
    free = {
        k: spelled(name)
        for k, name in enumerate(table.names[:_PROBED_COLUMNS])
        if k not in choice.used() and not usual.ROW_NAMES.fullmatch(spelled(name))
    }
    probed = table.keeping(slice(_PROBED_ROWS))
    left, right = (numbers.ends[k][:_PROBED_ROWS] for k in (0, -1))
    flags = _flags(probed, choice, free, left, right) if choice.kind == "ends" else {}
    if choice.kind == "below" and choice.flag is None:  # as if no row were known to be open
        flags = _flags(probed, choice, free, *np.ones((2, len(left))))
    if options.value is not None:
        flags = dict.fromkeys(flags, "below")
    messages = [] if options.event is False else [_of_flags(table, choice, flags)]
    if {choice.weights, choice.tested, options.weights} == {None}:
        others = {k: name for k, name in free.items() if k not in flags}
        messages.append(_of_counts(probed, choice, options, others, left, right))
    entries = [table.names[k] for k, name in free.items() if usual.ENTRY.fullmatch(name)]
    if choice.kind == "event" and options.truncation is None and entries:
        messages.append(
            f"the column {entries[0]!r} is not used; if it holds the times at which subjects came "
            f'under observation, pass truncation=("{entries[0]}", None), or survival is overstated'
        )
    if choice.kind != "ends" and options.weights is None and choice.weights is not None:
        weights = table.names[choice.weights]
        if spelled(weights) == "weight":
            messages.append(
                f"{weights!r} is read as how many observations each row stands for; pass "
                f'weights="{weights}" if it is that, or weights=False if it is a body weight'
            )
    if choice.kind == "positive" and {choice.tested, choice.subject, choice.cluster} == {None}:
        messages.append(_of_subjects(table, choice))
    if choice.kind == "below" or options.value is not None:
        messages.append(_of_units(table, free))
    name = table.names[choice.ends[0]]
    if not options.given and np.all(left == right) and _COUNTS_ALONE.fullmatch(spelled(name)):
        messages.append(
            f"{name!r} is read as the values themselves, but its name suggests counts whose bins "
            f'are missing; add a column of bins, or pass interval="{name}" if that is right'
        )
    return [message for message in messages if message]


def _of_subjects(table: Table, choice: Choice) -> str:
    for k, name in enumerate(table.names[:_PROBED_COLUMNS]):
        if k not in choice.used() and usual.SUBJECT.fullmatch(spelled(name)):
            texts, _, codes = distinct_texts(table.column(k))
            repeats = np.bincount(codes) * [not is_blank(text) for text in texts]
            if repeats.max() > 1:
                return (
                    f"the ids in {name!r} repeat, as {texts[repeats.argmax()][:40]!r} does, yet "
                    "each row is taken for another person, so limits and p-values may be far too "
                    f'small; if rows are visits, pass subject="{name}", or else cluster="{name}"'
                )
    return ""


def _of_units(table: Table, free: dict[int, str]) -> str:
    found = {}
    for k in (k for k, name in free.items() if usual.UNITS.search(name)):
        texts = distinct_texts(table.column(k))[0]
        found[table.names[k]] = {tidy(t).replace(" ", ""): t for t in texts if not is_blank(t)}
    units = {key: text for each in found.values() for key, text in each.items()}
    if len(units) < 2:
        return ""
    return (
        f"the units in {listing([name for name in found if found[name]])} differ among the rows "
        f"({listing(sorted(units.values()))}), and nothing is converted; keep the rows of one "
        "unit, or convert them first"
    )


def _flags(
    table: Table, choice: Choice, free: dict[int, str], left: Floats, right: Floats
) -> dict[int, str]:
    """The keyword for each column that may say which rows are censored."""
    # Without a flag, such rows are all events: exact values, or spells from a start to an end.
    spells = spelled(table.names[choice.ends[0]]) == "start" and np.isfinite(right).all()
    found, needs_one = {}, bool(spells or np.all(left == right))
    for k, name in free.items():
        patterns = {"event": usual.OUTCOME, "below": usual.BELOW, "positive": usual.POSITIVE}
        by_name = [keyword for keyword, pattern in patterns.items() if pattern.fullmatch(name)]
        if not (needs_one or {*by_name} - {"positive"}) or (cells := table.column(k)).ndim == 2:
            continue
        kinds = flag_kinds(cells) - (set() if "event" in by_name else {"code"})
        if kinds and not _is_in_the_ends(cells, left, right):
            by_values = [keyword for keyword in patterns if keyword in kinds]
            found[k] = (by_values or by_name or ["event"])[0]
    return found


def _is_in_the_ends(cells: Cells, left: Floats, right: Floats) -> bool:
    """Whether a flag only repeats which rows are open."""
    opened = np.isinf(right) | np.isnan(right), ~(left > 0) & (left != right)
    texts, _, codes = distinct_texts(cells)
    if texts == ["1"] and np.all(left < right) and not opened[0].any():
        return True
    return any(
        0 < rows.mean() < 1 and not np.intersect1d(codes[rows], codes[~rows]).size
        for rows in opened
    )


def _of_flags(table: Table, choice: Choice, flags: dict[int, str]) -> str:
    if not flags:
        return ""
    names = [table.names[k] for k in flags]
    values, likeliest = table.names[choice.ends[0]], next(iter(flags))
    for k in reversed(flags):
        if usual.EVENT.fullmatch(spelled(table.names[k])) or flags[k] != "event":
            likeliest = k
    keyword = flags[likeliest]
    remedy = (
        f'pass {"value" if keyword == "below" else "time"}="{values}" and '
        f'{keyword}="{table.names[likeliest]}"'
    )
    if len(choice.ends) == 2:
        remedy = "leave the open end of such a row blank, or pass time= and event="
    return (
        f"{listing(names)} may be a flag, but is not used, so every row is taken as it is written; "
        f"if it marks censored rows, {remedy}, and if not, pass event=False"
    )


def _of_counts(
    table: Table,
    choice: Choice,
    options: ReadOptions,
    free: dict[int, str],
    left: Floats,
    right: Floats,
) -> str:
    """A table read without its counts would look flat, and nothing later would notice."""
    binned = choice.kind == "ends" and _are_bins(left, right)
    names = [
        table.names[k]
        for k, name in free.items()
        if (binned or usual.COUNTS.fullmatch(name)) and _may_be_counts(table.column(k))
    ]
    if not names:
        return ""
    if binned and (yes := [name for name in names if usual.POSITIVE.fullmatch(spelled(name))]):
        return (
            f"the rows are read as bins, but {yes[0]!r} suggests tests in age bands; for those, "
            "pass time=, until=, positive= and tested=, and for counts, weights="
        )
    are_tests = choice.kind == "positive" and choice.subject is None
    keyword = "tested=, or weights=" if are_tests else "weights="
    message = (
        f"{'the rows are the bins of a histogram, and ' * binned}{listing(names)} may hold "
        f"{'their ' * binned}counts; pass the column as {keyword}, or weights=False if each row is "
        "one observation"
    )
    each_once = len(np.unique(right)) == len(right) and np.any(left != right)
    if binned and each_once and choice.is_one_column and not options.given:
        raise DataError(message)
    return message


def _are_bins(left: Floats, right: Floats) -> bool:
    """Whether the rows are a run of bins, or of evenly spaced values, once for each group."""
    columns = [np.fmax(left, -np.inf), np.fmin(right, np.inf)]
    (left, right), repeats = merge_ties(columns, np.ones(len(left)))
    # Subjects would not fall evenly into the bins. The probed rows may end within a group.
    if not 2 < len(left) <= _MOST_BINS or np.ptp(repeats) > (repeats.sum() == _PROBED_ROWS):
        return False
    gaps = left[1:] - right[:-1]
    if np.all(left == right):
        return bool(len(left) > 4 and np.allclose(gaps, gaps[0], atol=0))
    widths = (right - left)[np.isfinite(right - left)]
    even = np.allclose(gaps, gaps[0], atol=0) and 0 <= gaps[0] < np.median(np.append(widths, 0))
    return bool(even or (np.all(gaps >= 0) and np.mean(gaps == 0) >= 0.75))


def _may_be_counts(cells: Cells) -> bool:
    if cells.ndim == 2 or cells.dtype.kind == "M":
        return False
    try:
        written = Written("", cells[:_MOST_BINS], "ends")
    except DataError:
        return False
    return bool(written.holds_a_number)
