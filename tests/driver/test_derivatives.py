import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from support import sphere

from jaxpso import Box, Integer, Real, host, minimize, pareto, per_run

BOX, CURVE = Box(-2, 2, dim=2), np.array([[2.0, 0.5], [0.5, 1.0]])


def tilted(x, a):
    return x @ CURVE @ x / 2 - a @ x + jnp.sum(x**4) / 9


def solved(fun, bounds=BOX, **options):
    result = minimize(fun, bounds, max_evals=1500, **options)
    return jnp.append(result.x, result.fun)


CASES = {
    "inside the box, by args": (lambda a: solved(tilted, args=(a,)), [1.0, -0.5]),
    "on a bound, by a closure": (lambda a: solved(lambda x: tilted(x, a)), [12.0, 1.0]),
    "by the bounds": (lambda a: solved(tilted, Box(a, 3), args=(np.array([1.0, -3]),)), [-1.0, -0.5]),
    "by a one-sided bound": (
        lambda a: solved(tilted, Box(a, None), args=(np.array([1.0, -3]),), x0=[1, 1]),
        [-1.0, -0.5],
    ),
    "on a curved constraint": (
        lambda a: solved(lambda x: a[0] * x[0] + x[1], constraints=lambda x: x @ x - a[1]),
        [2.0, 1.5],
    ),
    "on a returned one": (
        lambda a: solved(lambda x: (tilted(x, a), x.sum() - a[1] / 9), constraints="returned"),
        [3.0, 2.0],
    ),
    "on an equality": (lambda a: solved(tilted, args=(a,), constraints=LinearConstraint([1, 2], 1, 1)), [1.0, 0.3]),
    "on a log scale": (lambda a: solved(tilted, Real(1e-3, 9, 2, log=True), args=(a,)), [2.0, 1.5]),
}


@pytest.mark.parametrize("label", CASES)
def test_both_modes_against_differences(label):
    solve, at = CASES[label][0], np.array(CASES[label][1])

    @jax.jit
    def with_jacobians(a):  # jacfwd and jacrev would each compile the search again
        found, forward = jax.linearize(solve, a)
        (by_rows,) = jax.vmap(jax.linear_transpose(forward, a))(jnp.eye(3))
        return found, jax.vmap(forward, out_axes=1)(jnp.eye(2)), by_rows

    ahead, behind = (np.transpose([with_jacobians(at + step)[0] for step in h * np.eye(2)]) for h in (1e-3, -1e-3))
    differences = (ahead - behind) / 2e-3
    assert np.abs(differences[:2]).max() > 0.05
    for jacobian in with_jacobians(at)[1:]:
        np.testing.assert_allclose(jacobian, differences, atol=2e-4)


def test_analytic_ones_for_a_pytree_with_runs_in_float32(as_a_user):
    def solve(centres):
        result = minimize(
            lambda x, c: sphere(x["w"] - c**2) + 3 * c,
            Box(-5, {"w": [5, 5]}),
            "pso",
            4000,
            args=(per_run(centres),),
            runs=2,
        )
        return result.x["w"].sum() + result.fun[0]

    np.testing.assert_allclose(jax.grad(solve)(jnp.array([0.5, -1.5])), [2 + 3, -6], atol=0.02)


def test_a_custom_rule_is_used():
    @jax.custom_jvp
    def rounded(a):
        return jnp.round(a)

    rounded.defjvp(lambda primal, tangent: (rounded(*primal), 5 * tangent[0]))
    assert jax.grad(lambda a: minimize(lambda x: (x[0] - rounded(a)) ** 2, [(-3, 3)], "pso", 2000).x[0])(
        1.2
    ) == pytest.approx(5)


@pytest.mark.parametrize(
    ("cause", "solve"),
    [
        ("whole variables", lambda a: 1.0 * minimize(lambda n: (n - a) ** 2, Integer(0, 5), "pso", 80).x),
        ("whole variables", lambda a: minimize(lambda x: sphere(x - a), BOX, "pso", 80, integrality=[0, 1]).x[0]),
        ("host function", lambda a: minimize(host(lambda x, a: x @ x + a), BOX, "pso", 80, args=(a,)).fun),
        ("several objectives", lambda a: pareto(lambda x: x * a, BOX, max_evals=100).fun[0, 0]),
    ],
)
def test_where_there_is_none(cause, solve):
    with pytest.raises(ValueError, match=f"no derivative.*{cause}"):
        jax.grad(solve)(1.5)
    assert jax.grad(lambda a: a + solve(jax.lax.stop_gradient(a)))(1.5) == 1


def test_a_minimum_that_is_not_isolated_gives_no_silent_zero():
    assert not np.isfinite(jax.grad(lambda a: minimize(lambda x: (x[0] - a) ** 2, BOX, "pso", 400).x[1])(0.5))
