import numpy as np
from support import arrays_of, close, velocity_of

import jaxpso


def test_awpso_coefficients_are_sigmoids_of_distance():
    velocity, swarm, (r1, r2) = velocity_of(jaxpso.awpso())
    x, v, p, g = arrays_of(swarm)
    c1, c2 = (0.5 / (1 + np.exp(-0.000035 * 20 * np.linalg.norm(a - x, axis=1)[:, None])) + 1.5 for a in (p, g))
    close(velocity, 0.9 * v + c1 * r1 * (p - x) + c2 * r2 * (g - x))
