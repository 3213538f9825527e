"""What each command does. Each returns its exit status."""

from __future__ import annotations

import os
import sys
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import icejax as ice
from icejax.cli.arguments import FROM_JACOBIAN
from icejax.cli.files import check_destinations
from icejax.data.intervals import Intervals
from icejax.errors import check_count
from icejax.plotting.axes import Axes, plain, pyplot
from icejax.results.wording import located
from icejax.writing import replacing

if TYPE_CHECKING:  # a file that cannot be read is reported without waiting for JAX
    from icejax.density.result import Fit
    from icejax.results.bootstrap import Bootstrap

_COLUMNS = ("pdf", "cdf", "hazard")
_PICTURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")
_SWEEP_FORMAT = 1


def fit(arguments: Namespace) -> int:
    to_stdout, replicates = arguments.output == "-", arguments.bands
    if resampled := replicates not in (None, 0, FROM_JACOBIAN):
        check_count("--bands", replicates, 2)
    data = _begin(arguments, None if to_stdout else arguments.output)
    result = ice.fit(data, arguments.bandwidth, **_options(arguments))
    print(result, file=sys.stderr if to_stdout else sys.stdout)
    if not np.isfinite(result.density).all():
        return 1
    bands = ice.bootstrap(result, replicates, seed=arguments.seed) if resampled else None
    if bands and not (arguments.output or arguments.plot):
        limits = bands.interval(lambda replicate: replicate.median())
        lower, upper = (located(limit, result.grid[[0, -1]]) for limit in limits)
        print(f"From {replicates:,} bootstrap replicates:")
        print(f"The median's 95% interval is {lower} to {upper}.")
    table = _table(result, bands, bool(replicates)) if arguments.output else ""
    if arguments.output and not to_stdout:
        with replacing(arguments.output) as file:
            file.write(table.encode())
    if arguments.plot:
        shaded = result.converged and replicates != 0
        _save_picture(bands.plot() if bands else result.plot(band=shaded), arguments)
    if to_stdout:  # last, because a pager can keep it waiting
        sys.stdout.write(table)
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
        _save_picture(result.plot(), arguments)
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


def set_up_cache(wanted: bool) -> None:
    """Programs are kept as they are for the library, unless the user chose a folder for JAX's."""
    import jax

    from icejax.engine import cache

    if not (wanted and cache.is_wanted()):
        cache.turn_off()
        jax.config.update("jax_enable_compilation_cache", False)
    elif os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        cache.turn_off()
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _options(arguments: Namespace) -> dict[str, Any]:
    names = ("degree", "kernel", "scale", "support", "max_steps", "seed")
    return {name: getattr(arguments, name) for name in names}


def _table(result: Fit, bands: Bootstrap | None, with_limits: bool) -> str:
    x = result._table_points()
    columns = {"x": x} | {name: getattr(result, name)(x) for name in _COLUMNS}
    for name in _COLUMNS if with_limits else ():
        columns[f"{name}_lower"], columns[f"{name}_upper"] = (bands or result).band(name, x)
    rows = np.column_stack(list(columns.values())).tolist()
    lines = (",".join(repr(value) if value == value else "" for value in row) for row in rows)
    return "\n".join([",".join(columns), *lines, ""])


def _save_picture(ax: Axes, arguments: Namespace) -> None:
    ax.set_xlabel(plain(arguments.interval or ("days" if arguments.origin else "value")))
    with replacing(arguments.plot) as file:
        pyplot().figure(ax.figure).savefig(
            file, format=Path(arguments.plot).suffix[1:].lower(), dpi=200
        )
    pyplot().close(ax.figure)
