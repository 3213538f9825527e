"""Rebuild api.md from the docstrings, and the README's picture: python -m docs.build."""

import inspect
import re
import textwrap
from importlib import import_module
from pathlib import Path

import icejax as ice

HERE = Path(__file__).parent
PACKAGES = (
    "data",
    "reading",
    "density",
    "results",
    "core",
    "classical",
    "hazard",
    "joint",
    "regression",
    "groups",
    "effects",
)


def signature(name: str, function: object) -> str:
    """The call, without annotations."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def markdown(docstring: str) -> str:
    """Turn the sections of a docstring into lists and code."""
    blocks = []
    for block in re.split(r"\n\n(?=\S)", docstring):
        title, _, body = block.partition("\n")
        body = textwrap.dedent(body)
        if title in ("Args:", "Attributes:"):
            blocks.append(f"{title}\n\n" + re.sub(r"(?m)^(\w[\w, ]*):", r"- `\1`:", body))
        elif title == "Example:":
            blocks.append(f"```pycon\n{body}\n```")
        else:
            blocks.append(f"{title} {body}" if title == "Returns:" else block)
    return "\n\n".join(blocks)


def describe(name: str, thing: object, seen: set) -> list[str]:
    """A function or class, followed by the class that it returns if that is new."""
    seen.add(thing)
    parts = [f"## {name}"]
    if not inspect.isclass(thing) or thing in (ice.Intervals, ice.Kernel):
        call = textwrap.fill(signature(name, thing), 96, subsequent_indent="    ")
        parts.append(f"```text\n{call}\n```")
    parts.append(markdown(inspect.getdoc(thing)))
    if inspect.isclass(thing):
        return parts + members(thing)
    returned = thing.__annotations__.get("return")
    returned = vars(import_module(thing.__module__)).get(returned, returned)
    if inspect.isclass(returned) and returned not in seen and hasattr(returned, "_summary"):
        parts += describe(returned.__name__, returned, seen)
    return parts


def members(cls: type) -> list[str]:
    """Each public method and property, except those that `Fit` documents."""
    lines, shared = [], cls is not ice.Fit and getattr(cls, "rvs", None) is ice.Fit.rvs
    for name, member in inspect.getmembers(cls):
        inherited = shared and getattr(ice.Fit, name, None) is member
        routine = inspect.isfunction(member) or inspect.ismethod(member)
        if not name.startswith("_") and not inherited and (routine or isinstance(member, property)):
            label = signature(name, member) if routine else name
            text = textwrap.indent(markdown(inspect.getdoc(member) or ""), "  ").strip()
            lines.append(f"- `{label}`: {text}")
    if not shared:
        return ["\n".join(lines)] if lines else []
    lacking = "" if hasattr(cls, "band") else ", but not `band`, `table` or `describe`"
    return [f"It has the distribution methods of [Fit](#fit){lacking}.", "\n".join(lines)]


def api_page() -> str:
    public = {f"ice.{name}": getattr(ice, name) for name in ice.__all__}
    public |= {f"icejax.core.{name}": getattr(ice.core, name) for name in ice.core.__all__}
    order = {package: k for k, package in enumerate(PACKAGES)}
    parts, seen = ["# API reference", "Built from the docstrings by `make docs`."], set()
    for name in sorted(public, key=lambda n: order.get(public[n].__module__.split(".")[1], 99)):
        if public[name] not in seen:
            parts += describe(name, public[name], seen)
    return "\n\n".join(parts).replace("(#fit)", "(#icefit)") + "\n"


def draw_picture() -> None:
    import matplotlib.pyplot as plt

    from bench.scenarios import SCENARIOS

    scenario = SCENARIOS["three modes, visits"]
    data, x = scenario.sample(0), scenario.points()
    figure, (rows, curve) = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
    data.plot(rows).set(title="600 events, each between two visits", xlabel="time")
    ice.fit(data).plot(curve, band=True, label="estimate, 95% band")
    curve.plot(x, scenario.truth.pdf(x), "k--", linewidth=1, label="truth")
    curve.set(title="ice.fit(data).plot(band=True)", xlabel="time")
    curve.legend(frameon=False, fontsize="small")
    for ax in (rows, curve):
        ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(HERE / "overview.png", dpi=130)


if __name__ == "__main__":
    (HERE / "api.md").write_text(api_page(), encoding="utf-8")
    draw_picture()
