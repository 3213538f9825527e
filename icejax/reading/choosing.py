"""Which column is which: as the user says, or by the usual names."""

import re
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

from icejax.errors import DataError
from icejax.reading import names as usual
from icejax.reading.dates import is_date
from icejax.reading.labels import parse_label
from icejax.reading.names import column_called, listing, matches, spelled, without_neutral_words
from icejax.reading.numerals import is_blank
from icejax.reading.options import Limit, ReadOptions
from icejax.reading.table import Cells, as_text, text_cells

SAMPLED_ROWS = 30  # enough to tell a column of labels
_OF_TESTS = {"positive", "tested", "subject", "until", "completed", "sensitivity", "specificity"}

Sampler = Callable[[int], list[str]]  # gives a column's first cells
Source = int | Cells | None  # a column, or one value for every row


class Choice(NamedTuple):
    """Positions of the columns in use."""

    ends: tuple[int, ...] = ()  # one of labels, times or values; two of ends or times; or a delay's
    kind: Literal["ends", "event", "positive", "below", "delay"] = "ends"
    flag: int | None = None  # the column of the keyword that `kind` names
    marked: tuple[str, ...] = ()  # the flag's values that mean yes, if the user named them
    tested: int | None = None
    weights: int | None = None
    origin: Source = None
    truncation: tuple[Source, ...] = ()
    cutoff: Source = None
    others: tuple[int, ...] = ()
    sampling_weights: int | None = None
    cluster: int | None = None
    subject: int | None = None
    by_row: tuple[tuple[str, Source], ...] = ()  # limits, errors and tests' rates, by keyword

    def used(self) -> list[int]:
        single = self.flag, self.tested, self.weights, self.origin, self.cutoff
        design = self.sampling_weights, self.cluster, self.subject, *dict(self.by_row).values()
        columns = (*self.ends, *single, *design, *self.truncation, *self.others)
        return [column for column in columns if isinstance(column, int)]

    @property
    def is_one_column(self) -> bool:
        """Whether the values rest on one name alone, which a title could match by chance."""
        return len(self.ends) == 1 and self.kind == "ends"


def choose(names: Sequence[str], options: ReadOptions, sample: Sampler) -> Choice:
    named = Choice(
        origin=_limit(names, options.origin, "origin="),
        truncation=tuple(_limit(names, side, "truncation=") for side in options.truncation or ()),
        cutoff=_limit(names, options.cutoff, "cutoff="),
        others=tuple(column_called(names, *each) for each in options._others),
        by_row=tuple(
            (role, _limit(names, given, f"{role}="))
            for role in ("limit", "sensitivity", "specificity", "error")
            if (given := getattr(options, role)) is not None
        ),
    )
    for role in ("weights", "sampling_weights", "cluster", "subject"):
        if (name := getattr(options, role)) is not None and name is not False:
            named = named._replace(**{role: column_called(names, name, f"{role}=")})  # type: ignore[arg-type]
    if named.weights is not None and named.weights == named.sampling_weights:
        raise DataError(
            f"{names[named.weights]!r} cannot be both the counts and the sampling weights; "
            "leave weights= out"
        )
    choice = _Finder(names, options, sample, named).find()
    if options.weights is not None or options.subject is not None:  # a visit has no count
        return choice
    counts = _Finder(names, options, sample, choice).called(usual.WEIGHTS)
    if len(counts) > 1:
        raise DataError(
            f"any of {listing([names[k] for k in counts])} could be the weights; "
            "pass one as weights=, or weights=False for none"
        )
    return choice._replace(weights=counts[0] if counts else None)


def _limit(names: Sequence[str], given: Limit | None, keyword: str) -> Source:
    if given is None:
        return None
    if isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 0:
        raise ValueError(f"{keyword} takes a column's name or one value, not a sequence")
    text = as_text(given)
    label = parse_label(text)
    is_value = is_date(text) or (label and label.is_number)
    if isinstance(given, str) and (matches(names, given) or not is_value):
        return column_called(names, given, keyword)
    return text_cells([given])


