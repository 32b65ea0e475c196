import numpy as np
from support import advanced, arrays_of, close, midway, velocity_of

import jaxpso


def test_srpso_raises_only_the_best_particles_inertia():
    method, swarm = midway(jaxpso.srpso())
    close(advanced(method, swarm)[0].inertia, 1.05 + np.where(swarm.value == swarm.value.min(), 1, -1) * 0.55 * 0.04)


def test_srpso_best_particle_flies_on_inertia_alone():
    velocity, swarm, (trust, r1, r2) = velocity_of(jaxpso.srpso(), foremost=np.arange(40) == 3)
    x, v, p, g = arrays_of(swarm)
    expected = 1.05 * v + 1.49445 * (r1 * (p - x) + (trust < 0.5) * r2 * (g - x))
    expected[3] = 1.05 * v[3]
    close(velocity, expected)
