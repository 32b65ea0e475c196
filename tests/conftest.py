import hypothesis
import jax
import pytest

import jaxpso

jax.config.update("jax_enable_x64", True)
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
hypothesis.settings.load_profile("seeded")

_compiled = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, seconds, **_: _compiled.append(event) if event.endswith("backend_compile_duration") else None
)


def pytest_addoption(parser):
    parser.addoption("--methods", help="of the tests that take every method, run only these; separated by commas")


def pytest_collection_modifyitems(config, items):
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
def as_a_user(tmp_path, monkeypatch):
    """An empty folder, and JAX's default float32 on every thread."""
    monkeypatch.chdir(tmp_path)
    jax.config.update("jax_enable_x64", False)
    yield
    jax.config.update("jax_enable_x64", True)


@pytest.fixture
def quick_compiles():
    """For tests of a program's logic alone, which would spend most of their time in the optimiser."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture(autouse=True)
def private_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))
