"""The layers: imports point downwards, and the tests mirror the folders."""

import ast
import graphlib
import re

from support import ROOT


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
