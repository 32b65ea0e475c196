import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from support import sphere

from jaxpso import Box, Integer, Real, host, minimize, pareto, per_run

BOX = Box(-2, 2, dim=2)
CURVE = np.array([[2.0, 0.5], [0.5, 1.0]])


def tilted(x, a):
    return x @ CURVE @ x / 2 - a @ x + jnp.sum(x**4) / 9


def solved(fun, bounds=BOX, **options):
    """`pso` compiles sooner, but on a constraint it is not exact enough for differences."""
    if "constraints" in options:
        result = minimize(fun, bounds, max_evals=1500, **options)
    else:
        result = minimize(fun, bounds, "pso", 20_000, **options)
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
    solve = CASES[label][0]
    at = np.array(CASES[label][1])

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


def test_analytic_ones_for_a_pytree_with_runs_in_float32(in_float32):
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

    np.testing.assert_allclose(jax.jit(jax.grad(solve))(jnp.array([0.5, -1.5])), [2 + 3, -6], atol=0.02)


def test_a_custom_rule_is_used():
    @jax.custom_jvp
    def rounded(a):
        return jnp.round(a)

    rounded.defjvp(lambda primal, tangent: (rounded(*primal), 5 * tangent[0]))
    slope = jax.grad(lambda a: minimize(lambda x: (x[0] - rounded(a)) ** 2, [(-3, 3)], "pso", 2000).x[0])
    assert slope(1.2) == pytest.approx(5)  # outside jit, for once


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
    assert jax.jit(jax.grad(lambda a: a + solve(jax.lax.stop_gradient(a))))(1.5) == 1


def test_a_minimum_that_is_not_isolated_gives_no_silent_zero():
    slope = jax.jit(jax.grad(lambda a: minimize(lambda x: (x[0] - a) ** 2, BOX, "pso", 400).x[1]))
    assert not np.isfinite(slope(0.5))


def test_the_gradient_of_the_minimum_makes_no_matrix_of_the_dimension():
    dim = 5000

    def least(centre):
        return minimize(lambda x: ((x - centre) ** 2 + x**2).sum(), Box(-1, 1, dim), "pso", 80).fun

    program = jax.jit(jax.grad(least)).lower(np.zeros(dim)).compile()
    assert program.memory_analysis().temp_size_in_bytes < dim**2


def one_variable(fun, edge=5, constraints=None, budget=4000):
    """(x, fun) as a function of a."""

    def solve(a):
        limits = None if constraints is None else lambda x: jnp.stack(constraints(x[0], a))
        result = minimize(lambda x: fun(x[0], a), Box(-edge, edge, 1), "pso", budget, constraints=limits)
        return jnp.append(result.x, result.fun)

    return solve


def test_higher_orders_in_both_modes():
    solve = one_variable(lambda x, a: jnp.exp(x) - a * x)  # x = ln a, and the value is a - a ln a
    first = jax.jacrev(solve)
    np.testing.assert_allclose(jax.jit(jax.jacrev(first))(2.0), [-1 / 4, -1 / 2], rtol=1e-9)
    np.testing.assert_allclose(jax.jit(jax.jacfwd(jax.jacfwd(first)))(2.0), [2 / 8, 1 / 4], rtol=1e-9)


def of_each(functions, solve, at):
    """The derivatives for several cases, from one program."""
    derivative = jax.jit(lambda case, a: jax.jacfwd(solve(lambda *args: jax.lax.switch(case, functions, *args)))(a))
    return [derivative(case, a) for case, a in enumerate(np.broadcast_to(at, len(functions)))]


SLACK_LIMITS = [
    lambda x, a: [x - a, x - 2],
    lambda x, a: [1e-6 * (x - a), 1e6 * (x - 1.01)],
    lambda x, a: [x**3 - a**3, 0.99 - x],
    lambda x, a: [x - a, 2 * (x - a)],
]


@pytest.mark.parametrize("x64", [False, True])
def test_a_slack_or_repeated_limit_takes_no_share(x64):
    def solve(limits):
        return one_variable(lambda x, a: (x - 3) ** 2, 1000, limits)

    with jax.enable_x64(x64):
        np.testing.assert_allclose(of_each(SLACK_LIMITS, solve, 1.0), [[1, -4]] * 4, rtol=1e-4)


def test_limits_that_meet_at_the_minimum_and_part_give_nan():
    limits = [lambda x, a: [x - a, x - 1], lambda x, a: [x - 3 * a, x - 4]]
    at_a_corner, only_touching = of_each(limits, lambda g: one_variable(lambda x, a: (x - 3) ** 2, constraints=g), 1.0)
    assert np.isnan(at_a_corner).all()
    np.testing.assert_allclose(only_touching, [np.nan, 0], atol=1e-9)


KINKS = [  # a function, and the derivatives of x and of the value at a = 1
    (lambda x, a: jnp.abs(x - a) + 0.1 * x**2, [1, 0.2]),
    (lambda x, a: jnp.maximum((x - a) ** 2, (x + 1) ** 2), [0.5, 1]),
    (lambda x, a: jnp.sqrt((x - a) ** 2) + 0.1 * x, [1, 0.1]),
    (lambda x, a: jnp.maximum(x - a, a - x) + (x - 1) ** 2, [1, 0]),
    (lambda x, a: 0.02 * jnp.abs(x - a) + (x - 0.995) ** 2, [1, 0.01]),
    (lambda x, a: jnp.where(x < a, 10, 0) + x**2, [1, 2]),
]


