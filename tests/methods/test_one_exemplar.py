import pytest
from support import close, velocity_of

import jaxpso


@pytest.mark.parametrize(("name", "w", "c"), [("glpso", 0.7298, 1.49618), ("ccpso_ism", 0.6, 2)])
def test_one_exemplar(name, w, c):
    velocity, swarm, (r,) = velocity_of(jaxpso.METHODS[name]())
    close(velocity, w * swarm.velocity + c * r * (swarm.exemplar - swarm.position))
