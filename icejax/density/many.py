"""`fit_many`: many data sets at once."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple, Protocol, TypeVar, overload, runtime_checkable

import jax
import numpy as np

from icejax.data.columns import as_column
from icejax.data.intervals import Intervals, require_intervals
from icejax.density.fit import fit_options, fitting
from icejax.density.fits import FitMapping, Fits, FitSequence
from icejax.density.options import Options, check_mean
from icejax.density.result import Fit
from icejax.engine.checkpoint import CheckpointPath, Tracking, tracked
from icejax.engine.chunks import in_ranges
from icejax.engine.devices import Devices
from icejax.engine.eager import eager
from icejax.engine.progress import Progress, progress_bar
from icejax.engine.tasks import Task, run
from icejax.engine.together import run_together
from icejax.errors import check_bandwidth, keeping_warnings

F = TypeVar("F", bound=Fits)

_ROUND = 256  # data sets for each process of a cluster, after which they pool what they have


@runtime_checkable
class Labelled(Protocol):
    """A mapping, or a pandas Series, whose positions must not be taken for its labels."""

    def items(self) -> Iterable[tuple[Any, Intervals]]: ...


class _Outcome(NamedTuple):
    fit: Fit | None
    messages: tuple[str, ...]


@overload
def fit_many(
    datasets: Labelled,
    bandwidth: float | str = ...,
    *,
    progress: Progress = ...,
    checkpoint: CheckpointPath = ...,
    **options: Any,
) -> FitMapping: ...
@overload
def fit_many(
    datasets: Iterable[Intervals],
    bandwidth: float | str = ...,
    *,
    progress: Progress = ...,
    checkpoint: CheckpointPath = ...,
    **options: Any,
) -> FitSequence: ...
@eager
def fit_many(
    datasets: Labelled | Iterable[Intervals],
    bandwidth: float | str = "auto",
    *,
    progress: Progress = "auto",
    checkpoint: CheckpointPath = None,
    **options: Any,
) -> Fits:
    """`fit` each of many data sets, side by side on every device and host.

    They may differ in size and range, and each chooses its own smoothing. One that is refused or
    does not converge costs the others nothing, and a single warning names them all.

    Args:
        datasets: A sequence, mapping or Series of `Intervals`. The result is indexed likewise.
        bandwidth: One for them all, or `"auto"`.
        progress: Whether to show a progress bar; `"auto"` shows one on long runs.
        checkpoint: A file that keeps finished work. The same call takes up where it stopped.
        options: Those of `fit`. `mean` may hold one value for each data set, in order or by label,
            with a blank where it is unknown.

    Example:
        >>> import icejax as ice
        >>> counts = {"north": [30, 50, 80, 40], "south": [60, 70, 50, 20]}
        >>> tables = {k: ice.Intervals.from_bins([0, 1, 2, 4, 8], c) for k, c in counts.items()}
        >>> fits = ice.fit_many(tables, 0.5)
        >>> print(f"{fits['north'].median():.1f} {fits['south'].median():.1f}")
        2.4 1.5
    """
    means = options.pop("mean", None)
    settings, h = fit_options(**options), check_bandwidth(bandwidth)
    labelled = by_label(datasets)
    known = _means(means, list(labelled))
    each = [replace(settings, mean=mean) for mean in known]
    kind = FitMapping if isinstance(datasets, Labelled) else FitSequence
    call = {"function": "fit_many", "data": list(labelled.values()), "bandwidth": h}
    with tracked(progress, checkpoint, call | {"options": settings, "mean": known}) as tracking:
        return fit_labelled(kind, labelled, h, each, tracking)


def fit_labelled(
    kind: type[F],
    datasets: dict[Hashable, Intervals],
    bandwidth: float | None,
    options: list[Options],
    tracking: Tracking,
    in_turn: bool = False,
) -> F:
    """`fit_many`, with its arguments checked. A few are quicker `in_turn`, which compiles less."""
    rows = list(datasets.values())
    if in_turn:
        outcomes = [
            run(_outcome(d, bandwidth, each, keep_errors=True))
            for d, each in zip(rows, options, strict=True)
        ]
    else:
        outcomes = _fit_each(rows, bandwidth, options, tracking)
    fits, messages = zip(*outcomes, strict=True)
    result = kind(tuple(datasets), fits, messages)
    result._warn()
    return result


def by_label(datasets: Any) -> dict[Hashable, Intervals]:
    if isinstance(datasets, Intervals | str) or not isinstance(datasets, Iterable):
        raise TypeError(
            f"datasets must be a list or a dict of Intervals, not {type(datasets).__name__}; "
            "for one data set, use ice.fit"
        )
    labelled: dict[Hashable, Intervals] = {}
    for label, data in datasets.items() if isinstance(datasets, Labelled) else enumerate(datasets):
        if label in labelled:
            raise ValueError(f"two data sets have the label {label!r}; give each its own")
        if isinstance(data, tuple):
            raise TypeError(
                f"datasets[{label!r}] must be an Intervals, not a tuple; from a groupby, pass "
                "{name: ice.Intervals.from_frame(rows) for name, rows in groups}"
            )
        labelled[label] = require_intervals(data, f"datasets[{label!r}]", delays=True)
    if not labelled:
        raise ValueError("datasets is empty; pass at least one Intervals")
    return labelled


def _means(means: Any, labels: list[Hashable]) -> list[float | None]:
    if not isinstance(means, Labelled) and np.ndim(means) == 0:
        return [check_mean(means)] * len(labels)
    if isinstance(means, Labelled):
        by_label = dict(means.items())
        for label in (label for label in labels if label not in by_label):
            raise ValueError(
                f"mean has no value for the label {label!r}; give it None if that is unknown, "
                "or pass a list in the order of the data sets"
            )
        means = [by_label[label] for label in labels]
    column = as_column("mean", means)
    if len(column) != len(labels):
        raise ValueError(
            f"mean has {len(column):,} values for {len(labels):,} data sets; give one for each"
        )
    pairs = zip(labels, column.tolist(), strict=True)
    return [None if np.isnan(mean) else check_mean(mean, f"mean[{k!r}]") for k, mean in pairs]


def _fit_each(
    datasets: list[Intervals], bandwidth: float | None, options: list[Options], tracking: Tracking
) -> list[_Outcome]:
    found = {lanes.start: outcome for lanes, outcome in tracking.finished()}
    left = [k for k in range(len(datasets)) if k not in found]
    with progress_bar(len(datasets), tracking.progress, len(found)) as bar:
        for k, (fit, messages) in _as_they_end(
            left, lambda k: _outcome(datasets[k], bandwidth, options[k])
        ):
            found[k] = fit, messages
            tracking.keep(range(k, k + 1), found[k])
            bar.update()
    return [
        _holding(_Outcome(*found[k]), data, replace(options[k], init=None))
        for k, data in enumerate(datasets)
    ]


def _as_they_end(
    wanted: list[int], task: Callable[[int], Task[_Outcome]]
) -> Iterator[tuple[int, _Outcome]]:
    """The processes of a cluster deal the data sets out among themselves.

    The fits lack their rows and options, which every process has. A user's kernel may not pickle.
    """
    devices = Devices.in_use()

    def solved(some: list[int]) -> Iterator[tuple[int, _Outcome]]:
        for place, outcome in run_together(map(task, some), devices.of_this_process()):
            yield some[place], _holding(outcome, None, None)

    if not devices.are_shared():
        yield from solved(wanted)
        return
    for places in in_ranges(len(wanted), _ROUND * jax.process_count()):
        mine = [wanted[k] for k in places[jax.process_index() :: jax.process_count()]]
        yield from chain.from_iterable(devices.gather(list(solved(mine))))


def _holding(outcome: _Outcome, data: Any, options: Any) -> _Outcome:
    return outcome._replace(fit=outcome.fit and replace(outcome.fit, data=data, _options=options))


def _outcome(
    data: Intervals, bandwidth: float | None, options: Options, keep_errors: bool = False
) -> Task[_Outcome]:
    with keeping_warnings() as messages:
        try:
            fit = yield from fitting(data, bandwidth, options, keep_errors)
        except ValueError as refusal:
            return _Outcome(None, (str(refusal),))
    return _Outcome(fit, tuple(messages))
