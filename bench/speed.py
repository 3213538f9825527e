"""The engine's speed, as ratios measured in one run: python -m bench.speed [SECTION ...].

The sections are sweep, floors, automatic, bands, rows, solvers and memory. R's ICE and icenReg are
timed beside us if Rscript can load them. Everything runs unchanged on whatever devices JAX sees.
"""

import os
import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import icejax as ice
from bench import numpy_sweep
from bench.floor import floor
from bench.harness import best_time, in_units, r_can_load, reference_table, run_r
from bench.real_data import real_samples
from bench.workloads import SWEPT, around_its_own
from icejax.core.precision import precision

BANDWIDTHS, REPLICATES = np.geomspace(0.5, 2, 32), 1000
AS_IN_R = {"grid": 200, "support": (-np.inf, np.inf), "tol": 1e-7}


def report(name: str, seconds: float, **against: float | None) -> None:
    """One line: our time, and how many times as long each other way takes."""
    ratios = (f"{other} {t / seconds:,.2f}x".replace("_", " ") for other, t in against.items() if t)
    print(f"{name:52}{in_units(seconds)} {', '.join(ratios)}", flush=True)


def hemophilia() -> ice.Intervals:
    """The data of the 2005 paper, or without it a simulated set of its size and kind."""
    if (rows := reference_table("data/hemophilia.csv")) is not None:
        return ice.Intervals(rows["left"], rows["right"])
    data = ice.simulate(stats.beta(6, 3, loc=1, scale=15), 96, scheme="visits", gap=2.5)
    return ice.Intervals(np.floor(data.left).clip(1), np.ceil(data.right).clip(max=16))


def r_seconds(package: str, call: str, data: ice.Intervals, repeats: int = 3) -> float | None:
    if not r_can_load(package):
        return None
    code = f"library({package}); I <- as.matrix(d); say(seconds(function() {call}, {repeats}))"
    return run_r(code, left=data.left, right=data.right)[0]


def in_new_process(code: str) -> float:
    """Run code after `from bench.speed import *`, and return the number that it prints."""
    command = [sys.executable, "-c", f"from bench.speed import *\n{code}"]
    environment = {**os.environ, "ICEJAX_NO_CACHE": "1"}
    return float(
        subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout
    )


def time_per_fit(**options: object) -> float:
    data = hemophilia()
    seconds = best_time(
        lambda: ice.sweep(data, BANDWIDTHS, REPLICATES, progress=False, **options), 5
    )
    return seconds / len(BANDWIDTHS) / REPLICATES


def sweep() -> None:
    data, times = hemophilia(), {}
    for degree, function, steps in ((0, "ickde", 19), (1, "icllde", 31)):
        ours = ice.sweep(data, BANDWIDTHS, 128, degree=degree, **AS_IN_R)

        def in_numpy(count: int = REPLICATES, nodes=ours.grid, degree=degree) -> np.ndarray:
            return numpy_sweep.sweep(data, BANDWIDTHS, count, nodes, degree, AS_IN_R["tol"])

        np.testing.assert_allclose(in_numpy(128), ours.replicates, atol=1e-5)
        times[degree] = time_per_fit(degree=degree, **AS_IN_R)
        call = f"{function}(I, h = 1, m = 200, n.iterations = {steps})"
        others = {
            "NumPy": best_time(in_numpy, 2) / len(BANDWIDTHS) / REPLICATES,
            function: r_seconds("ICE", call, data),
        }
        report(f"sweep of 32 x 1,000, degree {degree}, a fit", times[degree], **others)
    default = time_per_fit()
    report(f"  with default options ({default / times[1]:.2f} of degree 1)", default)
    report(
        "  degree 0 in float32", time_per_fit(degree=0, **AS_IN_R | {"tol": 1e-5}, dtype="float32")
    )
    if jax.default_backend() == "cpu" and hasattr(os, "sched_setaffinity"):
        pin = "os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])\n"
        alone = in_new_process(pin + "print(time_per_fit(degree=0, **AS_IN_R))")
        report(f"  degree 0 on one core ({alone / times[0]:.2f} of all cores)", alone)


def floors() -> None:
    work = {
        f"degree {degree}": (hemophilia(), BANDWIDTHS, REPLICATES, AS_IN_R | {"degree": degree})
        for degree in (0, 1)
    }
    if reference_table("data/hemophilia.csv") is not None:
        samples = real_samples(reference_table)
        work |= {name: (samples[name], around_its_own(samples[name]), 500, {}) for name in SWEPT}
    for name, (data, bandwidths, count, options) in work.items():
        run = partial(ice.sweep, data, bandwidths, count, progress=False, **options)
        maps, least = floor(run)
        each = best_time(run) / len(bandwidths) / count
        report(f"{name}: the products of {maps:.1f} maps", least, the_sweep=each)


