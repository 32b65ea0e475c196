"""Numbers and functions that are not what they seem."""

import collections
import contextlib
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint
from support import sphere

from jaxpso import AskTell, Bits, Box, Choice, Integer, Real, Status, host, minimize, pareto, smpso

pytestmark = pytest.mark.usefixtures("in_float32")


@contextlib.contextmanager
def no_warning():
    with warnings.catch_warnings(action="error"):
        yield


def careless(x):
    try:
        return 1 - float(x[0])
    except Exception:
        return -1.0


def test_a_function_that_swallows_the_tracers_error_runs_on_the_host_or_is_refused():
    result = minimize(host(lambda x: x @ x), Box(-5, 5, 2), "pso", 2000, constraints=careless)
    assert result.success
    assert result.fun == pytest.approx(1, abs=0.02)
    assert careless(result.x) <= 0
    with pytest.raises(TypeError, match="cannot trace the objective.*host"):
        minimize(careless, Box(-5, 5, 2))


@pytest.mark.parametrize(
    "fun", [lambda n: (n - 70_000) ** 2, lambda n: jax.lax.fori_loop(0, 2, lambda _, m: m * (n - 70_000), 1)]
)
def test_an_integer_that_wraps_is_named(fun):
    def solve(high):
        return minimize(fun, Integer(40_000 * (high < 1e5), high), "pso", 2000)

    for result in solve(100_000), jax.jit(lambda: solve(100_000))():
        assert result.status == Status.OVERFLOW
        assert not result.success
        assert "overflow" in result.message
    assert (result := solve(99_999)).success
    assert result.x == 70_000


def test_booleans_that_add_get_a_warning_and_whole_numbers_count():
    def solve(bounds, limit):
        return minimize(lambda b: -b.sum(), bounds, "pso", 200, constraints=limit).x.sum()

    with pytest.warns(UserWarning, match=r"constraint adds booleans.*Integer\(0, 1"):
        solve(Bits(2), lambda b: b[0] + b[1] - 1)
    with no_warning():
        assert solve(Integer(0, 1, shape=2), lambda b: b[0] + b[1] - 1) == 1
        assert solve(Bits(2), lambda b: 1 * (b[0] | b[1]) + b.sum() - 2) == 1


@pytest.mark.parametrize(
    "bounds", [lambda kind: kind(wheat=Real(0, 10), barley=Real(0, 10)), lambda kind: Box(0, kind(wheat=10, barley=10))]
)
def test_the_columns_of_a_linear_constraint(bounds):
    def solve(kind):
        return minimize(lambda x: -x["barley"], bounds(kind), "pso", 4000, constraints=LinearConstraint([[1, 4]], ub=8))

    with pytest.warns(UserWarning, match=r"columns are x\['barley'\], x\['wheat'\].*OrderedDict"):
        solve(dict)
    with no_warning():
        assert solve(collections.OrderedDict).x["barley"] == pytest.approx(2, abs=0.01)


def test_a_masked_value_is_no_value():
    def fun(x):
        return ((np.ma.sqrt(x) - 2) ** 2).mean(-1) + 1

    search = AskTell([(-5, 10)], "pso", 4000)
    while not search.done:
        search.tell(fun(search.ask()))
    for result in (
        search.result,
        *(minimize(host(fun, batched), [(-5, 10)], "pso", 4000) for batched in (False, True)),
    ):
        assert (result.x[0], result.fun) == pytest.approx((4, 1), rel=1e-4)
    with pytest.raises(ValueError, match="x0 has masked"):
        minimize(sphere, [(0, 1)], x0=np.ma.masked_all(1))


@pytest.mark.parametrize("values", [[1, 0.5], [True, 2], [(1, 2), (3, 4)]], ids=repr)
def test_a_batch_has_the_objects_that_were_listed(values):
    seen = list(AskTell(Choice(values), "pso", 100).ask())
    result = minimize(
        host(lambda batch: seen.extend(batch) or np.arange(len(batch)), True), Choice(values), "pso", 40, runs=2
    )
    assert {repr(one) for one in [*seen, *result.x]} == set(map(repr, values))


def test_a_constraint_whose_gradient_is_falsely_nan():
    def limit(x):
        return jnp.where(x > 2, jnp.sqrt(x - 2), x**2).sum() - 1

    result = minimize(
        lambda x: jnp.arange(1.0, 21) @ x,
        Box(-1, 1, 20),
        None,
        30_000,
        constraints={"type": "eq", "fun": limit},
        runs=2,
    )
    np.testing.assert_allclose(result.fun, -53.57, atol=0.02)


def valley(x):
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def with_a_false_gradient(x, is_nan):
    """It is NaN, or else zero."""
    value = jnp.where(is_nan, valley(x), jax.lax.stop_gradient(valley(x)))
    return value + (jnp.sqrt(jnp.sum((x[:, None] - x) ** 2 * np.eye(4)) + ~is_nan) - ~is_nan)


def with_a_loop(x, _):
    return jax.lax.while_loop(lambda y: y < 0, lambda _: valley(x), -1.0)


@pytest.mark.parametrize(
    ("fun", "is_nan"),
    [(with_a_false_gradient, True), (with_a_false_gradient, False), (with_a_loop, False)],
    ids=["NaN", "zero", "a loop"],
)
@pytest.mark.parametrize("options", [{}, {"method": "pso", "polish": True}], ids=["descent", "polish"])
def test_differences_stand_in_for_a_gradient(fun, is_nan, options):
    with jax.enable_x64(True):
        result = minimize(fun, Box(-2, 2, 4), max_evals=4000, args=(np.array(is_nan),), runs=3, **options)
    assert np.median(result.fun) < 1e-8


@pytest.mark.parametrize("limit", [LinearConstraint([[1, 1]], 1e-9, 1e-9), NonlinearConstraint(jnp.sum, 1e-9, 1e-9)])
def test_an_equality_on_a_tiny_scale(limit):
    result = minimize(lambda x: ((x * 1e9) ** 2).sum(), Box(0, 1e-9, 2), "pso", 3000, constraints=limit)
    assert result.success
    assert np.allclose(result.x, 5e-10, rtol=1e-2, atol=0)


@pytest.mark.parametrize("edge", [1e8, 1e20])
def test_a_start_in_a_huge_box(edge):
    assert (
        minimize(host(scipy.optimize.rosen), Box(-edge, edge, 4), max_evals=5000, x0=[0.5] * 4, runs=3).fun.max() < 1e-8
    )


def test_a_minimum_that_rounding_hides_or_blurs():
    def solve(constant):
        return minimize(lambda x: constant + sphere(x - 1), Box(-50, 50, 2), "pso", 2000)

    front = pareto(
        lambda x: (1e4 * x[0] ** 2, 1e9 + (x[0] - 1) ** 2), Box(-2, 2, 1), smpso(swarm_size=8, archive_size=8), 500
    )
    for result in solve(1e8), front:
        assert not result.success
        assert "float64" in result.message
    with pytest.warns(UserWarning, match="blurs.*float64"):
        assert solve(5e6).success
    with no_warning():
        assert solve(100).success
