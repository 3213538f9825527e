import os
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import settings

import icejax as ice

os.environ.setdefault("MPLBACKEND", "Agg")
jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real data sets and other programs' results, which is not in the repository."""
    beside = Path(__file__).resolve().parents[2] / "shared"
    for folder in (os.environ.get("ICEJAX_REFERENCE_DIR"), beside):
        if folder and (Path(folder) / "reference").is_dir():
            return Path(folder)
    reason = "no reference data: set ICEJAX_REFERENCE_DIR to the folder that holds it"
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def table(shared):
    """Read a CSV file of that folder, such as table("data/cosmesis.csv"), as a record array."""
    return lambda name: np.genfromtxt(
        shared / name, delimiter=",", names=True, dtype=None, encoding="utf-8"
    )


@pytest.fixture(scope="session")
def hemophilia(table):
    rows = table("data/hemophilia.csv")
    return ice.Intervals(rows["left"], rows["right"])


@pytest.fixture
def x64():
    with jax.enable_x64():
        yield
