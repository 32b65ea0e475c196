"""Every test that is written is collected, and asserts something."""

import ast
import collections
import re

import jax
import pytest
from support import ROOT

SOURCES = {
    path: path.read_text("utf-8")
    for path in (*ROOT.glob("tests/**/*.py"), *ROOT.glob("simulator/tests/*.py"))
    if "data" not in path.relative_to(ROOT).parts
}
MENTIONS = collections.Counter(re.findall(r"\w+", "\n".join(SOURCES.values())))


def functions_in(node):
    return [one for one in ast.walk(node) if isinstance(one, ast.FunctionDef | ast.AsyncFunctionDef)]


def is_collected_file(name):
    """A file of cases is named by the test that runs it in a process of its own."""
    return name.startswith("test_") or (name.endswith("_cases.py") and MENTIONS[name.removesuffix(".py")] > 0)


def find_uncollected(file_name, source):
    module = ast.parse(source)
    on_top = {one.name: one for one in module.body if isinstance(one, ast.FunctionDef)}  # the last of a name wins

    def is_lost(function):
        is_on_top = on_top.get(function.name) is function
        if function.name.startswith("test"):
            return not (is_on_top and is_collected_file(file_name))
        is_used = MENTIONS[function.name] > 1 or function.name.startswith("pytest_") or is_fixture(function)
        return is_on_top and not is_used  # such as a test whose name is misspelt

    return [function.name for function in functions_in(module) if is_lost(function)]


def is_fixture(function):
    return any("fixture" in ast.unparse(decorator) for decorator in function.decorator_list)


def asserts(function, helpers):
    """Itself, or through one of the `helpers`, which are names."""
    for node in ast.walk(function):
        if isinstance(node, ast.Assert) and not isinstance(node.test, ast.Constant | ast.Tuple):
            return True
        if isinstance(node, ast.Raise) and "AssertionError" in ast.unparse(node):
            return True
        name = getattr(node, "attr", None) or getattr(node, "id", "")
        if name.startswith("assert") or name in helpers:
            return True
    return False


def find_asserting(source, known):
    functions = functions_in(ast.parse(source))
    while more := {one.name for one in functions if one.name not in known and asserts(one, known)}:
        known = known | more
    return known


SHARED = "tests/support.py", "tests/sequences.py", "tests/cuda/emulation.py", "jaxpso/testing/promises.py"
HELPERS = find_asserting("\n".join((ROOT / path).read_text("utf-8") for path in SHARED), {"raises", "warns"})


def find_idle(source):
    asserting = find_asserting(source, HELPERS)
    names = [one.name for one in functions_in(ast.parse(source))]
    return [name for name in names if name.startswith("test") and name not in asserting]


def test_every_test_is_collected():
    assert len(SOURCES) > 100
    assert not [(path.name, name) for path, text in SOURCES.items() for name in find_uncollected(path.name, text)]


def test_every_test_asserts_something():
    assert not [(path.name, name) for path, text in SOURCES.items() for name in find_idle(text)]


@pytest.mark.parametrize(
    ("file_name", "source"),
    [
        ("test_a.py", "def test_outer():\n    assert x\n    def test_inner():\n        assert y"),
        ("test_a.py", "def test_twice():\n    assert x\ndef test_twice():\n    assert y"),
        ("test_a.py", "class Checks:\n    def test_inside(self):\n        assert x"),
        ("test_a.py", "if x:\n    def test_at_times():\n        assert x"),
        ("test_a.py", "def tset_misspelt():\n    assert x"),
        ("tests_a.py", "def test_elsewhere():\n    assert x"),
    ],
)
def test_a_lost_test_is_found(file_name, source):
    assert len(find_uncollected(file_name, source)) == 1


@pytest.mark.parametrize("body", ["x == 1", "assert True", "assert (x, 'why')", "compute(x)", "np.allclose(x, y)"])
def test_an_idle_test_is_found(body):
    assert find_idle(f"def compute(x):\n    return x\ndef test_idle():\n    {body}") == ["test_idle"]


def test_the_count_of_compilations_sees_one(compilations):
    """Many tests assert that it stays empty."""
    jax.jit(lambda x: x + 1)(1.0)
    assert len(compilations) == 1
