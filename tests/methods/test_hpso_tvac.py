import numpy as np
from support import arrays_of, close, velocity_of

import jaxpso


def test_hpso_tvac_has_no_inertia_and_restarts_a_particle_at_rest():
    same = np.ones((40, 4))
    same[1:] = np.random.default_rng(1).uniform(-5, 5, (39, 4))
    velocity, swarm, (r1, r2, r3) = velocity_of(jaxpso.hpso_tvac(), 500, position=same, global_best=same[0])
    x, _, p, g = arrays_of(swarm)
    close(velocity, 1.5 * r1 * (p - x) + 1.5 * r2 * (g - x))
    resting = velocity_of(jaxpso.hpso_tvac(), 500, position=same, personal_best=same, global_best=same[0])[0]
    close(resting[0], 0.55 * 4 * (2 * r3[0] - 1))
