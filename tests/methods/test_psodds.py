import numpy as np
from support import advanced, arrays_of, close, midway

import jaxpso


def test_psodds_moves_only_the_far_coordinates_and_draws_nothing():
    method, swarm = midway(jaxpso.psodds(inertia=0.7, cognitive=1.5, social=1.5))
    moved, draws, _ = advanced(method, swarm)
    x, v, p, g = arrays_of(swarm)
    far = abs(g - x) > abs(g - x).mean(1, keepdims=True)
    assert not draws
    close(moved.position, x + far * np.clip(0.7 * v + 1.5 * (p - x) + 1.5 * (g - x), -4, 4))
