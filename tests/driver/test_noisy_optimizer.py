import functools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import assert_same, sphere

import jaxpso
from jaxpso import Box, Optimizer, Status

pytestmark = pytest.mark.usefixtures("as_a_user")

BOX = Box(-5, 5, dim=3)


def noisy_sphere(points, key):
    return jax.vmap(sphere)(points - 1) + jax.random.normal(key, (len(points),))


@functools.partial(jax.jit, static_argnums=(1, 2, 3))
def train_for(optimizer, evaluate, generations, runs):
    def generation(state, key):
        told = evaluate(optimizer.ask(state), key)
        return optimizer.tell(state, *told if isinstance(told, tuple) else [told]), None

    def run(key):
        return jax.lax.scan(generation, optimizer.init(key), jax.random.split(key, generations))[0]

    return jax.lax.map(run, jax.random.split(jax.random.key(0), runs))


def train(optimizer, evaluate, generations=None, runs=16):
    generations = generations or int(optimizer.problem.max_evals) // optimizer.batch_size
    return train_for(optimizer, evaluate, generations, runs)


@pytest.mark.parametrize(
    ("method", "batch_size", "error"),
    [
        (None, 150, 0.05),
        ("pso", None, 0.2),
        (jaxpso.cso(swarm_size=14), None, 0.2),
        ("binary_pso", None, 1),
    ],
)
def test_the_point_is_good_on_average_and_its_value_is_not_flattered(method, batch_size, error):
    optimizer = Optimizer(BOX, method, 6001, batch_size=batch_size, stochastic=True)
    state = train(optimizer, noisy_sphere)
    true = ((state.best_x - 1) ** 2).sum(1)
    assert state.done.all()
    assert np.all(state.evals == 6001 // optimizer.batch_size * optimizer.batch_size)
    assert np.median(true) < error
    assert abs(np.mean(state.best_value - true)) < 0.07  # three standard errors; the luckiest draw is 3 too low


def test_before_the_end_the_point_is_good_and_no_value_is_promised():
    optimizer = Optimizer(BOX, max_evals=10**6, batch_size=20, stochastic=True)
    state = train(optimizer, noisy_sphere, generations=200, runs=4)
    result = jax.vmap(optimizer.result)(state)
    assert np.median(((state.best_x - 1) ** 2).sum(1)) < 0.2
    assert np.all(state.best_value == np.inf)
    assert not result.success.any()
    assert np.all(result.status == Status.RUNNING)


def test_one_lucky_draw_reaches_no_target_and_a_run_that_ends_early_has_its_estimate():
    def run(target):
        return train(Optimizer(BOX, "pso", 8000, target=target, stochastic=True), noisy_sphere, runs=8)

    missed = run(-1.0)
    reached = run(2.0)
    assert np.all(missed.search.status == Status.MAX_EVALS)
    assert np.all(reached.search.status == Status.TARGET)
    assert reached.done.all()
    assert reached.evals.max() < 4000
    assert np.all(((reached.best_x - 1) ** 2).sum(1) < 2)


def test_with_a_returned_constraint():
    optimizer = Optimizer(BOX, "pso", 6000, constraints="returned", stochastic=True)
    state = train(optimizer, lambda points, key: (noisy_sphere(points, key), points[:, :1]), runs=4)
    assert np.all(state.best_x[:, 0] <= 0)
    np.testing.assert_allclose(state.best_value, ((state.best_x - 1) ** 2).sum(1), atol=0.4)


def test_a_front_has_means():
    def values(points):
        return jnp.stack([jax.vmap(sphere)(points), jax.vmap(sphere)(points - 1)], axis=1)

    optimizer = Optimizer(BOX, jaxpso.smpso(swarm_size=10, archive_size=12), 6000, objectives=2, stochastic=True)
    state = train(optimizer, lambda points, key: values(points) + jax.random.normal(key, (10, 2)), runs=1)
    x, found = optimizer.result(jax.tree.map(lambda leaf: leaf[0], state)).front()
    assert state.done.all()
    assert abs(np.mean(found - values(x))) < 0.25


def test_it_is_pickled_between_any_two_tells_and_stays_as_it_is_at_the_end():
    optimizer = Optimizer(BOX, jaxpso.pso(swarm_size=5), 100, stochastic=True)
    states = [optimizer.init(0)]
    for key in jax.random.split(jax.random.key(0), 21):
        state = pickle.loads(pickle.dumps(states[-1]))
        points = optimizer.ask(state)
        assert np.abs(points).max() <= 5
        states.append(optimizer.tell(state, noisy_sphere(points, key)))
    assert [bool(state.done) for state in states[19:]] == [False, True, True]
    assert_same(states[20], states[21])


def test_a_budget_with_no_room_for_an_estimate_is_refused():
    with pytest.raises(ValueError, match="at least two batches of 40"):
        Optimizer(BOX, "pso", 79, stochastic=True)


def test_many_open_variables_stay_near_their_scale_while_they_drift():
    optimizer = Optimizer(None, None, 6000, x0=np.zeros(300), batch_size=30, stochastic=True)
    state = train(optimizer, lambda points, key: noisy_sphere(points[:, :3], key), runs=2)
    assert np.abs(state.best_x).max() < 10
    assert np.abs(state.best_x[:, :3] - 1).max() < 0.5
