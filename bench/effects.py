"""The accuracy and speed of `fit_effects`: python -m bench.effects [PART ...].

The parts are real, cox, coverage, speed and memory. The first needs the reference folder, and the
speed is compared with R's icenReg if Rscript can load it.
"""

import subprocess
import sys
import warnings
from itertools import product

import numpy as np

import icejax as ice
from bench.cohorts import BASELINES, EFFECTS, cohort
from bench.harness import best_time, r_can_load, reference_table, run_r

MODELS = ("ph", "po", "aft")
REAL = {"cosmesis": "treatment", "mice": "group", "diabetes": "gender"}


def real() -> None:
    print("data | model | coefficient (error) | the peer's | gap, in its errors | ratio of errors")
    peers = reference_table("reference/effects.csv")
    for name, model, baseline, theirs, error, _ in [] if peers is None else peers.tolist():
        if baseline in ("steps", "loglogistic"):
            rows = reference_table(f"data/{name}.csv")
            fit = ice.fit_effects(
                ice.Intervals(rows["left"], rows["right"]), rows[REAL[name]], model
            )
            (ours,), (own,) = fit.coefficients, fit.standard_errors
            cells = f"{ours:.3f} ({own:.3f})", f"{theirs:.3f} ({error:.3f})"
            print(
                name, model, *cells, f"{(ours - theirs) / error:.2f} | {own / error:.2f}", sep=" | "
            )


def cox(samples: int = 20) -> None:
    import pandas as pd
    from lifelines import CoxPHFitter

    gaps = []
    for scheme, baseline, seed in product(("right", "exact"), BASELINES, range(samples)):
        data, x, _ = cohort(2000, "ph", scheme, baseline, 3, seed)
        frame = pd.DataFrame(x).assign(time=data.left, event=np.isfinite(data.right))
        peer = CoxPHFitter().fit(frame, "time", "event")
        gaps += [*((ice.fit_effects(data, x).coefficients - peer.params_) / peer.standard_errors_)]
    sizes = np.abs(gaps)
    print(
        f"{len(sizes)} coefficients against Cox's, in standard errors: root mean square "
        f"{np.sqrt(np.mean(sizes**2)):.3f}, largest {sizes.max():.3f}, "
        f"{np.sum(sizes > 0.1)} over 0.1"
    )


def coverage(samples: int = 300) -> None:
    """Samples take the three baselines in turn."""
    print("model | rows | bias, in errors | limits cover | failed")
    for model, scheme in product(MODELS, ("visits", "status", "entry")):
        z, failed = [], 0
        for seed in range(samples):
            baseline, entry = list(BASELINES)[seed % 3], scheme == "entry"
            data, x, _ = cohort(300, model, "right" if entry else scheme, baseline, 2, seed, entry)
            fit = ice.fit_effects(data, x, model)
            failed += not fit.converged
            z.append([fit.coefficients - EFFECTS[:2], fit.standard_errors])
        misses, errors = np.swapaxes(z, 0, 1)
        cells = misses.mean(0) / errors.mean(0), np.mean(np.abs(misses) < 1.96 * errors, axis=0)
        figures = (", ".join(f"{value:.2f}" for value in cell) for cell in cells)
        print(model, scheme, *figures, failed, sep=" | ", flush=True)


def speed() -> None:
    for n, model in [*product((300, 10_000), MODELS), (100_000, "ph"), (1_000_000, "ph")]:
        data, x, _ = cohort(n, model, p=5)
        seconds = best_time(lambda: ice.fit_effects(data, x, model), 1 if n > 10_000 else 3)  # noqa: B023
        print(f"{n:,} rows, 5 covariates, {model}: {seconds:.2f} s", flush=True)
    if r_can_load("icenReg"):
        data, x, _ = cohort(10_000, p=5)
        code = "say(seconds(function() icenReg::ic_sp(cbind(l, r) ~ ., d, bs_samples = 100), 1))"
        (seconds,) = run_r(code, l=data.left, r=data.right, **dict(zip("abcef", x.T, strict=True)))
        print(f"ic_sp on the 10,000 rows, with 100 resamples: {seconds:.1f} s")


def memory() -> None:
    program = (
        "import resource, icejax as ice; from bench.cohorts import cohort\n"
        "ice.fit_effects(*cohort(1_000_000, p=5)[:2])\n"
        "print(f'a million rows: {resource.getrusage(0).ru_maxrss / 1024:,.0f} MB at the peak')"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (real, cox, coverage, speed, memory)}
    for name in sys.argv[1:] or parts:
        parts[name]()
