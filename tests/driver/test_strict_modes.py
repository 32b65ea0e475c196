"""JAX's modes that forbid something are for the user's code."""

import contextlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpso
from jaxpso import Box

BOX = Box(np.float32([-5, -5]), np.float32([5, 5]))


def bowl(x):
    return jnp.sum(x * x)


def by_minimize():
    result = jaxpso.minimize(bowl, BOX, "pso", 200, runs=3, history=True, constraints=lambda x: x[0])
    assert "fun" in repr(result)
    return result.best().fun


def by_a_host_function():
    return jaxpso.minimize(jaxpso.host(lambda x: x @ x), BOX, "pso", 200).fun


def by_pareto():
    found = jaxpso.pareto(lambda x: jnp.stack([bowl(x), -x[0]]), BOX, jaxpso.smpso(swarm_size=8, archive_size=8), 40)
    return found.front()[1]


def by_steps():
    method = jaxpso.pso()
    problem = jaxpso.Problem(bowl, BOX)
    return method.refresh(method.step(method.init(0, problem), problem), problem).best_value


def by_optimizer():
    optimizer = jaxpso.Optimizer(BOX, "pso", 200)
    state = optimizer.init(0)
    for _ in range(3):
        state = optimizer.tell(state, (jax.device_get(optimizer.ask(state)) ** 2).sum(1))
    return optimizer.result(state).fun


def by_optimizer_under_jit():
    optimizer = jaxpso.Optimizer(BOX, "pso", 200, stochastic=True)
    generation = jax.jit(lambda state: optimizer.tell(state, jax.vmap(bowl)(optimizer.ask(state))))
    return generation(generation(optimizer.init(0))).best_x


def by_ask_tell():
    search = jaxpso.AskTell(BOX, "pso", 120)
    while not search.done:
        search.tell((search.ask() ** 2).sum(1))
    return search.result.fun


def by_a_study():
    results = jaxpso.studies.compare(["pso", "random_search"], "sphere", dim=2, runs=2, max_evals=80)
    assert not results.failures
    return results.medians()


@contextlib.contextmanager
def strict_promotion():
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        yield


@pytest.mark.parametrize(
    "call",
    [
        by_minimize,
        by_a_host_function,
        by_pareto,
        by_steps,
        by_optimizer,
        by_optimizer_under_jit,
        by_ask_tell,
        by_a_study,
    ],
)
def test_every_entry_point_gives_what_it_does_without_them(call):
    expected = call()
    with jax.disable_jit(), jax.transfer_guard("disallow"), strict_promotion():
        found = call()
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_a_guard_that_is_set_for_all_threads():
    expected = by_minimize()
    jax.config.update("jax_transfer_guard", "disallow")
    try:
        found = by_minimize()
    finally:
        jax.config.update("jax_transfer_guard", "allow")
    assert found == expected
