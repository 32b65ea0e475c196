"""Under noise a swarm's scores become means of several draws, so that it is not drawn to the noisiest place."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from jax import random
from support import assert_same, sphere

import jaxpso
from jaxpso import Box, History, Optimizer, host, minimize
from jaxpso.core.averaging import Draws

BOX = Box(-3, 3, dim=3)


def test_a_score_is_the_mean_and_its_standard_error_without_the_failed_draws():
    rng = np.random.default_rng(0)
    values = 1e4 + rng.exponential(size=(9, 6))
    values[3, 1] = np.nan
    values[3, 2] = np.inf
    values[0, 3:] = np.nan, np.inf, -np.inf
    constraints = rng.normal(size=(9, 6, 2))
    constraints[3, 1] = np.nan

    draws = Draws.begin(jnp.asarray(values[0]), jnp.asarray(constraints[0]))
    for value, constraint in zip(values[1:], constraints[1:], strict=True):
        draws = draws.add(value, constraint, ~np.isnan(value))

    plain = np.nanmean(values[:, :2], axis=0) + scipy.stats.sem(values[:, :2], nan_policy="omit")
    np.testing.assert_allclose(draws.cautious_means, [*plain, np.inf, np.nan, np.inf, -np.inf], rtol=1e-12)
    np.testing.assert_array_equal(draws.worst[:3], np.nanmax(constraints[:, :3], axis=0))


def uneven(x, key):
    return jnp.abs(x).sum() + 0.5 * x[0] ** 2 * random.normal(key)


def proportional(x, key):
    return sphere(x) * (1 + random.normal(key))


def of_two_values_near_a_wall(x, key):
    return sphere(x) + 30 * (x[1] > 2) * random.rademacher(key, (), x.dtype)


FUNCTIONS = [uneven, proportional, of_two_values_near_a_wall]  # the least mean is at 0, the luckiest draws beyond 2


def each_function(x, place, key):
    return jax.lax.switch(place, FUNCTIONS, x, key)


@pytest.mark.parametrize("method", ["pso", "apso"])
def test_a_swarm_finds_the_least_mean(method):
    for place in range(len(FUNCTIONS)):
        result = minimize(each_function, BOX, method, args=(place,), stochastic=True, runs=8)
        assert np.abs(result.x).max() < 0.3


def test_so_does_an_optimizer():
    optimizer = Optimizer(BOX, "pso", 30_000, stochastic=True)

    def run(key, place):
        def generation(state, key):
            values = jax.vmap(each_function, (0, None, 0))(optimizer.ask(state), place, random.split(key, 40))
            return optimizer.tell(state, values), None

        return jax.lax.scan(generation, optimizer.init(key), random.split(key, 750))[0]

    states = jax.jit(jax.vmap(run))(random.split(random.key(0), 12), jnp.arange(12) % len(FUNCTIONS))
    assert states.done.all()
    assert np.all(states.evals == 30_000)
    assert np.abs(states.best_x).max() < 0.3


def test_so_does_the_default_among_a_hundred_variables():
    result = minimize(proportional, Box(-3, 3, dim=100), max_evals=200_000, stochastic=True, runs=2)
    assert jax.vmap(sphere)(result.x).max() < 3  # a random point has 300


def test_with_a_constraint_that_is_noisy_too():
    def fun(x, key):
        return proportional(x, key), 1 - x[0] + 0.05 * random.uniform(random.fold_in(key, 1))

    result = minimize(fun, BOX, "pso", constraints="returned", stochastic=True, runs=8)
    assert np.median(result.x[:, 0]) > 1.04
    assert jax.vmap(sphere)(result.x).max() < 2


@pytest.mark.parametrize(("deviation", "averages"), [(0.0, False), (1e-9, False), (3.0, True)])
def test_draws_are_spent_only_where_noise_decides(deviation, averages):
    def fun(x, deviation, key):
        return sphere(x) + deviation * random.normal(key)

    result = minimize(fun, BOX, "pso", 4000, args=(deviation,), stochastic=True)
    assert (result.state.draws > 1) == averages


def test_every_draw_of_a_host_function_is_fresh_and_counts():
    calls = []

    def simulate(x, key):
        rng = np.random.default_rng(key)
        calls.append((x.copy(), np.nan if rng.random() < 0.1 else x @ x + 5 * rng.normal()))
        return calls[-1][1]

    method = jaxpso.pso(swarm_size=6)
    whole = minimize(host(simulate), BOX, method, 1500, stochastic=True, history=History(evaluations=True))
    points, values = map(np.array, zip(*calls, strict=True))
    assert whole.state.draws > 4
    assert whole.nfev == len(calls) == 1500
    assert whole.nfail == np.isnan(values).sum()
    assert len(np.unique(values[~np.isnan(values)])) == 1500 - whole.nfail
    assert_same(whole.history.points, points)
