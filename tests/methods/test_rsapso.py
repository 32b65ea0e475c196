import jax.numpy as jnp
import numpy as np
import pytest
from support import advanced, arrays_of, close, in_step, midway, velocity_of

import jaxpso


def test_rsapso_thresholds_after_one_cycle():
    method, swarm = midway(jaxpso.rsapso(low_separation=0.025, high_separation=0.25))  # 1 and 10 in this box
    seen = []
    for separation in (2.0, 0.9, 9.0, 10.5, 0.9):
        swarm = method.switch_phase(swarm, separation)
        seen.append((bool(swarm.repelling), float(swarm.low_separation), float(swarm.high_separation)))
    assert seen == [(False, 1, 10), (True, 1, 10), (True, 1, 10), (False, 0.1, 4), (False, 0.1, 4)]


def test_rsapso_rewards_weights_that_improved():
    method, before = midway(jaxpso.rsapso(swarm_size=3), value=np.array([10.0, 10.0, 10.0]))
    updates = {"personal_updates": np.array([2.0, 0, 0]), "global_updates": np.array([1.0, 0, 0])}
    after = before.replace(value=np.array([7.0, 9.0, 12.0]), **updates)
    close(method.success(before, after), [-3 / 4 * (1 + 2 + 6), -1 / 4, 2 / 4])


def test_rsapso_inner_swarm_step_and_reset():
    method, swarm = midway(jaxpso.rsapso())
    merit = -np.arange(40.0)
    position = swarm.weights.position
    tuned, (_, r2), _ = in_step(lambda search, weights: method.tune(weights, merit, search), swarm.weights)
    close(tuned.position, position + 0.5 * r2 * (position[39] - position))
    reset = in_step(lambda search, s: method.reset_weights(s, jnp.bool_(False), search), swarm.replace(weights=tuned))
    assert (reset[0].weights.position != tuned.position).any(1).sum() == 13
    assert reset[0].weights.global_value == np.inf


@pytest.mark.parametrize("repelling", [False, True])
def test_rsapso_uses_each_particles_own_weights(repelling):
    velocity, swarm, (r1, r2) = velocity_of(jaxpso.rsapso(), repelling=repelling)
    (x, v, p, g) = arrays_of(swarm)
    (w, c1, c2) = swarm.weights.position.T[..., None]
    close(velocity, w * v + (-1 if repelling else 1) * (c1 * r1 * (p - x) + c2 * r2 * (g - x)))


def test_rsapso_resets_its_weights_after_just_so_many_steps():
    method, swarm = midway(jaxpso.rsapso(reset_every=5, low_separation=0))
    ages = [advanced(method, swarm.replace(weights_age=np.int32(age)))[0].weights_age for age in (3, 4)]
    assert ages == [4, 0]
