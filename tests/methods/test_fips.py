import pytest
from support import arrays_of, close, velocity_of

import jaxpso


@pytest.mark.parametrize(("include_self", "weighted"), [(True, False), (False, False), (True, True)])
def test_fips(include_self, weighted):
    velocity, swarm, (r,) = velocity_of(jaxpso.fips(swarm_size=6, include_self=include_self, weighted=weighted))
    x, v, p, _ = arrays_of(swarm)
    gaps = swarm.personal_value - swarm.personal_value.min()
    for i in range(6):
        informants = [i, (i - 1) % 6, (i + 1) % 6][not include_self :]
        phi = 4.1 / len(informants) * r[i, (not include_self) :]
        weights = phi / (gaps.mean() + gaps[informants, None]) if weighted else phi
        centre = (weights * p[informants]).sum(0) / weights.sum(0)
        close(velocity[i], 0.7298437881283576 * (v[i] + phi.sum(0) * (centre - x[i])))
