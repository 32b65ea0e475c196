"""If JAX's inner caches change, a call is slower. It still sees new data, and keeps none of the old."""

import contextlib
import gc
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxpso import Box, Problem
from jaxpso.xla import forgetting, retracing

pytestmark = pytest.mark.usefixtures("young_garbage")


def test_this_jax_takes_the_quick_way():
    assert retracing._try_revisions()


def with_a_cache_moved(monkeypatch):
    monkeypatch.setitem(forgetting._CACHES, "jax._src.elsewhere", "trace")


def with_a_cache_that_we_do_not_know(monkeypatch):
    monkeypatch.delitem(forgetting._CACHES, "jax._src.interpreters.partial_eval")


def with_keys_of_another_form(monkeypatch):
    monkeypatch.setattr(retracing, "forget_traces", lambda _, patience: forgetting.forget_traces(callable, patience))


def with_keys_that_leave_out_our_context(monkeypatch):
    monkeypatch.setattr(retracing, "_revision", lambda _: contextlib.nullcontext())


def with_an_error_after_the_trial(monkeypatch):
    assert retracing._revisions_work()
    with_a_cache_moved(monkeypatch)


@pytest.fixture
def untried():
    retracing._revisions_work.cache_clear()
    yield
    retracing._revisions_work.cache_clear()


def assert_fresh_and_freed(surroundings=contextlib.nullcontext):
    data = {}
    misfit = jax.jit(lambda x: jnp.sum(x - data["centre"]))
    old = []
    for centre in 1.0, 2.0, 3.0:
        data["centre"] = jnp.full(2, centre)
        old.append(weakref.ref(data["centre"]))
        with surroundings():
            problem = Problem(lambda x: misfit(x), Box(-5, 5, 2))
        assert problem.fun.in_jax(np.zeros(2), None)[0] == -2 * centre
    del problem
    data.clear()
    gc.collect()
    assert [array() for array in old[:2]] == [None] * 2


@pytest.mark.parametrize(
    "change",
    [
        with_a_cache_moved,
        with_a_cache_that_we_do_not_know,
        with_keys_of_another_form,
        with_keys_that_leave_out_our_context,
        with_an_error_after_the_trial,
    ],
)
def test_a_change_in_jax_gives_no_stale_trace_and_no_leak(change, untried, monkeypatch):
    change(monkeypatch)
    assert_fresh_and_freed()


def test_nor_does_a_caller_who_folds_constants():
    assert_fresh_and_freed(jax.ensure_compile_time_eval)
