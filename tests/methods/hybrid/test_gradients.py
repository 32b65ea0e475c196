import jax.numpy as jnp
import numpy as np
import pytest
from support import in_step

from jaxpso import host
from jaxpso.methods.hybrid.gradients import jacobian_at

POINT = np.array([1.0, -2, 10, 0.5, -10])


def cubic(x):
    return (x**3).sum()


@pytest.mark.parametrize(
    ("fun", "level", "cost", "error"),
    [(cubic, 0, 3, 1e-14), (host(cubic), 0, 5, 1e-4), (host(cubic), 1, 8, 1e-6), (host(cubic), 2, 8, 1e-3)],
)
def test_a_gradient_in_units_of_the_box_and_what_it_costs(fun, level, cost, error):
    found, _, spent = in_step(lambda s: jacobian_at(s, POINT, cubic(POINT)[None], jnp.int32(level)), fun=fun, dim=5)
    np.testing.assert_allclose(found[0], 20 * 3 * POINT**2, rtol=error)
    assert spent == cost


def test_a_gradient_never_takes_the_count_past_the_budget():
    assert in_step(lambda search: search.jacobian(POINT), fun=cubic, dim=5, spent=999)[2] == 1
