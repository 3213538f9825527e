"""One number as people write it, and what its points and commas mean."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from icejax.errors import RowError

LONGEST_NUMERAL = 1000  # characters; a longer cell is not looked into

_LOOKALIKES = {
    **{code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)},  # full-width forms
    **dict.fromkeys([*range(0x2010, 0x2016), 0x2212, 0xFE63], "-"),
    **dict.fromkeys([0x200B, 0x200E, 0x200F, 0xFEFF], ""),
    **{0x2019: "'", 0x301C: "~", 0x223C: "~", 0xB5: "u", 0x3BC: "u", 0x221E: "inf"},
    **{0x2266: "≤", 0x2A7D: "≤", 0x2267: "≥", 0x2A7E: "≥"},
}
_BLANK = re.compile(
    r"|#?n[./]?a\.?|<na>|-?nan|nat|null|\(null\)|none|nil|missing|open|censored|\\n|\.|-{1,3}|\?"
)
_GROUPED = {
    # Groups of two are the Indian style, as in 1,00,000.
    mark: re.compile(rf"[1-9]\d{{0,2}}(?:(?:[{mark}]\d{{3}})+|(?:[{mark}]\d\d)+[{mark}]\d{{3}})")
    for mark in ".,"
}


def tidy(text: str) -> str:
    """Lower case, with single spaces, and ASCII in place of the signs that look like it."""
    return " ".join(text[: 2 * LONGEST_NUMERAL].translate(_LOOKALIKES).lower().split())


def is_blank(text: str) -> bool:
    """Whether a cell is one of the usual spellings of a missing value."""
    return bool(_BLANK.fullmatch(tidy(text)))


class Numeral(NamedTuple):
    """A number whose points and commas are not yet interpreted."""

    digits: str  # or "inf"
    negative: bool = False
    power: int = 0  # of ten
    settled: bool = False  # its point or comma is decimal, whatever the other cells use

    def decimal_marks(self) -> str:
        """Those of "." and "," with which the digits make a number."""
        return "".join(mark for mark in ".," if self._plain(mark) is not None)

    def value(self, decimal: str) -> float | None:
        """The number, or None if it is not one with this decimal mark."""
        if (digits := self._plain(decimal)) is None:
            return None
        size = float(digits if digits == "inf" else f"{digits}e{self.power}")
        return -size if self.negative else size

    def _plain(self, decimal: str) -> str | None:
        if self.settled and self.digits.count(".") + self.digits.count(",") == 1:
            return self.digits.replace(",", ".")
        if self.digits == "inf" or self.digits.isdigit():
            return self.digits
        whole, _, fraction = self.digits.partition(decimal)
        if _GROUPED[separator := "," if decimal == "." else "."].fullmatch(whole):
            whole = whole.replace(separator, "")
        return f"{whole}.{fraction}" if (whole + fraction).isdigit() else None


class Sighting(NamedTuple):
    """A numeral and the cell that it stands in."""

    numeral: Numeral
    row: int
    cell: str
    column: str


def shown_mark(sightings: Sequence[Sighting]) -> str | None:
    """The decimal mark that some numeral of a column leaves no doubt about."""
    proof: dict[str, Sighting] = {}
    for seen in sightings:
        if len(marks := seen.numeral.decimal_marks()) == 1:
            proof.setdefault(marks, seen)
    if len(proof) == 2:
        first, second = proof.values()
        raise RowError(
            second.row,
            f"has {second.cell!r} in {second.column!r}, whose decimal mark differs from that of "
            f"{first.cell!r}; write the whole column one way",
        )
    return next(iter(proof), None)


def presumed_mark(sightings: Sequence[Sighting], delimiter: str, are_counts: bool) -> str:
    """The decimal mark for a column like 1,234, where no cell of the table shows it."""
    doubtful = [s for s in sightings if len({s.numeral.value(mark) for mark in ".,"} - {None}) == 2]
    if not doubtful:
        return "."
    marks = {seen.numeral.digits[-4] for seen in doubtful}
    has_integers = any(seen.numeral.digits.isdigit() for seen in sightings)
    # 7.000 is probably seven thousand if it is beside a plain 5, or in a label such as <7.000.
    looks_grouped = any(
        seen.numeral.digits.endswith("000")
        and (has_integers or seen.cell.lstrip("-") != seen.numeral.digits)
        for seen in doubtful
    )
    if marks == {","}:
        in_dollars = any(sign in seen.cell for seen in doubtful for sign in "$£")
        if delimiter == "," or are_counts or looks_grouped or in_dollars:
            return "."
    elif marks == {"."}:
        in_euros = any("€" in seen.cell for seen in doubtful)
        if delimiter == ";" and (in_euros or ((are_counts or looks_grouped) and has_integers)):
            return ","
        if delimiter != ";" and not looks_grouped and not (are_counts and has_integers):
            return "."
    numeral, row, cell, column = doubtful[0]
    raise RowError(
        row,
        f"has {cell!r} in {column!r}, which could mean {numeral.value('.'):g} or "
        f'{numeral.value(","):g}; pass decimal="." for the first or decimal="," for the second',
    )
