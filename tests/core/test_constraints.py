import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from support import sphere

from jaxpso import Box, Status, minimize

BOX = Box(-5, 5, dim=3)


@pytest.mark.parametrize(
    "constraints",
    [
        lambda x: jnp.array([3 - x.sum(), x[0] - 4]),
        scipy.optimize.LinearConstraint([[1, 1, 1]], 3, 3),
        scipy.optimize.NonlinearConstraint(jnp.sum, 3, np.inf),
        [
            {"type": "eq", "fun": lambda x, total: x.sum() - total, "args": (3,)},
            {"type": "ineq", "fun": lambda x: x[1]},
        ],
    ],
)
def test_constraints_in_every_form(constraints):
    result = minimize(sphere, BOX, constraints=constraints)
    assert result.success and result.violation == 0
    np.testing.assert_allclose(result.x, 1, atol=1e-3)


@pytest.mark.parametrize("x64", [True, False])
def test_nothing_feasible_reports_the_least_violation(x64):
    with jax.enable_x64(x64):
        result = minimize(sphere, BOX, "pso", 4000, constraints=lambda x: 7 - x[0])
    assert not result.success and result.status == Status.INFEASIBLE and result.violation == pytest.approx(2)