SMOOTH = [
    (lambda x, a: (x - a) ** 2 + x**2, [0.5, 1]),
    (lambda x, a: jnp.abs(x - 3) + (x - a) ** 2, [1, -1]),  # its kink is elsewhere
    (lambda x, a: 1e-9 * jnp.cosh(x - 2 * a) + 1e-9 * a, [2, 1e-9]),
    (lambda x, a: (x - 4.999 * a) ** 2 + a, [4.999, 1]),  # just inside the bound
]


@jax.jit
def derivative_of(case, budget):
    """One program for the kinks and for the smooth minima."""
    functions = [fun for fun, _ in KINKS + SMOOTH]
    return jax.jacfwd(one_variable(lambda x, a: jax.lax.switch(case, functions, x, a), budget=budget))(1.0)


@pytest.mark.parametrize("x64", [False, True])
def test_at_a_kink_or_a_jump_it_is_right_or_nan(x64):
    expected = [derivatives for _, derivatives in KINKS]
    with jax.enable_x64(x64):
        found = np.array([derivative_of(case, 4000) for case in range(len(KINKS))])
    np.testing.assert_allclose(np.where(np.isnan(found), expected, found), expected, atol=1e-3)


@pytest.mark.parametrize("x64", [False, True])
def test_a_smooth_minimum_keeps_its_derivative_after_one_swarm(x64):
    with jax.enable_x64(x64):
        found = [derivative_of(len(KINKS) + case, 40) for case in range(len(SMOOTH))]
    np.testing.assert_allclose(found, [derivatives for _, derivatives in SMOOTH], rtol=1e-4)


def test_a_flat_minimum_keeps_the_derivative_of_its_value_and_a_failed_search_has_none():
    flat = jax.grad(lambda a: minimize(lambda x: (x[0] - a) ** 4 + a**2, BOX, "pso", 400).fun)
    np.testing.assert_allclose(jax.jit(flat)(1.0), 2)
    infeasible = one_variable(lambda x, a: x * a, constraints=lambda x, a: [x**2 + a])
    assert np.isnan(jax.jit(jax.jacfwd(infeasible))(1.0)).all()


def test_fifty_generated_problems_against_differences_of_whole_searches():
    """Convex ones, with a ball, a plane and bounds that may be active, and every quantity in units of its own."""
    random = np.random.default_rng(0)
    count = 50
    dim = 4
    problems = {
        "mixing": np.eye(dim) + random.normal(0, 0.3, (count, dim, dim)),
        "centre": random.normal(0, 0.7, (count, dim)),
        "drift": random.normal(0, 1, (count, dim)),
        "normal": random.normal(0, 1, (count, dim)),
        "edge": random.uniform(0.4, 1.5, (count, dim)),
        "radius": random.uniform(0.7, 2, count),
        "units": 10 ** random.uniform(-4, 4, (count, dim)),
        "sizes": 10 ** random.uniform(-4, 4, (count, 3)),
    }

    def solve(a, p):
        def fun(x):
            z = p["mixing"] @ (x / p["units"] - p["centre"] - jnp.sin(a) * p["drift"])
            return p["sizes"][0] * jnp.sum(jnp.cosh(z) + z**2)

        def limits(x):
            y = x / p["units"]
            return p["sizes"][1:] * jnp.array([y @ y - (p["radius"] + a) ** 2, p["normal"] @ y - 0.3 * jnp.exp(a)])

        box = Box(-p["edge"] * p["units"] * (1 + a + a**2), p["edge"] * p["units"])
        result = minimize(fun, box, max_evals=3000, constraints=limits)
        return jnp.append(result.x / p["units"], result.fun / p["sizes"][0])

    @jax.jit
    def with_two_derivatives(a, p):
        (found, first), (_, second) = jax.jvp(lambda a: jax.jvp(lambda a: solve(a, p), (a,), (1.0,)), (a,), (1.0,))
        return found, first, second

    def find_active_limits(a, p, y):
        room = [*(y + p["edge"] * (1 + a + a**2)), *(p["edge"] - y)]
        room += [(p["radius"] + a) ** 2 - y @ y, 0.3 * np.exp(a) - p["normal"] @ y]
        return tuple(np.array(room) < 1e-6)

    def search_around_a_smooth_place(p):
        """A difference says nothing across a place where a limit becomes active."""
        for centre in (0.0, 10 * h):
            places = centre - h, centre, centre + h
            found = [np.array(with_two_derivatives(a, p)) for a in places]
            if len({find_active_limits(a, p, one[0, :-1]) for a, one in zip(places, found, strict=True)}) == 1:
                return found
        pytest.fail("the active limits change at both places")

    h = 2e-3
    for one in range(count):
        behind, here, ahead = search_around_a_smooth_place({name: values[one] for name, values in problems.items()})
        np.testing.assert_allclose(here[1], (ahead[0] - behind[0]) / (2 * h), atol=1e-3, rtol=1e-3)
        np.testing.assert_allclose(here[2], (ahead[1] - behind[1]) / (2 * h), atol=1e-3, rtol=1e-3)
        assert here[2][-1] == pytest.approx((ahead[0] - 2 * here[0] + behind[0])[-1] / h**2, abs=1e-2, rel=1e-2)
