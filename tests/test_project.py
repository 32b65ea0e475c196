"""The layers, in which imports point downwards; the tests' folders; and what a release declares."""

import ast
import graphlib
import re
import tomllib

import pytest
from support import ROOT

import jaxpso
from jaxpso import kit


def test_no_method_mentions_the_compiler():
    paths = list(ROOT.glob("jaxpso/methods/**/*.py"))
    assert {"methods", "hybrid", "pareto"} <= {path.parent.name for path in paths}
    assert not [path.name for path in paths if "xla" in path.read_text("utf-8").lower()]


def test_only_the_migrations_know_older_formats():
    paths = [path for path in ROOT.glob("jaxpso/**/*.py") if path.parent.name != "migrations"]
    assert len(paths) > 200
    assert not [path.name for path in paths if re.search(r"[Ff]ormats?[ _]\d|[Oo]lder pickle", path.read_text("utf-8"))]


def imports_of_modules():
    paths = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in ROOT.glob("jaxpso/*/**/*.py")}
    paths = {name.removesuffix(".__init__"): path for name, path in paths.items()}
    return {
        name: {
            f"{node.module}.{one.name}" if f"{node.module}.{one.name}" in paths else node.module
            for node in ast.walk(ast.parse(path.read_text("utf-8")))
            if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "jaxpso"
            for one in node.names
            if node.module != "jaxpso" or f"jaxpso.{one.name}" in paths
        }
        for name, path in paths.items()
    }


LAYERS = "xla", "cuda", "base", "space", "objective", "core", "parts", "kit", "methods problems", "runtime", "driver"
HEIGHTS = {name: level for level, names in enumerate([*LAYERS, "studies testing", "cli"]) for name in names.split()}


def test_imports_point_down_the_layers_and_make_no_circle():
    """The migrations stand beside the front ends, which call them."""
    imports = imports_of_modules()
    folders = {(name.split(".")[1], other.split(".")[1]) for name, others in imports.items() for other in others}
    crossings = [pair for pair in folders if len(set(pair)) > 1 and "migrations" not in pair]
    assert len(crossings) > 40
    assert not [pair for pair in crossings if HEIGHTS[pair[0]] <= HEIGHTS[pair[1]]]
    assert {folder for folder, other in folders if other == "migrations"} == {"driver", "studies", "migrations"}
    graphlib.TopologicalSorter(imports).prepare()  # it raises with the circle


@pytest.mark.parametrize("name", ["apso", "rpso", "rsapso", "clpso", "dms_pso"])
def test_the_methods_that_are_the_kits_examples_use_nothing_else(name):
    nodes = list(ast.walk(ast.parse((ROOT / f"jaxpso/methods/{name}.py").read_text("utf-8"))))
    paths = [one.name for node in nodes if isinstance(node, ast.Import) for one in node.names]
    paths += [f"{node.module}.{one.name}" for node in nodes if isinstance(node, ast.ImportFrom) for one in node.names]
    assert {path for path in paths if "jaxpso" in path} <= {"jaxpso.kit", *(f"jaxpso.kit.{one}" for one in kit.__all__)}

    manual = (ROOT / "docs/reference/kit.md").read_text("utf-8")
    owners = {"self": kit.LinkedMethod, "search": kit.Search, "swarm": kit.Swarm, "rows": kit.Rows}
    for node in nodes:
        if isinstance(node, ast.Attribute) and (owner := owners.get(getattr(node.value, "id", None))):
            texts = manual, *(kind.__doc__ for kind in owner.__mro__[:-1])
            is_inherited = owner is kit.Search or hasattr(owner, node.attr)
            assert not is_inherited or any(re.search(rf"\b{node.attr}\b", text or "") for text in texts), node.attr


def test_the_core_names_no_method():
    imports = imports_of_modules()
    core = [name for name in imports if name.split(".")[1] in ("core", "runtime", "driver")]
    assert len(core) > 40
    named = {other for name in core for other in imports[name] if other.startswith("jaxpso.methods.")}
    assert not named


def test_tests_lie_in_the_same_folders_as_the_code_and_the_quick_tier_touches_each():
    code, tests = ({path.parent.name for path in ROOT.glob(f"{top}/*/*.py")} for top in ("jaxpso", "tests"))
    assert code == tests == set(re.findall(r"^tests/(\w+)(?:/|$)", (ROOT / "tests/quick.txt").read_text(), re.M))


def test_the_changelog_begins_with_this_version_and_names_each_once():
    headings = re.findall(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text("utf-8"), re.M)
    versions = [heading.split()[0] for heading in headings]
    assert versions[0] == jaxpso.__version__
    assert versions[0] not in versions[1:]


def test_every_dependency_has_a_lowest_version():
    """CI installs just that one."""
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert len(dependencies) > 10
    assert not [one for one in dependencies if ">=" not in one]
