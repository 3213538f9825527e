"""What each command does. Each returns its exit status."""

import os
from argparse import Namespace
from collections.abc import Sequence

import numpy as np

import icejax as ice
from icejax.cli.arguments import FROM_JACOBIAN
from icejax.cli.inputs import Inputs, mean_column
from icejax.cli.interrupts import held_back
from icejax.cli.outputs import (
    as_csv,
    as_rows,
    chi_squared_lines,
    deliver,
    save_picture,
    say,
    summary_of,
)
from icejax.errors import check_count
from icejax.plotting.axes import plain
from icejax.reading.table import naming_lines
from icejax.writing import replacing

_SWEEP_FORMAT = 1
_NEEDED = {"fit": ("compare", "npmle"), "effects": ("fit_effects",), "sweep": ("sweep",)}


def fit(arguments: Namespace) -> int:
    arguments.limits_asked = arguments.bands is not None
    if arguments.bands is FROM_JACOBIAN:
        arguments.bands = None
    if arguments.families and arguments.estimator == "steps":
        raise ValueError("--families needs a smooth curve; leave out --estimator steps")
    if arguments.bands:
        check_count("--bands", arguments.bands, 2)
    inputs = _begin(arguments, by=[arguments.by], mean=[mean_column(arguments)])
    from icejax.cli.fitting import fit_all

    return fit_all(inputs, arguments)


def effects(arguments: Namespace) -> int:
    names, formula = [*arguments.covariates], arguments.formula
    if formula is not None:
        from icejax.effects.formula import columns_in

        with held_back():
            names = columns_in(formula, names or None)
    elif not names:
        raise ValueError("name the covariates with --covariates, or give a --formula")
    names += [name for name in arguments.categorical if name not in names]
    flag = "covariates" if formula is None else "formula"
    inputs = _begin(arguments, **{flag: names}, strata=[arguments.strata])
    with naming_lines(inputs.reading.table):
        covariates = {
            name: inputs.levels(name) if name in arguments.categorical else inputs.covariate(name)
            for name in names
        }
        options = {name: vars(arguments)[name] for name in ("formula", "missing", "bandwidth")}
        options["strata"] = arguments.strata and inputs.labels(arguments.strata, missing=True)
        result = ice.fit_effects(inputs.data, covariates, arguments.model, **options)
    say(summary_of(result), arguments)
    tables = {"coefficients": result._table(0.95)}
    if result.converged:
        tables |= {"tests": result._tests(), "check": result._checked}
        say(f"\nWhether each term has an effect\n{chi_squared_lines(tables['tests'])}", arguments)
        say(f"\nWhether it changes with time\n{chi_squared_lines(tables['check'])}", arguments)
    ax = result.plot() if arguments.plot else None
    if ax is not None and arguments.xlabel:
        ax.set_xlabel(plain(arguments.xlabel))
    summary = {"model": result.model, "read_as": inputs.data.reading, "n": result.data.n}
    summary |= {"converged": result.converged, "log_likelihood": result.log_likelihood}
    summary |= {"dropped": result.dropped} | {k: as_rows(each) for k, each in tables.items()}
    deliver(arguments, [as_csv(tables["coefficients"])], ax, summary)
    return 0 if result.converged else 1


def sweep(arguments: Namespace) -> int:
    if arguments.output == "-":
        raise ValueError("a sweep is a file of arrays; give --output a name such as sweep.npz")
    inputs = _begin(arguments, mean=[mean_column(arguments)])
    from icejax.cli.estimates import options_of

    bandwidths, options = np.geomspace(*arguments.bandwidths), options_of(arguments)
    options |= {name: vars(arguments)[name] for name in ("estimator", "seed", "checkpoint")}
    if (mean := inputs.means()[None]) is not None:
        options["mean"] = mean
    result = ice.sweep(inputs.data, bandwidths, arguments.replicates, **options)
    print(summary_of(result))
    names: tuple[str, ...] = (
        "grid",
        "bandwidths",
        "density",
        "tail_mass",
        "replicates",
        "converged",
    )
    names += ("hazard",) * (arguments.estimator == "hazard")
    with replacing(arguments.output) as file:
        np.savez(file, format=_SWEEP_FORMAT, **{name: getattr(result, name) for name in names})
    for draw, name in ((result.plot, arguments.plot), (result.plot_features, arguments.features)):
        if name:
            (ax := draw()).set_xlabel(plain(inputs.axis))
            save_picture(ax, name)
    return 0 if result.converged.all() else 1


def _begin(arguments: Namespace, **columns: Sequence[str | None]) -> Inputs:
    inputs = Inputs(arguments, **columns)
    with held_back():  # a file that cannot be read has not waited for JAX
        set_up_cache(not arguments.no_cache)
        for name in _NEEDED[arguments.command]:
            getattr(ice, name)
    return inputs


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
