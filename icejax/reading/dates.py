"""Dates and times as days since an origin."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import filterfalse, islice
from typing import NamedTuple

import numpy as np

from icejax.data.columns import MICROSECONDS_A_DAY, Floats
from icejax.errors import RowError
from icejax.reading.bulk import iso_times
from icejax.reading.numerals import is_blank, tidy
from icejax.reading.table import Cells, Rows, distinct_texts

_MONTH_NAMES = (
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_TIME = (
    r"(?:(?:t|,? |:)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?)?"
)
_YEAR, _MONTH = r"(?P<year>\d{4}|\d\d)", r"(?P<name>[^\W\d_]{3,10})\.?"
_DAY, _WEEKDAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?", r"(?:(?:mon|tue|wed|thu|fri|sat|sun)\w*,? )?"
_FORMS = [
    re.compile(form + _TIME)
    for form in (
        r"(?P<year>\d{4})[-/.年] ?(?P<month>\d\d?)[-/.月] ?(?P<day>\d\d?)[日.]?",
        r"(?P<year>19\d\d|20\d\d)(?P<month>0[1-9]|1[012])(?P<day>0[1-9]|[12]\d|3[01])",
        rf"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?{_YEAR}",
        rf"(?P<first>\d\d?)(?P<mark>[-/])(?P<next>\d\d?)(?P=mark){_YEAR}",
        rf"{_WEEKDAY}{_DAY}[-/ ]?{_MONTH},?[-/ ]?{_YEAR}",
        rf"{_WEEKDAY}{_MONTH}[-/ ]{_DAY}(?:, ?|[-/ ]){_YEAR}",
    )
]
_INFINITE = re.compile(r"[+-]?inf(inity)?|9999-12-31.*|(31.12|12.31).9999.*")
_EPOCH, _MICROSECOND = datetime(1970, 1, 1), timedelta(microseconds=1)
_PROBED_CELLS = 20

_Parts = dict[str, str]


class _Parsed(NamedTuple):
    name: str
    texts: list[str]
    parts: list[_Parts]  # empty for an open end
    first_rows: Rows
    codes: Rows

    def refuse(self, index: int, problem: str) -> RowError:
        cell = f"has {self.texts[index]!r} in {self.name!r}"
        return RowError(int(self.first_rows[index]), f"{cell}, {problem}")


def is_date(text: str) -> bool:
    """Whether a cell has the form of a date."""
    return bool(_parts(text))


def holds_dates(cells: Cells) -> bool:
    """Whether most of a column's first cells are dates. For the form 20210305, all must be."""
    if cells.dtype.kind == "M":
        return True
    for size in (_PROBED_CELLS * 50, len(cells)):  # the whole column only if it starts blank
        if texts := list(
            islice(filterfalse(_is_open, distinct_texts(cells[:size])[0]), _PROBED_CELLS)
        ):
            dated = [text for text in texts if is_date(text)]
            needed = len(texts) if all(map(str.isdigit, dated)) else len(texts) / 2
            return len(dated) >= needed
    return False


def days_since(
    origin: tuple[str, Cells] | None, columns: Sequence[tuple[str, Cells]], dayfirst: bool | None
) -> tuple[list[Floats], RowError | None]:
    """Each named column in days since the origin, or else since 1970, and a doubt to warn of."""
    named = [(name, iso_times(column)) for name, column in (*columns, *filter(None, [origin]))]
    parsed = {k: _parse(*column) for k, column in enumerate(named) if column[1].dtype.kind != "M"}
    cells = [(p, k, parts) for p in parsed.values() for k, parts in enumerate(p.parts) if parts]
    if dayfirst is None:
        dayfirst = _shown_order(cells)
    zoned = [(column, k) for column, k, parts in cells if "zone" in parts]
    if zoned and (len(zoned) < len(cells) or len(parsed) < len(named)):
        problem = "which has a time zone while other dates have none; give all of them one, or none"
        raise zoned[0][0].refuse(zoned[0][1], problem)
    ends = [
        _microseconds(parsed[k], dayfirst)
        if k in parsed
        else (column.astype("datetime64[us]") - np.datetime64(_EPOCH)) / np.timedelta64(1, "us")
        for k, (_, column) in enumerate(named)
    ]
    start = ends.pop() if origin else np.zeros(1)
    if origin and (unknown := ~np.isfinite(start)).any():
        problem = f"has no date in {origin[0]!r} to count from; fill it in or remove the row"
        raise RowError(int(unknown.argmax()), problem)
    problem = "and two-digit years are read as 1969 to 2068; write four digits if that is wrong"
    doubts = (column.refuse(k, problem) for column, k, parts in cells if len(parts["year"]) == 2)
    return [(end - start) / MICROSECONDS_A_DAY for end in ends], next(doubts, None)


