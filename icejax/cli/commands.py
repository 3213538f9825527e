"""What each command does. Each returns its exit status."""

from __future__ import annotations

import sys
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import icejax as ice
from icejax.cli.cache import set_up_cache
from icejax.cli.files import check_destinations, replacing
from icejax.data.intervals import Intervals
from icejax.errors import check_count
from icejax.plotting.axes import plain, pyplot

if TYPE_CHECKING:  # a file that cannot be read is reported without waiting for JAX
    from icejax.density.result import Fit
    from icejax.density.sweep import Sweep
    from icejax.results.bootstrap import Bootstrap

_COLUMNS = ("pdf", "cdf", "hazard")
_PICTURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")
_SWEEP_FORMAT = 1


def fit(arguments: Namespace) -> int:
    to_stdout = arguments.output == "-"
    if arguments.bands:
        check_count("--bands", arguments.bands, 2)
    data = _begin(arguments, None if to_stdout else arguments.output)
    result = ice.fit(data, arguments.bandwidth, **_options(arguments))
    print(result, file=sys.stderr if to_stdout else sys.stdout)
    if not np.isfinite(result.density).all():
        return 1
    bands = ice.bootstrap(result, arguments.bands, seed=arguments.seed) if arguments.bands else None
    if bands is not None and not (arguments.output or arguments.plot):
        lower, upper = bands.band("ppf", 0.5)
        print(f"The median's 95% interval is {lower:.6g} to {upper:.6g}.")
    if arguments.output and not to_stdout:
        with replacing(arguments.output) as file:
            file.write(_table(result, bands).encode())
    if arguments.plot:
        _save_picture(bands or result, arguments)
    if to_stdout:  # last, because a pager can keep it waiting
        sys.stdout.write(_table(result, bands))
    return 0 if result.converged else 1


def sweep(arguments: Namespace) -> int:
    if arguments.output == "-":
        raise ValueError("a sweep is a file of arrays; give --output a name such as sweep.npz")
    data = _begin(arguments, arguments.output)
    bandwidths = np.geomspace(*arguments.bandwidths)
    result = ice.sweep(data, bandwidths, arguments.replicates, **_options(arguments))
    print(result)
    names = ("grid", "bandwidths", "density", "tail_mass", "replicates", "converged")
    with replacing(arguments.output) as file:
        np.savez(file, format=_SWEEP_FORMAT, **{name: getattr(result, name) for name in names})
    if arguments.plot:
        _save_picture(result, arguments)
    return 0 if result.converged.all() else 1


def _begin(arguments: Namespace, output: str | None) -> Intervals:
    """Check everything that can fail quickly, and read the data."""
    check_destinations(arguments.file, output, arguments.plot)
    if arguments.plot:
        if Path(arguments.plot).suffix.lower() not in _PICTURES:
            raise ValueError(f"--plot must end in one of {', '.join(_PICTURES)}")
        pyplot().switch_backend("Agg")
    names = ("left", "right", "weights", "interval", "origin", "n", "decimal", "sheet")
    data = ice.read(
        arguments.file,
        truncation=None if arguments.entry is None else (arguments.entry, None),
        dayfirst=None if arguments.date_order is None else arguments.date_order == "day",
        **{name: getattr(arguments, name) for name in names},
    )
    set_up_cache(not arguments.no_cache)
    return data


def _options(arguments: Namespace) -> dict[str, Any]:
    names = ("degree", "kernel", "scale", "support", "max_steps", "seed")
    return {name: getattr(arguments, name) for name in names}


def _table(result: Fit, bands: Bootstrap | None) -> str:
    # Where nobody survives there is no hazard, and nothing else to tell.
    x = result.grid[result.sf(result.grid) > 0]
    if bands:  # replicates are smoothed less, so theirs die out sooner
        known = np.isfinite(bands._limits("hazard", x, 0.95, simultaneous=False)).all(axis=0)
        x = x[: np.flatnonzero(known)[-1] + 1] if known.any() else x
    columns = {"x": x} | {name: getattr(result, name)(x) for name in _COLUMNS}
    if bands:
        for name in _COLUMNS:
            columns[f"{name}_lower"], columns[f"{name}_upper"] = bands.band(name, x)
    rows = np.column_stack(list(columns.values())).tolist()
    lines = (",".join(repr(value) if value == value else "" for value in row) for row in rows)
    return "\n".join([",".join(columns), *lines, ""])


def _save_picture(result: Fit | Bootstrap | Sweep, arguments: Namespace) -> None:
    ax = result.plot()
    ax.set_xlabel(plain(arguments.interval or ("days" if arguments.origin else "value")))
    with replacing(arguments.plot) as file:
        pyplot().figure(ax.figure).savefig(
            file, format=Path(arguments.plot).suffix[1:].lower(), dpi=200
        )
    pyplot().close(ax.figure)
