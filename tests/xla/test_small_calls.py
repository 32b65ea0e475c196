import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from support import close, rastrigin

import jaxpso
from jaxpso.xla.small_calls import call_as_one


def after_steps(seed, centre=0.0, inertia=0.7, dim=10, fun=rastrigin):
    method = jaxpso.pso(inertia=inertia)
    problem = jaxpso.Problem(lambda x: fun(x - centre), jaxpso.Box(-5, 5, dim), 170)
    return lax.scan(lambda state, _: (method.step(state, problem), None), method.init(seed, problem), length=6)[0]


def step_by_step(seed, centre=0.0, inertia=0.7):
    method = jaxpso.pso(inertia=inertia)
    problem = jaxpso.Problem(lambda x, centre: rastrigin(x - centre), jaxpso.Box(-5, 5, 10), 170, args=(centre,))
    state = method.init(seed, problem)
    while not state.done:
        state = method.step(state, problem)
    return state


@pytest.mark.parametrize(
    ("runs", "options", "is_one"),
    [(16, {}, True), (32, {}, False), (16, {"fun": lambda x: jnp.sort(x)[3]}, False)],
)
def test_a_small_batch_of_steps_is_one_native_function(runs, options, is_one):
    lowered = jax.jit(jax.vmap(lambda seed: after_steps(seed, **options).best_value)).lower(np.arange(runs))
    assert ("xla_cpu_small_call" in lowered.as_text()) == is_one


@pytest.mark.optimised
def test_no_library_call_breaks_up_that_function():
    def step(state):
        return jaxpso.pso().step(state, jaxpso.Problem(rastrigin, jaxpso.Box(-5, 5, 10)))

    states = jax.eval_shape(jax.vmap(after_steps), np.arange(16))
    assert "ynn_fusion" not in jax.jit(jax.vmap(step)).lower(states).compile().as_text()


def test_nested_maps_give_the_steps_of_plain_calls():
    centres = np.array([0.0, 1.5])
    found = jax.jit(jax.vmap(jax.vmap(after_steps, (None, 0)), (0, None)))(np.arange(3), centres)
    for seed, column in np.ndindex(3, 2):
        expected = step_by_step(seed, centres[column])
        close(found.swarm.position[seed, column], expected.swarm.position)
        assert found.evals[seed, column] == 170


@pytest.mark.parametrize("derivative", [jax.grad, jax.jacfwd])
def test_derivatives_agree_with_differences(derivative):
    slope = jax.jit(derivative(lambda inertia: after_steps(1, inertia=inertia).swarm.position.sum()))(0.7)
    ahead, behind = (step_by_step(1, inertia=0.7 + step).swarm.position.sum() for step in (1e-7, -1e-7))
    np.testing.assert_allclose(slope, (ahead - behind) / 2e-7, rtol=1e-5)


def test_an_output_that_does_not_move_gets_no_tangent():
    def total(x):
        double, zero = call_as_one(lambda x, y: (2 * x, 0 * y), x, 1.0)
        return double + jnp.sqrt(zero)

    assert jax.jvp(total, (1.0,), (1.0,))[1] == 2
