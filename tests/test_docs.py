"""The manual's examples run, its links lead somewhere, and its API page is current."""

import json
import re
import sys
from pathlib import Path
from types import ModuleType

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest

from docs.build import api_page

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def text(name):
    return PAGES[name].read_text(encoding="utf-8")


@pytest.mark.parametrize("name", [name for name in PAGES if "```python\n" in text(name)])
@pytest.mark.slow
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # A module of its own, where pickle can find the classes that an example defines.
    monkeypatch.setitem(sys.modules, "example", ModuleType("example"))
    names = vars(sys.modules["example"])
    for example in re.findall(r"(?s)```python\n(.*?)```", text(name)):
        exec(compile(example, name, "exec"), names)
    plt.close("all")
    assert "ice" in names


@pytest.mark.parametrize("name", PAGES)
def test_the_links_lead_somewhere(name):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text(name)):
        target = PAGES[name].parent / (file or name)
        assert target.exists()
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_the_api_page_is_current():
    assert text("api.md") == api_page(), "run make docs"


def recipe(source):
    """The code that defines the loss, up to where the optimiser starts."""
    if source == "page":
        examples = re.findall(r"(?s)```python\n(.*?)```", text("differentiable.md"))
        (code,) = (example for example in examples if "def loss" in example)
    else:
        cells = json.loads((ROOT / "notebooks/5_differentiable_layer.ipynb").read_bytes())["cells"]
        _, *sources = ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
        code = "\n".join(sources)
    return code.partition("\noptimiser")[0]


@pytest.mark.parametrize(
    ("source", "covariates", "point", "truth"),
    [("page", "dose", 0.3, 0.6), ("notebook", "covariates", [0.2, -0.1], [0.5, -0.3])],
)
@pytest.mark.slow
def test_the_recipes_differentiate_open_rows(source, covariates, point, truth, x64):
    names = {}
    exec(recipe(source), names)
    assert np.isinf(names["right"]).mean() > 0.1
    both, point, step = jax.jit(jax.value_and_grad(names["loss"])), np.array(point), 1e-4
    slope = (both(np.array(point + step))[0] - both(np.array(point - step))[0]) / (2 * step)
    assert float(both(point)[1].sum()) == pytest.approx(float(slope), rel=1e-3)

    grid, h = names["grid"], names["bandwidth"]
    ends = np.array([names["left"], names["right"]]) / np.exp(np.dot(names[covariates], truth))
    assert grid[1] - grid[0] <= h / 5
    assert grid[-1] >= ends[np.isfinite(ends)].max() + 4 * h


def test_no_entry_of_the_api_page_is_empty():
    assert not re.findall(r"(?m)^- `[^`]*`: *$", text("api.md"))


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_can_be_read_without_running_and_run_without_extras(path):
    cells = [cell for cell in json.loads(path.read_bytes())["cells"] if cell["cell_type"] == "code"]
    code = "\n".join("".join(cell["source"]) for cell in cells)
    imported = set(re.findall(r"(?m)^(?:import|from) (\w+)", code)) - sys.stdlib_module_names
    (installed,) = re.findall("%pip install.*", "".join(cells[0]["source"]))
    assert imported <= {"icejax", "jax", "numpy", "optax", "scipy", *installed.split()}
    assert "formula=" not in code or "formulaic" in installed
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert not any(output.get("name") == "stderr" for output in outputs)  # it would hold paths
