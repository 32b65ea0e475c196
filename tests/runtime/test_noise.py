"""The search minimises the mean, and `fun` is an honest estimate of it or NaN."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import random
from support import sphere

import jaxpso
from jaxpso import Box, Status, host, minimize
from jaxpso.runtime import noise
from jaxpso.runtime.means import RunningMeans

pytestmark = pytest.mark.usefixtures("as_a_user")

BOX = Box(-3, 3, dim=3)


def mostly(failure):
    return lambda x, key: jnp.where(x[0] > 1, jnp.where(random.uniform(key) < 0.9, failure, -50), 0)


NOISES = {  # none changes the mean, but the last two make it +inf or meaningless in a region
    "uneven": lambda x, key: 2 * x[0] ** 2 * random.normal(key),
    "skewed upwards": lambda x, key: 2 * (x[0] + 3) * (random.exponential(key) - 1),
    "skewed downwards": lambda x, key: (x[0] + 3) * (jnp.exp(0.5) - jnp.exp(random.normal(key))),
    "rare and large": lambda x, key: 10 * (x[0] + 3) * ((random.uniform(key) < 0.1) - 0.1),
    "heavy-tailed": lambda x, key: (
        random.normal(key) / jnp.sqrt(random.exponential(random.fold_in(key, 1), (2,)).mean())
    ),
    "mostly +inf": mostly(jnp.inf),
    "mostly NaN": mostly(jnp.nan),
}


@pytest.mark.parametrize("place", range(len(NOISES)), ids=list(NOISES))
def test_the_default_finds_the_least_mean(place):
    def fun(x, place, key):
        return sphere(x) + jax.lax.switch(place, list(NOISES.values()), x, key)

    result = minimize(fun, BOX, args=(place,), stochastic=True, runs=8)
    assert result.success.all()
    assert np.median(np.abs(result.x[:, 0])) < 0.2  # the least median lies at 0.3 to 0.5, the luckiest draws at 3


@pytest.mark.parametrize("failure", [np.inf, np.nan])
@jax.enable_x64(True)
def test_a_point_that_mostly_fails_loses_the_race(failure):
    def fun(x, failure, key):
        return sphere(x) + mostly(failure)(x, key)

    result = minimize(fun, BOX, "pso", 8000, args=(failure,), stochastic=True, runs=8)
    assert np.all(result.x[:, 0] <= 1)
    np.testing.assert_allclose(result.fun, jax.vmap(sphere)(result.x))


@pytest.mark.parametrize("stop", [KeyboardInterrupt, StopIteration, OSError])
@pytest.mark.parametrize("calls", [300, 700], ids=["in the search", "in the race"])
def test_a_stop_that_allows_no_more_draws_gives_no_lucky_value(stop, calls):
    made = []

    def simulate(x, key):
        made.append(x)
        if len(made) == calls:
            raise stop
        return x @ x + 3 * np.random.default_rng(key).normal()

    call = {"fun": host(simulate), "bounds": BOX, "method": "pso", "max_evals": 800, "stochastic": True}
    try:
        result = minimize(**call)
    except OSError as error:
        result = error.best_so_far
    assert np.isnan(result.fun)
    assert not result.success
    assert "no fresh draw" in result.message
    resumed = minimize(**call, state=result.state)
    assert resumed.fun == pytest.approx(sphere(resumed.x), abs=1.5)
    assert minimize(**call, state=resumed.state).fun == resumed.fun


def noisy(x, key):
    return sphere(x) / 100 + 3 * random.normal(key)


def test_a_budget_without_room_for_a_draw_gives_no_lucky_value():
    result = minimize(noisy, BOX, "pso", 40, stochastic=True)
    assert np.isnan(result.fun)
    assert (result.status, result.success) == (Status.NO_ESTIMATE, False)


def test_a_lucky_first_swarm_reaches_no_target():
    result = minimize(noisy, BOX, "pso", 2000, stochastic=True, target=-2, runs=16)
    assert np.all(result.status == Status.MAX_EVALS)
    assert not result.success.any()


@pytest.mark.parametrize("level", [100, -3e4, 1e-3])
def test_a_mean_of_a_million_draws_does_not_drift_in_float32(level):
    draws = (level * (1 + 1e-3 * np.random.default_rng(0).normal(size=(31_250, 1, 32, 1)))).astype(np.float32)
    first = RunningMeans.empty(jnp.zeros((1, 1), jnp.float32))
    last, _ = jax.lax.scan(lambda now, batch: (now.add(batch, jnp.ones((1, 32), bool)), None), first, draws)
    np.testing.assert_allclose(last.means, draws.mean(dtype=float), rtol=2e-7)


def test_the_largest_budget_keeps_its_reserve():
    problem = jaxpso.Problem(noisy, BOX, 2e9, stochastic=True)
    assert noise.final_draws(problem, jnp.int32(1.8e9)) == 2e8
