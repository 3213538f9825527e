"""Which column is which: as the user says, or by the usual names."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

from icejax.errors import DataError
from icejax.reading.dates import is_date
from icejax.reading.labels import is_unit, parse_label
from icejax.reading.numerals import is_blank
from icejax.reading.options import Limit, ReadOptions
from icejax.reading.table import Cells, as_text, text_cells

SAMPLED_ROWS = 30  # enough to tell a column of labels
_PAIRS = (
    *(("left", "right"), ("lower", "upper"), ("l", "r"), ("l", "u"), ("start", "end")),
    *(("low", "high"), ("lo", "hi"), ("lb", "ub"), ("min", "max"), ("from", "to")),
    *(("von", "bis"), ("last negative", "first positive")),
)
_END_WORDS = {word for pair in _PAIRS for word in pair}
_WEIGHTS = ("count", "counts", "weight", "weights", "n", "freq", "frequency", "anzahl")
# Words that leave "lower" an end of the interval, unlike those in "lower CI" or "left eye".
_NEUTRAL = re.compile(r"bound|boundary|limit|edge|endpoint|point|time|date|age|bin|interval|value")


class Choice(NamedTuple):
    """Positions of the columns in use. An origin or a limit may instead be one value for all."""

    ends: tuple[int, ...]  # left and right, or one column of labels
    weights: int | None
    origin: int | Cells | None
    truncation: tuple[int | Cells | None, ...]

    def used(self) -> list[int]:
        columns = (*self.ends, self.weights, self.origin, *self.truncation)
        return [column for column in columns if isinstance(column, int)]


def choose(
    names: Sequence[str], options: ReadOptions, sample: Callable[[int], list[str]]
) -> Choice:
    """Find the columns. `sample` gives a column's first cells, to tell one of labels."""
    origin = _limit(names, options.origin, "origin")
    truncation = tuple(_limit(names, side, "truncation") for side in options.truncation or ())
    weights = None
    if options.weights is not None and options.weights is not False:
        weights = _named(names, options.weights, "weights")
    taken = Choice((), weights, origin, truncation).used()
    free = {k: name for k, name in enumerate(names) if k not in taken}
    if options.interval is not None:
        ends: tuple[int, ...] = (_named(names, options.interval, "interval"),)
    else:
        ends = _pair(names, free, options) or _label_column(names, free, sample)
    if options.weights is None:
        counts = [k for k in free if k not in ends and _spelled(names[k]) in _WEIGHTS]
        if len(counts) > 1:
            raise DataError(
                f"any of {listing([names[k] for k in counts])} could be the weights; "
                "pass one as weights=, or weights=False for none"
            )
        weights = counts[0] if counts else None
    return Choice(ends, weights, origin, truncation)


def listing(names: Sequence[str]) -> str:
    """Names for a message."""
    shown = [repr(name[:60]) for name in names if name]
    return ", ".join(shown[:40]) + (", ..." if len(shown) > 40 else "")


def _spelled(name: str) -> str:
    """A name as lower-case words: "last negative" for lastNegative or LAST_NEGATIVE."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return " ".join(re.findall(r"[^\W_]+|%", spaced.casefold()))


def _matches(names: Sequence[str], wanted: object) -> list[int]:
    """The columns of exactly that name, or else of that name in any case and spacing."""
    exact = [k for k, name in enumerate(names) if name == str(wanted)]
    key, *keys = (_spelled(name).replace(" ", "") for name in (str(wanted), *names))
    return exact or [k for k, other in enumerate(keys) if key and other == key]


def _named(names: Sequence[str], wanted: object, keyword: str) -> int:
    found = _matches(names, wanted)
    if len(found) > 1:
        raise DataError(f"{len(found)} columns are called {wanted!r}; rename all but one")
    if not found:
        raise DataError(
            f"there is no column {wanted!r}; pass one of {listing(names)} as {keyword}="
        )
    return found[0]


def _limit(names: Sequence[str], given: Limit | None, keyword: str) -> int | Cells | None:
    if given is None:
        return None
    text = as_text(given)
    label = parse_label(text)
    is_value = is_date(text) or (label and label.is_number)
    if isinstance(given, str) and (_matches(names, given) or not is_value):
        return _named(names, given, keyword)
    return text_cells([given])


def _pair(names: Sequence[str], free: dict[int, str], options: ReadOptions) -> tuple[int, ...]:
    left = None if options.left is None else _named(names, options.left, "left")
    right = None if options.right is None else _named(names, options.right, "right")
    if left is not None and right is not None:
        return left, right
    for key in (_spelled, _without_neutral_words):
        keys = {k: key(name) for k, name in free.items() if k not in (left, right)}
        pairs = [
            (a, b)
            for low, high in _PAIRS
            for a in ([k for k in keys if keys[k] == low] if left is None else [left])
            for b in ([k for k in keys if keys[k] == high] if right is None else [right])
        ]
        plainest = [p for p in pairs if all(keys.get(k, "left") in _PAIRS[0] for k in p)]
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


def _without_neutral_words(name: str) -> str:
    words = _spelled(re.sub(r"\(.*\)|\[.*\]", "", name)).split()
    if words[:1] in (["left"], ["right"], ["lower"], ["upper"]) and words[1:] == ["end"]:
        return words[0]
    neutral = {w for w in words if _NEUTRAL.fullmatch(w) or is_unit(w)} - _END_WORDS
    return " ".join(w for w in words if w not in neutral)


def _label_column(
    names: Sequence[str], free: dict[int, str], sample: Callable[[int], list[str]]
) -> tuple[int]:
    """The one column of ranges, or the only column that there is."""
    alone = sum(map(bool, names)) == 1
    found = []
    for k, name in free.items():
        if name and not parse_label(name):
            cells = [cell for cell in sample(k) if not is_blank(cell)]
            labels = [label for label in map(parse_label, cells) if label]
            has_ranges = not all(label.is_number for label in labels)
            if len(labels) >= max(len(cells) / 2, 1) and (has_ranges or alone):
                found.append(k)
    # Beside a lone "left", a column of ranges is more likely a covariate such as an age group.
    if len(found) == 1 and not any(_without_neutral_words(name) in _END_WORDS for name in names):
        others = [k for k in free if k != found[0] and names[k]]
        if len(others) <= 1 or any(_spelled(names[k]) in _WEIGHTS for k in others):
            return (found[0],)
    raise DataError(
        f"the intervals are not found among the columns {listing(names)}; pass left= and right= "
        "for two columns of ends, or interval= for one column of labels or exact values"
    )
