"""A table with a row for each visit, as one with a row for each subject."""

from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from icejax.errors import DataError, RowError
from icejax.reading.numerals import is_blank
from icejax.reading.table import Cells, Rows, Table, distinct_texts


class Subjects(NamedTuple):
    visits: Table
    labels: np.ndarray  # of each visit: whole numbers if they all are, so that 10 comes after 9
    codes: Rows  # each visit's subject, in sorted order
    first: Rows  # each subject's first row

    @staticmethod
    def of(visits: Table, column: int) -> "Subjects":
        texts, first, codes = distinct_texts(visits.column(column))
        if blank := [k for k, text in enumerate(texts) if text in ("", "NA", "NaN", "nan")]:
            problem = f"has no subject in {visits.names[column]!r}; give one on every row"
            raise RowError(int(first[blank[0]]), problem)
        labels = np.array(texts)
        with suppress(ValueError, OverflowError):
            if np.array_equal((numbers := labels.astype(np.int64)).astype(str), labels):
                labels = numbers
        order = np.argsort(labels)
        return Subjects(visits, labels[codes], np.argsort(order)[codes], first[order])

    def table(self) -> Table:
        column = cache(lambda k: self.shared(self.visits.column(k), repr(self.visits.names[k])))
        return Table(
            self.visits.names,
            np.arange(len(self.first)),
            lambda k, rows: column(k)[rows],
            lambda row: self.visits.place(self.first[row]),
            self.visits.delimiter,
        )

    def shared(self, cells: Any, name: str) -> Cells:
        """Each subject's one value, which may be blank at some of the visits."""
        texts, _, values = distinct_texts(cells)
        filled = np.flatnonzero(~np.array([is_blank(text) for text in texts])[values])
        rows = self.first.copy()
        rows[self.codes[filled]] = filled
        if len(differs := filled[values[filled] != values[rows][self.codes[filled]]]):
            raise DataError(
                f"{self.visits.place(differs[0])} has another value in {name} than a later row of "
                f"the subject {self.labels[differs[0]].item()!r}; a subject can have only one, so "
                "keep that of the first visit"
            )
        return cells[rows]
