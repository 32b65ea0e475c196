import gc

import hypothesis
import jax
import pytest

import jaxpso
from jaxpso import cli
from jaxpso.xla import kernel

jax.config.update("jax_enable_x64", True)
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
hypothesis.settings.load_profile("seeded")

_compiled = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, seconds, **_: _compiled.append(event) if event.endswith("backend_compile_duration") else None
)


def pytest_addoption(parser):
    parser.addoption("--methods", help="of the tests that take every method, run only these; separated by commas")
    parser.addoption("--kernel", choices=["true", "false"], help="the `kernel=` of the contract's searches")


@pytest.hookimpl(tryfirst=True)  # xdist reads the groups in its own
def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.get_closest_marker("xdist_group") is None:  # one worker takes a file, whose tests share programs
            item.add_marker(pytest.mark.xdist_group(f"{item.path.parent.name}.{item.path.stem}"))
    items.sort(key=lambda item: item.path.name != "test_hosts.py")  # it sleeps, so it goes while other jobs have work
    if chosen := config.getoption("methods"):
        others = jaxpso.METHODS.keys() - chosen.split(",")
        items[:] = [
            item
            for item in items
            if getattr(item, "callspec", None) is None or item.callspec.params.get("name") not in others
        ]


@pytest.fixture
def compilations():
    """A list that grows by one for each program that XLA compiles."""
    _compiled.clear()
    return _compiled


@pytest.fixture
def in_float32(tmp_path, monkeypatch):
    """An empty folder, and JAX's default float32 on every thread."""
    monkeypatch.chdir(tmp_path)
    jax.config.update("jax_enable_x64", False)
    yield
    jax.config.update("jax_enable_x64", True)


@pytest.fixture
def as_a_user(in_float32):
    """The same, and `quick_compiles` leaves XLA's optimiser on."""


@pytest.fixture
def young_garbage():
    """`gc.collect` looks only at what the test makes. The rest would take it seconds."""
    gc.freeze()
    yield
    gc.unfreeze()


@pytest.fixture(autouse=True)
def quick_compiles(request, monkeypatch):
    """The other tests are of a program's logic, and save the time of LLVM's optimiser."""
    quick = "as_a_user" not in request.fixturenames and request.node.get_closest_marker("optimised") is None
    jax.config.update("jax_disable_most_optimizations", quick)
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", str(quick))  # it changes last bits, so all processes share it
    if quick:
        monkeypatch.setattr(kernel, "QUICK_COMPILE", {})


@pytest.fixture(autouse=True)
def private_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    monkeypatch.setattr(cli, "_keep_compiled_programs", lambda: None)  # it would set a global for the other tests
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(
        "import math\ndef bowl(x):\n    return ((x - 1) ** 2).sum()\ndef broken(x):\n    return math.sin(x[99])\n"
    )

    def run(line, status=0):
        with jax.enable_x64(False):
            code = cli.main(line.split())
        printed = capsys.readouterr()
        assert code == status, printed.err
        return printed.out if status == 0 else printed.err

    return run
