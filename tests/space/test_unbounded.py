import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from support import rosenbrock, sphere

import jaxpso
from jaxpso import AskTell, Box, Integer, Real, Status, host, minimize

FAR = np.array([3e4, -250.0, 0.5])


@pytest.mark.parametrize("method", ["hybrid_pso", "clpso"])
def test_the_search_travels_far_beyond_its_scale(method):
    result = minimize(lambda x: sphere(x - FAR), None, method, x0=np.zeros(3))
    assert result.success
    assert np.allclose(result.x, FAR, atol=1e-3)


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, None), (0, None), (None, 0.25)],
        Box([0, 0, -np.inf], [np.inf, np.inf, 0.25]),
        scipy.optimize.Bounds([0, 0, -np.inf], [np.inf, 7, 0.25]),
        Real([0, 0, None], [None, None, 0.25]),
    ],
)
def test_one_sided_bounds_hold(bounds):
    seen = []
    result = minimize(host(lambda x: seen.append(x) or sphere(x - FAR)), bounds, max_evals=3000, x0=[1, 1, 0])
    np.testing.assert_allclose(result.x, [3e4, 0, 0.25], atol=1e-3)
    assert np.min(seen, 0)[:2].min() >= 0
    assert np.max(seen, 0)[2] <= 0.25
    assert seen[0].tolist() == [1, 1, 0]


def test_the_first_points_lie_within_the_scale_of_the_start():
    start = {"a": np.array([5.0, -7]), "b": 1e-3}
    scale = {"a": 2, "b": 1e-6}
    points = AskTell(None, "pso", x0=start, scale=scale).ask()
    for name, own in points.items():
        assert 0.8 < np.abs((own - start[name]) / scale[name]).max() < 1.001


def test_beside_other_kinds_under_jit_in_float32(in_float32):
    def solve(start):
        space = {"w": Real(None, None, shape=4), "n": Integer(0, 5)}
        return minimize(
            lambda x: rosenbrock(x["w"]) + (x["n"] - 2) ** 2, space, max_evals=5000, x0={"w": start, "n": 0}
        )

    result = jax.jit(solve)(jnp.full(4, -1.5))
    assert result.fun < 1e-6
    assert result.x["n"] == 2


def test_no_minimum_is_no_success():
    result = minimize(lambda x: x[0], None, max_evals=2000, x0=[0.0])
    assert result.status == Status.ESCAPED
    assert not result.success
    assert "no minimum" in result.message


def test_scipy_without_bounds():
    assert scipy.optimize.minimize(rosenbrock, [-3, 4], method=jaxpso.scipy_method, tol=1e-8).fun < 1e-8


@pytest.mark.parametrize(
    ("message", "bounds", "options"),
    [
        ("need x0", None, {}),
        ("need x0", [(0, None)], {}),
        ("scale is for open bounds", [(0, 1)], {"scale": 2}),
        ("scale above 0", None, {"x0": [1.0], "scale": 0}),
        ("not a number from 0", [(0, None)], {"x0": [-1.0]}),
        ("use Integer", [(0, None)], {"x0": [1.0], "integrality": True}),
    ],
)
def test_errors(message, bounds, options):
    with pytest.raises(ValueError, match=message):
        minimize(sphere, bounds, **options)


@pytest.mark.parametrize(
    ("keyword", "ours"),
    {
        "maximize": "negative",
        "maxiter": "max_evals",
        "workers": "executor",
        "rng": "seed",
        "jac": "custom_jvp",
        "targt": "'target'",
    }.items(),
)
def test_another_librarys_keyword_gets_our_way(keyword, ours):
    with pytest.raises(TypeError, match=ours):
        minimize(sphere, [(0, 1)], **{keyword: 1})


def test_residuals_get_our_way():
    with pytest.raises(ValueError, match="residuals, return their sum of squares"):
        minimize(lambda x: x[0] - np.arange(30), [(0, 1)])


@pytest.mark.parametrize("method", ["hybrid_pso", "pso"])
def test_a_tiny_start_serves_answers_of_its_own_size_and_of_any_other(method, in_float32):
    def solve(start, answer):
        return minimize(lambda x, a: sphere(x / a - 1), None, method, x0=start, args=(np.float32(answer),)).x

    for start, answer in ([1e-16, 1.0], [3e-16, 2]), ([-1e-9, 1e-25], [4e-9, 5e-26]), ([1e-12, 1e-6], [3, -2e3]):
        np.testing.assert_allclose(solve(start, answer), answer, rtol=1e-3)


def test_a_host_fit_from_a_tiny_start():
    t = np.linspace(0, 2, 20)

    def misfit(p):
        with np.errstate(all="ignore"):
            return np.sum((p[1] * np.exp(-t * p[0] / 1e-16) - 2 * np.exp(-3 * t)) ** 2)

    np.testing.assert_allclose(minimize(host(misfit), None, max_evals=2000, x0=[1e-16, 1.0]).x, [3e-16, 2], rtol=1e-5)


@pytest.mark.parametrize("gradients", [True, False])
def test_a_large_start_finds_a_small_answer_to_full_precision(gradients, in_float32):
    for start, answer in (1e6, 0.0123), (40.0, 1e-4), (1e12, 7.0):
        options = {"x0": [start] * 2, "args": (answer,), "gradients": gradients}
        result = minimize(lambda x, a: sphere(x - a), Box(0, np.inf, dim=2), **options)
        np.testing.assert_allclose(result.x, answer, rtol=1e-6)


@pytest.mark.parametrize("wrap", [lambda solve: solve, jax.jit], ids=["plainly", "under jit"])
def test_every_start_is_evaluated_as_it_was_given(wrap, in_float32):
    def solve(starts):
        return minimize(lambda x: sphere(x - starts[1]), Box(-np.inf, np.inf, 2), "pso", 40, x0=starts).fun

    for starts in [[1e6, 0.5], [0.0123, 98765.4]], [[1e-9, 0], [-0.7, 3e-30]]:
        assert wrap(solve)(np.float32(starts)) == 0


def test_a_start_whose_range_would_overflow_is_refused(in_float32):
    for options in {"x0": [1e35]}, {"x0": [0.0], "scale": 1e32}:
        with pytest.raises(ValueError, match="must be below 3e.29"):
            minimize(sphere, None, **options)


@pytest.mark.parametrize(("start", "answer"), [(1e-16, 3e-16), (1e9, 0.0123)], ids=["tiny", "large"])
def test_an_optimizer_works_from_a_start_of_any_size(start, answer):
    optimizer = jaxpso.Optimizer(None, "pso", 24_000, x0=[start])

    def step(state, _):
        return optimizer.tell(state, jnp.abs(optimizer.ask(state)[:, 0] / answer - 1)), None

    state, _ = jax.lax.scan(step, optimizer.init(0), length=600)
    np.testing.assert_allclose(state.best_x, answer, rtol=1e-9)
