"""The examples and the manual's code run, and imports point downwards."""

import ast
import graphlib
import inspect
import re
import runpy
import typing
from pathlib import Path

import jax
import numpy as np
import pytest
from support import ROOT

import jaxpso

OUTCOMES = {
    "fit_ode": lambda found: np.allclose(jax.tree.leaves(found["result"].x), jax.tree.leaves(found["truth"]), rtol=0.1),
    "many_fits": lambda found: np.mean(found["errors"] < 0.05) > 0.99,
    "pressure_vessel": lambda found: 6059.71 < found["best"].fun < 6059.72 and found["best"].success,
    "controller": lambda found: np.cos(found["angles"][-10:]).min() > 0.98,
    "sweep": lambda found: 10 * found["medians"].min() < found["medians"].max(),
    "evosax_baseline": lambda found: found["results"].medians()[0, 1] < 1e-6,
    "choose_features": lambda found: found["accuracy"] > 0.9 and found["result"].x.sum() <= 6,
    "tune_model": lambda found: found["accuracy"] > 0.95 and found["result"].fun < 0.025,
    # The least volume times stress is 400, at a depth of 2 m.
    "two_bar_truss": lambda found: 3.999 < found["values"][0, 0] < 4.1 and found["values"][:, 1].max() <= 100.001,
    "train_policy": lambda found: np.mean(found["trials"][:, -1] > 0.95) > 0.8,
    "track_target": lambda found: 30 * found["fresh_misses"].mean() < found["stale_misses"].mean(),
    "learn_penalty": lambda found: found["path"][-1][1] < 1.15 * found["errors"].min() < 0.1 * found["path"][0][1],
    "own_method": lambda found: np.median(found["result"].fun) < 1e-6,
}


HEAVY = {"many_fits", "sweep", "fit_ode", "train_policy"}  # these run for longer than they compile


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(path.stem, marks=[pytest.mark.optimised] * (path.stem in HEAVY))
        for path in sorted(ROOT.glob("examples/*.py"))
    ],
)
def test_example(name, as_a_user):
    assert OUTCOMES[name](runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__"))
    assert Path(f"{name}.png").stat().st_size > 5000


def code_of(page):
    return re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=lambda page: page.name)
def test_the_manuals_code_runs(page, as_a_user, capsys):
    namespace = {"__name__": "manual"}
    for block in code_of(page):
        exec(block, namespace)
    assert capsys.readouterr().out


def test_the_manuals_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))]
    assert links and not [link for page, link in links if not (page.parent / link).exists()]


def test_every_export_is_in_the_manual():
    text = "".join((ROOT / "docs" / name).read_text("utf-8") for name in ("api.md", "methods.md"))
    exports = [*jaxpso.__all__, *jaxpso.problems.__all__, *jaxpso.studies.__all__]
    assert not [name for name in exports if not re.search(rf"`(\w+\.)*{name}\b", text)]
    assert all(getattr(jaxpso, name) is factory for name, factory in jaxpso.METHODS.items())


@pytest.mark.parametrize("name", jaxpso.METHODS | jaxpso.PARETO_METHODS)
def test_help_gives_a_methods_rule_settings_and_source(name):
    factory = getattr(jaxpso, name)
    text, parameters = factory.__doc__, inspect.signature(factory).parameters
    assert ("v = " in text or "update rule" in text) and "Source: " in text
    assert not [one for one in parameters if not re.search(rf"\b{one}\b", text + jaxpso.SwarmMethod.__doc__)]
    assert not [one.name for one in parameters.values() if one.annotation is typing.Any]


def test_no_method_mentions_the_compiler():
    assert not [path.name for path in ROOT.glob("jaxpso/methods/*.py") if "xla" in path.read_text("utf-8").lower()]


def imports_of_modules():
    paths = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in ROOT.glob("jaxpso/*/**/*.py")}
    paths = {name.removesuffix(".__init__"): path for name, path in paths.items()}
    return {
        name: {
            f"{node.module}.{one.name}" if f"{node.module}.{one.name}" in paths else node.module
            for node in ast.walk(ast.parse(path.read_text("utf-8")))
            if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxpso.")
            for one in node.names
        }
        for name, path in paths.items()
    }


def test_imports_point_down_the_layers_and_make_no_circle():
    layers = "xla", "cuda", "base", "space", "objective", "core", "parts", "methods problems", "runtime", "driver"
    height = {name: level for level, names in enumerate([*layers, "studies", "cli"]) for name in names.split()}
    imports = imports_of_modules()
    folders = {(name.split(".")[1], other.split(".")[1]) for name, others in imports.items() for other in others}
    assert len(folders) > 40 and not [
        pair for pair in folders if len(set(pair)) > 1 and height[pair[0]] <= height[pair[1]]
    ]
    graphlib.TopologicalSorter(imports).prepare()  # it raises with the circle


def test_tests_lie_in_the_same_folders_as_the_code_and_the_quick_tier_touches_each():
    code, tests = ({path.parent.name for path in ROOT.glob(f"{top}/*/*.py")} for top in ("jaxpso", "tests"))
    assert code == tests == set(re.findall(r"^tests/(\w+)(?:/|$)", (ROOT / "tests/quick.txt").read_text(), re.M))
