"""A finished call keeps nothing of the user's, and a live program keeps what it needs."""

import gc
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax._src.interpreters import partial_eval

from jaxpso import Box, Problem, host, minimize, pso

pytestmark = pytest.mark.usefixtures("as_a_user", "young_garbage")
BOX = Box(-5, 5, dim=2)
DATA = {}


def misfit(x):
    return jnp.sum((x - DATA["centre"]) ** 2)


def add_misfit(carry, _):
    return (carry[0], carry[1] + misfit(carry[0])), None


jitted_misfit = jax.jit(misfit)
READERS = {
    "jit": lambda x: jitted_misfit(x),
    "scan": lambda x: jax.lax.scan(add_misfit, (x, 0.0), length=2)[0][1],
    "cond": lambda x: jax.lax.cond(x[0] > 9, jnp.sum, misfit, x),
}


@pytest.mark.parametrize("reader", READERS)
def test_arrays_that_a_lasting_function_read_are_freed(reader):
    old = []
    for centre in range(4):
        DATA["centre"] = jnp.full(2, float(centre))
        old.append(weakref.ref(DATA["centre"]))
        assert minimize(READERS[reader], BOX, "pso", 3000).x == pytest.approx([centre] * 2, abs=0.01)
    DATA.clear()
    gc.collect()
    assert [array() for array in old] == [None] * 4


def test_traces_of_jaxs_own_functions_do_not_pile_up():
    def cached_after(calls):
        for _ in range(calls):
            Problem(lambda x: jnp.linalg.norm(jnp.where(x > 0, x, 0)), BOX)
        return partial_eval.trace_to_jaxpr.cache_info().currsize

    before = cached_after(1)
    assert cached_after(200) - before < 200  # each call makes several


def test_an_inner_jits_arrays_are_data(compilations):
    def around(centre):
        return jax.jit(lambda x: jnp.sum((x - centre) ** 2))

    first = np.ones(2)
    minimize(around(first), BOX, "pso", 3000)
    first[:] = 3
    compilations.clear()
    results = [minimize(around(np.full(2, centre)), BOX, "pso", 3000) for centre in (1.0, 2.0)]
    assert not compilations
    assert np.array([result.x for result in results]) == pytest.approx(np.array([[1, 1], [2, 2]]), abs=0.01)


class Simulator:
    def __call__(self, x):
        return np.sum((np.asarray(x) - 1) ** 2)


def on_host(simulator):
    return host(simulator)


def as_callback(simulator):
    return lambda x: jax.pure_callback(simulator, jax.ShapeDtypeStruct((), x.dtype), x, vmap_method="sequential")


CALLS = {
    "plain": lambda solve: solve(0),
    "jit": lambda solve: jax.jit(solve)(0),
    "vmap": lambda solve: jax.vmap(solve)(jnp.arange(2)),
}


@pytest.mark.parametrize("wrap", [on_host, as_callback])
@pytest.mark.parametrize("call", CALLS)
def test_a_python_function_is_freed_after_its_call(call, wrap):
    def solve_and_forget():
        simulator = Simulator()
        CALLS[call](lambda seed: minimize(wrap(simulator), BOX, pso(swarm_size=7), 21, seed=seed).fun)
        return weakref.ref(simulator)

    simulators = [solve_and_forget() for _ in range(2)]
    gc.collect()
    assert [simulator() for simulator in simulators] == [None, None]


@pytest.mark.parametrize("wrap", [on_host, as_callback])
def test_a_compiled_program_keeps_its_python_function(wrap):
    def solve(seed):
        return minimize(wrap(Simulator()), BOX, "pso", 800, seed=seed).x

    program = jax.jit(solve).lower(0).compile()
    del solve
    jax.clear_caches()
    gc.collect()
    assert program(0) == pytest.approx([1, 1], abs=0.1)
