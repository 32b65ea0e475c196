import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from support import sphere

from jaxpso import Box, Status, host, minimize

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
    result = minimize(sphere, BOX, "pso", 100_000, constraints=constraints)
    assert result.success
    assert result.violation == 0
    np.testing.assert_allclose(result.x, 1, atol=1e-3)


@pytest.mark.parametrize("x64", [True, False])
def test_nothing_feasible_reports_the_least_violation(x64):
    with jax.enable_x64(x64):
        result = minimize(sphere, BOX, "pso", 4000, constraints=lambda x: 7 - x[0])
    assert not result.success
    assert result.status == Status.INFEASIBLE
    assert result.violation == pytest.approx(2)


def simulation(x):
    return (x * x).sum(-1), 3 - x.sum(-1, keepdims=True)


@pytest.mark.parametrize("kind", ["traced", "host", "vectorized"])
def test_one_simulation_gives_the_cost_and_the_constraints(kind):
    points = []

    def counted(x):
        points.extend(np.atleast_2d(x))
        return simulation(x)

    fun = simulation if kind == "traced" else host(counted, vectorized=kind == "vectorized")
    result = minimize(fun, BOX, "pso", 8000, constraints=["returned", lambda x: x[0] - 0.5])
    assert result.success
    assert result.x.sum() >= 3
    assert len(points) == (kind != "traced") * 8000
    np.testing.assert_allclose(result.x, [0.5, 1.25, 1.25], atol=0.1)


@pytest.mark.parametrize("kind", ["traced", "host", "host constraint"])
def test_with_keep_feasible_the_objective_sees_no_infeasible_point(kind):
    seen = []

    def spy(x):
        seen.extend(np.reshape(x, (-1, 3)))
        return np.sum(np.square(x), -1)

    def near_corner(x):  # the first swarm has no such point
        return ((np.asarray(x) if kind == "host constraint" else x) - 4) ** 2

    fun = (lambda x: jax.pure_callback(spy, x[0], x, vmap_method="expand_dims")) if kind == "traced" else host(spy)
    limits = scipy.optimize.NonlinearConstraint(near_corner, -np.inf, 0.25, keep_feasible=[True, True, False])
    result = minimize(fun, BOX, "pso", 3000, constraints=limits, polish=kind != "traced")
    distance = np.abs(np.array(seen) - 4).max(0)
    assert result.success
    assert distance[0] <= 0.5
    assert distance[1] <= 0.5 < distance[2]
    assert kind == "traced" or result.nfev == len(seen)
    np.testing.assert_allclose(result.x, 3.5, atol=0.02)


def test_with_keep_feasible_and_nothing_feasible_the_run_ends_without_a_call():
    never = scipy.optimize.LinearConstraint([[1, 0, 0]], 7, 8, keep_feasible=True)
    result = minimize(host(pytest.fail), BOX, "pso", 400, constraints=never)
    assert (result.status, result.nfev, result.violation) == (Status.INFEASIBLE, 0, 2)
