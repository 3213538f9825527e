"""Timing, running R, and finding the real data sets."""

import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np


def best_time(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of a few runs in seconds, after one run to compile and warm up."""
    work()
    return min(time_once(work) for _ in range(repeats))


def time_once(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def in_units(seconds: float) -> str:
    unit, factor = ("us", 1e6) if seconds < 1e-3 else ("ms", 1e3) if seconds < 1 else ("s", 1)
    return f"{seconds * factor:8.1f} {unit:3}"


def r_can_load(package: str) -> bool:
    command = ["Rscript", "-e", f"library({package})"]
    found = shutil.which("Rscript") is not None
    return found and subprocess.run(command, capture_output=True).returncode == 0


def run_r(code: str, **columns: np.ndarray) -> list[float]:
    """Run R code on a data frame `d` of these columns, and return the numbers it passes to `say`.

    The code may call `seconds(function() ..., repeats)` for the shortest of several runs.
    """
    with tempfile.TemporaryDirectory() as folder:
        table = np.column_stack(list(columns.values()))
        np.savetxt(
            Path(folder, "d.csv"), table, "%.17g", ",", header=",".join(columns), comments=""
        )
        Path(folder, "run.R").write_text(
            'd <- read.csv("d.csv", colClasses = "numeric")\n'
            'say <- function(x) cat(sprintf("%.17g\\n", x), file = "said", append = TRUE)\n'
            "seconds <- function(f, repeats = 3) min(replicate(repeats, system.time(f())[[3]]))\n"
            + code
        )
        done = subprocess.run(["Rscript", "run.R"], cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"R failed:\n{done.stderr}")
        return [float(word) for word in Path(folder, "said").read_text().split()]


def reference_file(name: str) -> Path | None:
    """A file such as "data/hemophilia.csv" in the folder of reference data, if that is here."""
    beside = Path(__file__).resolve().parents[2] / "shared"
    folders = [
        Path(folder) for folder in (os.environ.get("ICEJAX_REFERENCE_DIR"), beside) if folder
    ]
    return next((folder / name for folder in folders if (folder / name).exists()), None)


def reference_table(name: str) -> np.ndarray | None:
    """That file as a record array."""
    path = reference_file(name)
    return path and np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")
