import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import assert_same, close, sphere
from variants import Counter, Mine, Walker

import jaxpso
from jaxpso import Box, History, Problem, minimize, with_restarts

BOX = Box(-5, 5, dim=3)


def noisy(x, key):
    return sphere(x) + jax.random.normal(key)


def test_a_swarm_with_its_own_state_is_pickled_and_goes_on():
    stopped = minimize(sphere, BOX, Mine(), 400).state
    assert stopped.swarm.repelling.dtype == bool
    resumed = minimize(sphere, BOX, Mine(), 800, state=pickle.loads(pickle.dumps(stopped)))
    assert_same(resumed.x, minimize(sphere, BOX, Mine(), 800).x)


def test_any_pytree_has_a_history_and_restarts():
    result = minimize(lambda x: jnp.floor(sphere(x)), BOX, with_restarts(Walker()), 12_000, history=True)
    assert result.history.best[-1] == result.fun == 0
    assert np.isnan(result.history.speed).all()
    assert result.history.traces["restarts"][-1] == 4  # after each 2,500 evaluations without a gain


def test_what_such_a_state_cannot_give_is_refused():
    with pytest.raises(ValueError, match="Walker has no positions to record"):
        minimize(sphere, BOX, Walker(), 100, history=History(positions=True))
    with pytest.raises(ValueError, match="ignores its setting min_speed"):
        minimize(sphere, BOX, with_restarts(Walker(), min_speed=0.1), 100)


def test_any_pytree_gets_an_honest_estimate_under_noise():
    result = minimize(noisy, BOX, Walker(), 4000, stochastic=True, runs=8)
    assert np.abs(result.fun - (result.x**2).sum(1)).max() < 0.4


class Nested(jaxpso.Method):
    inner: jaxpso.Method = jaxpso.pso()

    def first_evals(self, dim):
        return self.inner.first_evals(dim)

    def start(self, search):
        return {"deep": [self.inner.start(search)]}

    def advance(self, state, search):
        return {"deep": [self.inner.advance(state["deep"][0], search)]}


@pytest.mark.parametrize(
    ("outer", "inner"),
    [
        (Nested(), "pso"),
        (Counter(method=jaxpso.hybrid_pso()), "hybrid_pso"),
    ],
)
def test_a_method_inside_another_loses_nothing_under_noise_with_a_history(outer, inner):
    found, alone = (minimize(noisy, BOX, one, 1000, stochastic=True, history=True) for one in (outer, inner))
    close(found.x, alone.x)
    close(found.history.diversity, alone.history.diversity)


def test_refresh_keeps_a_swarm_that_lies_deep_in_the_state():
    old = Problem(sphere, BOX)
    new = Problem(lambda x: sphere(x) + 1, BOX)
    before = Nested().init(0, old)
    after = Nested().refresh(before, new)
    close(after.swarm["deep"][0].personal_value, before.swarm["deep"][0].personal_value + 1)


def test_a_wrapper_hands_on_the_batch_size():
    assert jaxpso.Optimizer(BOX, Counter(method=jaxpso.hybrid_pso()), batch_size=13).batch_size == 13


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda swarm: {"swarm": swarm}, "must return a state of the structure that start gave"),
        (lambda swarm: swarm.replace(repelling=swarm.failures > 0), r"shape of swarm.repelling from \(\) to \(40,\)"),
    ],
)
def test_a_state_that_changes_is_named(change, cause):
    class Changing(Mine):
        def advance(self, swarm, search):
            return change(super().advance(swarm, search))

    with pytest.raises(TypeError, match=cause):
        minimize(sphere, BOX, Changing(), 100)
