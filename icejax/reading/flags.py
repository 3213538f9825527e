"""Columns that say yes or no of each row: an event, a positive test, a non-detect."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from icejax.errors import RowError
from icejax.reading.names import listing, spelled
from icejax.reading.numerals import is_blank, tidy
from icejax.reading.table import Cells, distinct_texts

_TRUE = re.compile(r"1|true|t|yes|y|wahr|ja|vrai|oui|verdadero|s[ií]")
_FALSE = re.compile(r"0|false|f|no|n|falsch|nein|faux|non|falso")
_CODES = {"0", "1", "2", "3"}
_UNREPORTED = re.compile(
    r"not (reported|done|tested|analy[sz]ed|sampled|measured)|miss(ed|ing)"
    r"|equivocal|indeterminate|inconclusive|invalid"
)
_MOST_VALUES = 50


class _Vocabulary(NamedTuple):
    meaning: str  # of yes
    yes: re.Pattern[str]  # values that say so themselves, whatever the column is called
    no: re.Pattern[str]
    # Of the column's name, in turn; any other name is taken at its keyword's word.
    same: re.Pattern[str]  # whole names under which 1 and TRUE mean yes
    opposite: re.Pattern[str]  # whole names under which they mean no
    unclear: re.Pattern[str]  # parts of names that could mean either


_VOCABULARIES = {
    "event": _Vocabulary(
        "an event",
        yes=re.compile(r"event|dead|died|death|deceased|fail(ed|ure)?|observed|uncensored|exact"),
        no=re.compile(r"(right[- ])?cens(or(ed)?)?|alive|living|survived|lost|suspended|no event"),
        same=re.compile(r"(un|non|not) ?censored"),
        opposite=re.compile(
            r"(is )?((right ?)?censored|cnsr|zensiert|alive|survived|suspended)( ?\d| flag)?"
        ),
        unclear=re.compile(
            r"\b(cen|cens\w*|cnsr\w*|alive|surviv(ed|or)|lost|ltfu|withdr\w+|free|not?)\b"
        ),
    ),
    "positive": _Vocabulary(
        "a positive test",
        yes=re.compile(r"\+(ve)?|p|(sero-? ?)?pos(\.|iti(f|v[eoa]?))?|reactive|infected|detected"),
        no=re.compile(
            r"-(ve)?|(sero-? ?)?n[eé]g(\.|ati(f|v[eoa]?))?|no[nt][- ]?reactive|uninfected"
            r"|(not |un)detected"
        ),
        same=re.compile(r"(sero)?pos(itives?)?"),
        opposite=re.compile(r"(is )?(sero)?neg(atives?)?"),
        unclear=re.compile(r"\b(cen|cens\w*|(sero)?neg\w*|free|not?|non|un\w+ed)\b"),
    ),
    "below": _Vocabulary(
        "a non-detect",
        yes=re.compile(
            r"(<=?|≤) ?(lo[dqr]|lloq|m?dl|[rq]l)?|n[./]?d\.?|uj?|bdl|blq|bql|lod|lt|less than|below"
            r"|non-? ?detect(ed)?|not detected|undetected|(left[- ])?censored|not present"
            r"|(present )?below (the )?(\w+ ){0,2}(limit|lo[dqr]|detection)( of \w+)?"
        ),
        no=re.compile(r"=|j|d|detect(ed)?|estimated|uncensored|observed"),
        same=re.compile(
            r"(.* )?(below|under|less|lt|undetected|(not?|non) ?(detect|quantif)\w*)( .*)?"
        ),
        opposite=re.compile(
            r"(.* )?(det|detect(ed|s|able)?|quantifi(ed|able)|measured|uncensored|observed)( flag)?"
            r"|(above|gt) .*"
        ),
        unclear=re.compile(
            r"^d \w|detect|quantif|\b(not?|non)\b|^(status|event|lo[dq]|m?dl|limit)$"
        ),
    ),
}


class Flags(NamedTuple):
    yes: NDArray[np.bool_]
    reading: str  # for the summary
    doubt: str  # to warn of, if any


def read_flags(name: str, cells: Cells, kind: str, marked: tuple[str, ...] = ()) -> Flags:
    """`kind` is the keyword that named the column, and `marked` any values that mean yes."""
    texts, first_rows, codes = distinct_texts(cells)
    words, keys = _VOCABULARIES[kind], [_key(text) for text in texts]

    def refuse(index: int, problem: str) -> RowError:
        shown = repr(texts[index][:40]) if texts[index] else "nothing"
        return RowError(int(first_rows[index]), f"has {shown} in {name!r}, {problem}")

    def ask(index: int, problem: str) -> RowError:
        examples = " or ".join(
            f'{kind}="{name}={text}"' for text in sorted(filter(None, texts))[:3]
        )
        counted = "if it counts them, pass tested= too, or else " * (kind == "positive")
        if kind == "event" and "3" in keys and set(keys) <= _CODES:
            counted = "if these are R's four codes, pass time2= too, or else "
        remedy = f"{counted}say which values mean {words.meaning}, as in {examples}"
        return refuse(index, f"{problem}; {remedy}")

    if len(texts) > _MOST_VALUES:
        raise refuse(_MOST_VALUES, f"which has too many different values for {kind}=; name a flag")
    said = [_said(key, words) for key in keys]
    truths = {k: bool(_TRUE.fullmatch(key)) for k, key in enumerate(keys) if _is_truth(key)}
    blanks = [k for k, key in enumerate(keys) if said[k] is None and is_blank(key)]
    # Laboratories flag only the non-detects. Beside both TRUE and FALSE, a blank is neither.
    if blanks and (kind != "below" or len(set(truths.values())) > 1):
        raise refuse(
            blanks[0], f"so it is unknown whether it is {words.meaning}; fill or remove it"
        )
    if marked:
        wanted = {_key(value) for value in marked}
        if not wanted & set(keys):
            raise ask(0, f"and no row has {listing(marked)}")
        said = [key in wanted for key in keys]
    else:
        for k in (k for k in range(len(keys)) if said[k] is None and k not in (*truths, *blanks)):
            raise ask(k, f"which may or may not mean {words.meaning}")
        same = words.same.fullmatch(called := spelled(name))
        opposite = not same and bool(words.opposite.fullmatch(called))
        if truths and not (same or opposite) and words.unclear.search(called):
            raise ask(next(iter(truths)), "a name that is used in both senses")
        for k, truth in truths.items():
            said[k] = truth != opposite
        if blanks and any(said[k] is False for k in truths):
            raise ask(blanks[0], f"which may or may not mean {words.meaning}")
    meant = listing(sorted(text or " " for text, yes in zip(texts, said, strict=True) if yes))
    reading = f"{words.meaning} where {name!r} is {meant}"
    reading = reading if meant else f"none is {words.meaning}"
    doubt = ""
    if len(blanks) == len(keys):
        doubt = (
            f"{name!r} is blank in every row, so it marks no non-detect; if there are any, pass "
            "the column that marks them as below="
        )
    elif marked and kind == "positive":
        odd = [
            t
            for t, k, yes in zip(texts, keys, said, strict=True)
            if not yes and (_said(k, words) or _UNREPORTED.fullmatch(k))
        ]
        doubt = (
            f"{listing(odd)} in {name!r} is read as negative; list it in positive= if it is not"
            * bool(odd)
        )
    return Flags(np.array(said, bool)[codes], reading, doubt)


def read_status_codes(name: str, cells: Cells) -> NDArray[np.intp]:
    """Those of R's `Surv(time, time2, status, type = "interval")`."""
    texts, first_rows, codes = distinct_texts(cells)
    for text, row in zip(texts, first_rows.tolist(), strict=True):
        if _key(text) not in _CODES:
            problem = "but with time2= it must be 0 (after), 1 (at), 2 (before) or 3 (between)"
            raise RowError(
                row, f"has {repr(text[:40]) if text else 'nothing'} in {name!r}, {problem}"
            )
    return np.array([int(_key(text)) for text in texts])[codes]


