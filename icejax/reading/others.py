"""Further columns of a table that has been read: groups, strata and covariates."""

import re
from contextlib import suppress

import numpy as np

from icejax.data.columns import Floats
from icejax.errors import DataError
from icejax.reading.table import Table, distinct_texts
from icejax.reading.written import Written, settle_marks

_MISSING = re.compile(r"#?N/?A|NaN|<NA>|NULL|\.", re.IGNORECASE)
_TYPED_NUMBER = re.compile(r"(-?\d+\.\d+)e0")  # as `as_text` writes a workbook's


def labels_in(table: Table, index: int, missing: bool = False) -> np.ndarray:
    """A column as text. With `missing`, NA and its like are blank and not labels."""
    texts, _, codes = distinct_texts(table.column(index))
    texts = [typed[1] if (typed := _TYPED_NUMBER.fullmatch(text)) else text for text in texts]
    texts = [text.replace('""', '"') for text in texts]
    return np.array(["" if missing and _MISSING.fullmatch(t) else t for t in texts], object)[codes]


def numbers_in(table: Table, index: int, decimal: str | None) -> Floats | None:
    """A column as numbers, with NaN for a blank; None if it holds text."""
    written = None
    with suppress(DataError):
        written = Written(table.names[index], table.column(index), "ends")
    if written is None or not written.holds_a_number:
        return None
    settle_marks([written], decimal, table.delimiter)
    return written.numbers()