def automatic() -> None:
    data = hemophilia()
    bickde = r_seconds("ICE", "capture.output(bickde(I))", data)
    report("fit with the automatic bandwidth", best_time(lambda: ice.fit(data), 5), bickde=bickde)


def bands() -> None:
    """A new fit each time, because a fit keeps what its first band worked out."""
    here = reference_table("data/hemophilia.csv") is not None
    samples = real_samples(reference_table) if here else {"hemophilia": hemophilia()}
    for name in ("hemophilia", "cosmesis", "rubella", "diabetes", "income_brackets"):
        if (data := samples.get(name)) is None:
            continue
        for label, estimate in {
            "fit": partial(ice.fit, data),
            "fit, bandwidth given": partial(ice.fit, data, ice.fit(data).bandwidth),
            "fit_hazard": partial(ice.fit_hazard, data),
        }.items():
            x = np.linspace(*estimate().ppf([0.1, 0.8]), 200)
            both = best_time(lambda estimate=estimate, x=x: estimate().band("pdf", x), 5)
            report(f"{name}: {label}", best_time(estimate, 5), with_a_band=both)


def visits(n: int) -> ice.Intervals:
    return ice.simulate(stats.weibull_min(1.75, scale=3), n, scheme="visits", gap=1)


def rows() -> None:
    def seconds(data: ice.Intervals, bandwidth: object = 0.3) -> float:
        return best_time(lambda: ice.fit(ice.Intervals(data.left, data.right), bandwidth), 2)

    data = visits(10**6)
    million = seconds(data)
    report("a million distinct rows", million, ic_np=r_seconds("icenReg", "ic_np(I)", data, 1))
    report("  with the automatic bandwidth", seconds(data, "auto"))
    more = seconds(visits(10**7))
    report(f"ten million rows ({more / million:.1f} of one million)", more)


def solvers() -> None:
    data = ice.simulate(stats.gamma(3), 10_000, scheme="current_status")
    auto, hybrid = (best_time(lambda s=s: ice.fit(data, 0.5, solver=s)) for s in ("auto", "hybrid"))
    report("10,000 current-status rows, solver='auto'", auto, hybrid=hybrid)
    for n in (100, 10_000):
        data = visits(n)
        with precision():

            def loss(left: jax.Array, right: jax.Array, h: float) -> jax.Array:
                return ice.solve(
                    left, right, h, jnp.linspace(0, 20, 200), bounded=(True, False)
                ).cdf(3.0)

            inputs = jnp.asarray(data.left), jnp.asarray(data.right), 0.5
            value, gradient = (
                best_time(lambda f=f, inputs=inputs: jax.block_until_ready(f(*inputs)), 20)
                for f in (jax.jit(loss), jax.jit(jax.grad(loss, (0, 1, 2))))
            )
        report(f"solve on {n:,} rows", value, its_gradient=gradient)


def memory() -> None:
    peak = "; print(next(s for s in open('/proc/self/status') if 'VmHWM' in s).split()[1])"
    sweep = "ice.sweep(hemophilia(), BANDWIDTHS, 31_250, statistic=lambda x, f: f.max(), "
    sweep += "degree=0, progress=False, **AS_IN_R)"
    many = "ice.fit_many([visits(100)] * {}, 0.3, progress=False)"
    for name, code in {
        "a million rows": "ice.fit(visits(10**6), 0.3)",
        "100,000 fits": sweep.replace("31_250", "3_125"),
        "a million fits": sweep,
        "1,000 data sets": many.format(1_000),
        "10,000 data sets": many.format(10_000),
    }.items():
        if sys.platform == "linux":
            print(
                f"peak memory of {name:37}{in_new_process(code + peak) / 1024:8.0f} MB", flush=True
            )


if __name__ == "__main__":
    print(f"{jax.device_count()} {jax.default_backend()} device(s), {os.cpu_count()} cores")
    if reference_table("data/hemophilia.csv") is None:
        print("Simulated data stands in for the hemophilia data; set ICEJAX_REFERENCE_DIR for it.")
    for section in (sweep, floors, automatic, bands, rows, solvers, memory):
        if section.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            section()
