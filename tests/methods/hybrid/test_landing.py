import numpy as np
import pytest
from support import close, in_step, midway

import jaxpso
from jaxpso.methods.hybrid.landing import Arrivals, land

BATCH = 6


def landing(search, swarm, arrivals):
    return land(swarm, arrivals, search)


@pytest.mark.parametrize("size", [20, 100])  # rewritten whole, and through a window
@pytest.mark.parametrize(("before_the_end", "particles"), [(15, 6), (6, 6), (4, 6), (1, 3), (3, 2), (0, 5), (9, 0)])
def test_a_batch_lands_on_the_next_particles_in_the_cycle(size, before_the_end, particles):
    swarm = midway(jaxpso.pso(swarm_size=size))[1]
    generator = np.random.default_rng(1)
    position, velocity = generator.uniform(-2, 2, (2, BATCH, 4))
    value = (position**2).sum(1)
    earlier = 3 * size - before_the_end
    arrivals = Arrivals(np.int32(earlier), np.int32(particles), position, velocity, value)

    landed = in_step(landing, swarm, arrivals)[0]

    names = "position", "velocity", "value", "personal_best", "personal_value", "failures"
    expected = {name: np.array(getattr(swarm, name)) for name in names}
    for row in range(particles):
        particle = (earlier + row) % size
        expected["position"][particle] = position[row]
        expected["velocity"][particle] = velocity[row]
        expected["value"][particle] = value[row]
        if value[row] < swarm.personal_value[particle]:
            expected["personal_best"][particle] = position[row]
            expected["personal_value"][particle] = value[row]
        else:
            expected["failures"][particle] += 1
    for name in names:
        close(getattr(landed, name), expected[name])


def test_a_large_swarm_that_has_settled_is_renewed_four_times_a_cycle():
    size = 1000
    swarm = midway(jaxpso.pso(swarm_size=size), personal_value=np.ones(size))[1]

    def is_renewed(earlier):
        worse = np.zeros((BATCH, 4)), np.zeros((BATCH, 4)), np.full(BATCH, 2.0)
        arrivals = Arrivals(np.int32(earlier), np.int32(BATCH), *worse)
        landed = in_step(landing, swarm, arrivals)[0]
        return bool(np.isinf(landed.personal_value).all())

    assert list(map(is_renewed, [100, 246, 250, 499, 996])) == [False, True, False, True, True]
