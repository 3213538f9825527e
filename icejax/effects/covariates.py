"""From the covariates that a user has, to columns of numbers, with a name for each."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from icejax.data.columns import Floats, as_column, refuse_rows
from icejax.data.levels import as_labels, as_levels, declared_order, is_blank, named, plain_label
from icejax.engine.memory import require_memory
from icejax.errors import DataError, warn
from icejax.storage import Stored

MOST_COVARIATES = 200


@dataclass(frozen=True, eq=False)
class Coding(Stored):
    """By column: None for numbers, or the levels, of which all but the first get an indicator."""

    columns: dict[str, tuple[Hashable, ...] | None]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(
            each
            for name, levels in self.columns.items()
            for each in ([name] if levels is None else [f"{name}={level}" for level in levels[1:]])
        )

    @property
    def contrasts(self) -> list[str]:
        """The names, with the level that each indicator is against."""
        levels = (self.columns[owner] for owner in self.owners)
        pairs = zip(self.names, levels, strict=True)
        return [name if each is None else f"{name} vs {each[0]}" for name, each in pairs]

    @property
    def owners(self) -> list[str]:
        """The column that each coefficient belongs to."""
        pairs = self.columns.items()
        return [name for name, levels in pairs for _ in ([0] if levels is None else levels[1:])]

    def of_subject(self, covariates: Any) -> tuple[dict[str, Any], Floats]:
        """One subject's values by column, and as numbers (p,)."""
        values, numbers = _subject_values(covariates, list(self.columns)), list[float]()
        for name, levels in self.columns.items():
            # A level such as one of pandas' intervals may be given as it is printed.
            value = {str(level): level for level in levels or ()}.get(
                str(values[name]), values[name]
            )
            if levels is None:
                numbers.append(_subject_number(name, value))
            elif is_blank(value) or value not in levels:
                raise DataError(
                    f"covariate {name!r} is {value!r}, a level that the fit did not see; "
                    f"use one of {named(levels)}"
                )
            else:
                numbers += [float(value == level) for level in levels[1:]]
        return values, np.array(numbers)


def encode(covariates: Any, used: NDArray[np.bool_]) -> tuple[Coding, Floats]:
    """The numbers (rows, p) of the `used` rows."""
    columns, levels, count = dict[str, Any](), dict[str, Any](), 0
    for name, given in _columns(covariates).items():
        levels[name], columns[name] = _encoded(f"covariate {name!r}", given, used)
        count += 1 if levels[name] is None else len(levels[name]) - 1
        if count > MOST_COVARIATES:
            raise DataError(_too_many(name, levels[name]))
    require_memory(32 * count * int(used.sum()), "use fewer covariates, or fewer rows")
    blocks = [
        column[:, None] if each is None else column[:, None] == np.arange(1, len(each))
        for column, each in zip(columns.values(), levels.values(), strict=True)
    ]
    return Coding(levels), np.hstack(blocks, dtype=float)


def require_one_index(columns: dict[str, Any]) -> None:
    """Rows are matched by position, so pandas columns in different orders would be mixed up."""
    indexes = {name: c.index for name, c in columns.items() if getattr(c, "iloc", None) is not None}
    for (name, index), (other, next_index) in pairwise(indexes.items()):
        reordered = len(index) == len(next_index) and not index.equals(next_index)
        if reordered and index.isin(next_index).all():
            raise DataError(
                f"{name} and {other} have their rows in different orders, by their indexes; rows "
                "are matched by position, so take all from one frame, in the order of the data"
            )


def _columns(covariates: Any) -> dict[str, Any]:
    pairs: list[tuple[Any, Any]]
    if isinstance(covariates, Mapping):
        pairs = list(covariates.items())
        require_one_index({f"covariate {name!r}": column for name, column in pairs})
    elif (names := _field_names(covariates)) is not None:
        pairs = [(name, covariates[name]) for name in names]
    elif len(shape := _shape(covariates)) == 1:
        pairs = [(getattr(covariates, "name", None) or "x", covariates)]
    elif len(shape) == 2 and shape[1] <= MOST_COVARIATES:
        # As objects, or a list of rows with some text in it would become all text.
        table = np.asanyarray(covariates, object if isinstance(covariates, list | tuple) else None)
        pairs = [(f"x{k}", column) for k, column in enumerate(table.T)]
    elif len(shape) == 2:
        raise DataError(f"{_too_many('', None)}; an array has one row for each row of the data")
    else:
        raise TypeError(
            "covariates must be an array of shape (n,) or (n, p), a dict of columns or a data "
            f"frame, not {f'of shape {shape}' if shape else repr(covariates)}"
        )
    columns = {str(name): column for name, column in pairs}
    if len(columns) < len(pairs):
        every = [str(name) for name, _ in pairs]
        twice = next(name for name in columns if every.count(name) > 1)
        raise DataError(f"two covariates are called {twice!r}; rename or remove one")
    if not columns:
        raise DataError("there are no covariates; for one curve, use ice.fit or ice.fit_hazard")
    return columns