class _Finder:
    """Finds the values' own columns among those that `known` leaves free."""

    def __init__(
        self, names: Sequence[str], options: ReadOptions, sample: Sampler, known: Choice
    ) -> None:
        self.names, self.options, self.sample, self.known = names, options, sample, known
        self.free = {k: name for k, name in enumerate(names) if k not in known.used()}

    def find(self) -> Choice:
        options, given = self.options, self.options.given
        if "interval" in given:
            return self.known._replace(ends=(self._column("interval"),))
        if given & {"delay", "cutoff", "growth", "negative"}:
            return self._delays()
        if given & {"value", "below", "limit"}:
            if options.below is None:
                values = (self._column("value"),)
                return self.known._replace(ends=values, kind="below" if options.limit else "ends")
            return self._flagged("below", self._column("value"))
        if "time" in given and options.event is False:
            return self.known._replace(ends=(self._column("time"),))
        if given & _OF_TESTS:
            return self._statuses()
        if "time2" in given:
            choice = self._flagged("event", self._column("time", usual.TIME), usual.EVENT)
            return choice._replace(ends=(*choice.ends, self._column("time2")))
        if given & {"time", "event"}:
            if options.event is None and self.called(usual.POSITIVE):
                return self._statuses()
            return self._flagged("event", self._column("time", usual.TIME), usual.EVENT)
        return self._unnamed()

    def called(self, pattern: re.Pattern[str]) -> list[int]:
        return [k for k, name in self.free.items() if pattern.fullmatch(spelled(name))]

    def _unnamed(self) -> Choice:
        if ends := self._pair():
            return self.known._replace(ends=ends)
        if ends := self._labels():
            return self.known._replace(ends=ends)
        if set(usual.WINDOWS) <= set(map(spelled, self.free.values())):
            return self._delays()
        if self.options.event is None:
            if self._hold_times(usual.TIME) and self.called(usual.EVENT):
                return self._flagged("event", self._column("time", usual.TIME), usual.EVENT)
            if self._hold_times(usual.AGE) and all(
                map(self.called, (usual.POSITIVE, usual.TESTED))
            ):
                return self._statuses()
        raise DataError(
            f"the intervals are not found among the columns {listing(self.names)}; pass left= and "
            "right= for two columns of ends, time= and event= for times of which some are "
            "censored, time= and positive= for tests, with tested= or for visits subject=, value= "
            "and below= for non-detects, delay= for two dates, "
            "or interval= for ranges such as 10-20 and for values that are all exact"
        )

    def _hold_times(self, pattern: re.Pattern[str]) -> bool:
        """Whether there are such columns, and they are not of ranges."""
        labels = [parse_label(cell) for k in self.called(pattern) for cell in self.sample(k)]
        return bool(labels) and all(label.is_number for label in labels if label)

    def _column(self, keyword: str, pattern: re.Pattern[str] | None = None) -> int:
        """The one that a keyword names, or else the only one with a usual name."""
        if (wanted := getattr(self.options, keyword)) is not None:
            return column_called(self.names, wanted, f"{keyword}=")
        if len(found := self.called(pattern) if pattern else []) == 1:
            return found[0]
        among = listing([self.names[k] for k in found] or self.names)
        raise DataError(f"the column for {keyword}= is not clear; pass one of {among}")

    def _flagged(
        self,
        kind: Literal["event", "positive", "below"],
        values: int,
        pattern: re.Pattern[str] | None = None,
    ) -> Choice:
        """A flag's keyword may also say which of its values mean yes, as in "status=2"."""
        wanted, marked = getattr(self.options, kind), tuple[str, ...]()
        if isinstance(wanted, str) and "=" in wanted and wanted not in self.names:
            name, _, listed = wanted.partition("=")
            flag, marked = column_called(self.names, name, f"{kind}="), tuple(listed.split(","))
        else:
            flag = self._column(kind, pattern)
        if flag == values:
            raise DataError(f"{self.names[flag]!r} cannot be both the values and {kind}=; name two")
        return self.known._replace(ends=(values,), kind=kind, flag=flag, marked=marked)

    def _statuses(self) -> Choice:
        choice = self._flagged("positive", self._column("time", usual.AGE), usual.POSITIVE)
        if self.options.until is not None:
            choice = choice._replace(ends=(*choice.ends, self._column("until")))
        are_single = choice.marked or choice.subject is not None or not self.called(usual.TESTED)
        if self.options.tested is None and are_single:
            return choice
        return choice._replace(tested=self._column("tested", usual.TESTED))

    def _delays(self) -> Choice:
        wanted = self.options.delay or usual.WINDOWS
        ends = tuple(column_called(self.names, name, "delay=") for name in wanted)
        return self.known._replace(ends=ends, kind="delay")

    def _pair(self) -> tuple[int, ...]:
        names, given = self.names, self.options.given
        left, right = (self._column(end) if end in given else None for end in ("left", "right"))
        if left is not None and right is not None:
            return left, right
        for key in (spelled, without_neutral_words):
            keys = {k: key(name) for k, name in self.free.items() if k not in (left, right)}
            pairs = [
                (a, b)
                for low, high in usual.PAIRS
                for a in ([k for k in keys if keys[k] == low] if left is None else [left])
                for b in ([k for k in keys if keys[k] == high] if right is None else [right])
            ]
            plainest = [p for p in pairs if all(keys.get(k, "left") in usual.PAIRS[0] for k in p)]
            pairs = list(dict.fromkeys(plainest or pairs))
            if len(pairs) == 1:
                return pairs[0]
            if pairs:
                either = " or ".join(f"{names[a]!r} and {names[b]!r}" for a, b in pairs)
                raise DataError(f"the ends could be {either}; pass left= and right=")
        if left is not None or right is not None:
            missing = "left" if left is None else "right"
            raise DataError(
                f"the {missing} ends are not found; pass one of {listing(names)} as {missing}="
            )
        return ()

    def _labels(self) -> tuple[int, ...]:
        """The one column of ranges, or the only column that there is."""
        names, found = self.names, []
        alone = sum(map(bool, names)) == 1
        for k, name in self.free.items():
            if name and not parse_label(name):
                cells = [cell for cell in self.sample(k) if not is_blank(cell)]
                labels = [label for label in map(parse_label, cells) if label]
                has_ranges = not all(label.is_number for label in labels)
                if len(labels) >= max(len(cells) / 2, 1) and (has_ranges or alone):
                    found.append(k)
        # Beside a lone "left", a column of ranges is more likely a covariate such as an age group.
        has_an_end = any(without_neutral_words(name) in usual.END_WORDS for name in names)
        if len(found) == 1 and not has_an_end:
            others = [k for k in self.free if k != found[0] and names[k]]
            if len(others) <= 1 or self.called(usual.WEIGHTS):
                return (found[0],)
        return ()