def _is_open(text: str) -> bool:
    return is_blank(text) or bool(_INFINITE.fullmatch(tidy(text)))


def _parts(text: str) -> _Parts:
    text = tidy(text)
    match = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    parts = {key: part for key, part in match.groupdict().items() if part} if match else {}
    if name := parts.get("name"):  # which may be cut short, as in "sept"
        months = [k for k, names in enumerate(_MONTH_NAMES, 1) if f" {name}" in f" {names}"]
        return parts | {"month": str(months[0])} if len(months) == 1 else {}
    return parts


def _parse(name: str, cells: Cells) -> _Parsed:
    texts, first_rows, codes = distinct_texts(cells)
    parts = [{} if _is_open(text) else _parts(text) for text in texts]
    column = _Parsed(name, texts, parts, first_rows, codes)
    for index, text in enumerate(texts):
        if not parts[index] and not _is_open(text):
            problem = "which is not a date; write it like 2021-03-05, or blank for an open end"
            raise column.refuse(index, problem)
    return column


def _shown_order(cells: list[tuple[_Parsed, int, _Parts]]) -> bool:
    """Whether the day comes first, from any date with a part above 12."""
    pairs = [(column, k, int(p["first"]), int(p["next"])) for column, k, p in cells if "first" in p]
    for _, _, first, second in pairs:
        if max(first, second) > 12:
            return first > 12
    for column, index, first, second in pairs:
        if first != second:
            problem = "and no date shows whether the day or the month comes first"
            raise column.refuse(index, f"{problem}; pass dayfirst=True or dayfirst=False")
    return True


def _microseconds(column: _Parsed, dayfirst: bool) -> Floats:
    times = np.full(len(column.texts), np.nan)
    for index, (text, parts) in enumerate(zip(column.texts, column.parts, strict=True)):
        if parts:
            try:
                times[index] = (_moment(parts, dayfirst) - _EPOCH) / _MICROSECOND
            except (ValueError, OverflowError):
                order = f" with the {'day' if dayfirst else 'month'} first" * ("first" in parts)
                raise column.refuse(index, f"which is not a date{order}; correct it") from None
        elif not is_blank(text):
            times[index] = -np.inf if tidy(text).startswith("-") else np.inf
    return times[column.codes]


def _moment(parts: _Parts, dayfirst: bool) -> datetime:
    if "first" in parts:
        day, month = (parts["first"], parts["next"])[:: 1 if dayfirst else -1]
    else:
        day, month = parts["day"], parts["month"]
    year, hour = int(parts["year"]), int(parts.get("hour", 0))
    if len(parts["year"]) == 2:
        year += 2000 if year < 69 else 1900
    if "half" in parts:
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    moment = datetime(year, int(month), int(day), hour, int(parts.get("minute", 0)))
    moment += timedelta(seconds=float(parts.get("second", "0").replace(",", ".")))
    zone = parts.get("zone", "z").replace(":", "")
    if zone[0] in "+-":
        moment -= timedelta(hours=int(zone[:3]), minutes=int(zone[0] + (zone[3:] or "0")))
    return moment