def are_unreported(cells: Cells, kind: str) -> NDArray[np.bool_]:
    """Whether each flag is blank, or says that there is no result."""
    texts, _, codes = distinct_texts(cells)
    keys, words = map(_key, texts), _VOCABULARIES[kind]
    said = [_UNREPORTED.fullmatch(k) or (_said(k, words) is None and is_blank(k)) for k in keys]
    return np.array([*map(bool, said)])[codes]


def is_non_detect(text: str) -> bool:
    """Whether a cell is a word such as "ND"."""
    return bool(_VOCABULARIES["below"].yes.fullmatch(_key(text)))


def flag_kinds(cells: Cells) -> set[str]:
    """The keywords whose own words a column holds; "truth" for yes and no; "code" for 1 and 2."""
    keys = {_key(text) for text in distinct_texts(cells[:10_000])[0][: _MOST_VALUES + 1]}
    keys = {key for key in keys if key == "-" or not is_blank(key) or key == "censored"}
    kinds = {
        kind
        for kind, words in _VOCABULARIES.items()
        if len(keys) < 10 and any(words.yes.fullmatch(key) and len(key) > 1 for key in keys)
    }
    if 0 < len(keys) < 10 and ("<" in keys or ("u" in keys and keys <= {"u", "j", "=", "-"})):
        kinds.add("below")
    if any(re.search(r"not reported|above .*limit", key) for key in keys):
        kinds.add("below")
    if "censored" in keys and not keys & {"detect", "detected"}:  # more often right than left
        kinds.add("event")
    # F and M, or N and S, are no answers.
    if keys and all(map(_is_truth, keys)) and keys != {"f"}:
        kinds.add("truth")
    return kinds | ({"code"} if keys and keys <= _CODES else set())


def _key(text: str) -> str:
    return re.sub(r"^(\d)[.,]0+$", r"\1", tidy(text))


def _is_truth(key: str) -> bool:
    return bool(_TRUE.fullmatch(key) or _FALSE.fullmatch(key))


def _said(key: str, words: _Vocabulary) -> bool | None:
    return True if words.yes.fullmatch(key) else False if words.no.fullmatch(key) else None