def _shape(values: Any) -> tuple[int, ...]:
    return np.shape(np.array(values, object) if isinstance(values, list | tuple) else values)


def _field_names(table: Any) -> list[Any] | None:
    """Of a data frame or a record array."""
    names = getattr(table, "columns", None)
    names = getattr(getattr(table, "dtype", None), "names", None) if names is None else names
    return None if names is None else list(names)


def _encoded(name: str, given: Any, used: NDArray[np.bool_]) -> tuple[Any, np.ndarray]:
    """None and the numbers, or the levels and each row's place among them."""
    column, order = as_labels(name, given, len(used)), declared_order(given)
    if order is None and column.dtype.kind in "mM":
        raise DataError(f"{name} holds dates or durations; convert them to numbers, such as years")
    if order is None and _holds_numbers(column):
        numbers = as_column(name, column)
        problem = f"has no finite value in {name}; fill it in, or remove the row"
        refuse_rows(used & ~np.isfinite(numbers), problem)
        return None, numbers[used]
    if order is None:
        _refuse_numbers_with_text(name, column[used])
    values, codes = as_levels(name, column, len(used), used).in_order(order)
    if len(values) == 1:
        raise DataError(f"{name} is {values[0]!r} in every row, so it has no effect; leave it out")
    return tuple(values), codes


def _holds_numbers(column: np.ndarray) -> bool:
    if column.dtype.kind != "O":
        return column.dtype.kind in "biufc"
    return all(isinstance(value, Number | np.bool_) or is_blank(value) for value in column)


def _refuse_numbers_with_text(name: str, column: np.ndarray) -> None:
    """One "n/a" makes a reader take a column of numbers for text, with a level for each."""
    numerals, words = 0, []
    for value in {*column.tolist()}:
        try:
            numerals += np.isfinite(float(value))
        except (TypeError, ValueError):
            words += [] if is_blank(value) else [str(value)]
    if words and numerals > max(10, 4 * len(words)):
        raise DataError(
            f"{name} holds numbers, but also {named(sorted(words))}; correct or remove those rows, "
            "or make the column categorical if each value is a level"
        )
    if 10 < numerals <= MOST_COVARIATES and not words:
        warn(f"{name} holds numbers as text, so each is a level; convert it if they are amounts")


def _too_many(name: str, levels: tuple[Hashable, ...] | None) -> str:
    limit = f"at most {MOST_COVARIATES} coefficients can be fitted"
    if levels is None:
        return f"there are too many covariates: {limit}"
    return (
        f"covariate {name!r} has {len(levels):,} levels, such as {levels[0]!r}, and {limit}; "
        "if it holds numbers, convert it, and otherwise merge its levels"
    )


def _subject_values(covariates: Any, names: list[str]) -> dict[str, Any]:
    fields = _field_names(covariates)
    given = {str(name): covariates[name] for name in fields or ()}
    if isinstance(covariates, tuple) and set(names) <= set(getattr(covariates, "_fields", ())):
        given = {name: getattr(covariates, name) for name in names}
    elif fields is None:
        with suppress(AttributeError):  # a dict, or one row of a pandas frame
            given = {str(name): value for name, value in covariates.items()}
    if not given and not isinstance(covariates, Mapping):
        values = np.array(covariates, object).ravel()
        if len(values) != len(names):
            raise DataError(
                f"a subject has one value for each of {named(names)}, but {len(values):,} were "
                "given; pass a dict by name, and call at once for each subject"
            )
        given = dict(zip(names, values, strict=True))
    for name in names:
        if name not in given:
            raise DataError(f"the subject has no covariate {name!r}; give each of {named(names)}")
        if (size := np.size(given[name])) != 1:
            raise DataError(
                f"covariate {name!r} has {size:,} values, but at describes one subject; "
                "call it once for each"
            )
    return {name: plain_label(np.array(given[name], object).item()) for name in names}


def _subject_number(name: str, value: Any) -> float:
    with suppress(TypeError, ValueError):
        if np.isfinite(number := float(value)):
            return number
    raise DataError(f"covariate {name!r} must be a finite number, as in the fit, not {value!r}")
