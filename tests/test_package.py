"""The layers, the public names, and what importing does."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import icejax as ice

SOURCE = Path(ice.__file__).parent
LAYERS = [
    {"errors", "results", "snapshot"},
    {"core", "data"},
    {"plotting"},
    {"runtime"},
    {"density"},
    {"classical", "hazard", "joint", "regression"},
    {"uncertainty"},
    {"cli"},
]
DEPTH = {package: depth for depth, layer in enumerate(LAYERS) for package in layer}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


@pytest.mark.parametrize(
    "package", sorted(path.parent.name for path in SOURCE.glob("*/__init__.py"))
)
def test_a_package_imports_only_from_those_above_it(package):
    for path in (SOURCE / package).rglob("*.py"):
        for name in imported(path):
            top, other, *_ = [*name.split("."), package]
            assert not name.startswith("jax._src")
            assert top != "jax" or package not in ("data", "plotting"), path
            # Intervals.plot reaches down for its picture when it is called.
            if top == "icejax" and (path.name, name) != (
                "intervals.py",
                "icejax.plotting.intervals",
            ):
                assert other == package or DEPTH[other] < DEPTH[package], f"{path} imports {name}"


def test_the_public_names_are_the_promised_ones():
    promised = (
        "ConvergenceWarning DataError Fit Intervals Kernel Solution bootstrap diagnose fit "
        "fit_hazard fit_intensity fit_joint msle npmle read regress select_bandwidth simulate smle "
        "solve sweep"
    )
    assert " ".join(sorted(ice.__all__)) == promised
    assert all(getattr(ice, name).__name__ == name for name in ice.__all__)
    assert ice.core.__all__ == ["density_map", "fixed_point", "spectral_radius"]


def test_importing_and_fitting_change_no_jax_setting_and_need_no_extra():
    program = """
import sys, jax
before = dict(jax.config.values)
import icejax as ice
from icejax import *
ice.fit(ice.Intervals([0, 1], [2, 3]), 1.0, degree=0)
assert {name: jax.config.values[name] for name in before} == before
assert not {"matplotlib", "pandas", "openpyxl"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
