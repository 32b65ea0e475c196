"""The default where evaluations are few, slow or noisy."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from support import rosenbrock, sphere

import jaxpso
from jaxpso import AskTell, Box, Choice, Integer, Status, host, minimize, pareto
from jaxpso.xla.jaxprs import all_equations

pytestmark = pytest.mark.usefixtures("as_a_user")


def test_a_run_holds_the_objective_once():
    def solve():
        return minimize(lambda x: jax.lax.cbrt(x).sum(), Box(1, 2, 3), gradients=False, kernel=False).fun

    steps = [one for one in all_equations(jax.make_jaxpr(solve)()) if one.primitive.name == "cbrt"]
    assert len({id(one) for one in steps}) == 1


def test_a_gradient_never_takes_the_count_past_the_budget():
    assert all(minimize(sphere, Box(-1, 2, 5), max_evals=budget).nfev == budget for budget in range(10, 40))


def test_tol_ends_a_run_that_has_converged_and_not_before():
    result = minimize(rosenbrock, Box(-5, 5.12, 4), tol=1e-8, runs=8)
    assert np.all(result.status == Status.CONVERGED)
    assert np.all(result.success)
    assert "tol" in result.message
    assert np.median(result.fun) < 1e-8


@pytest.mark.parametrize("name", ["apso", "binary_pso"])
def test_tol_for_other_methods(name):
    result = minimize(sphere, Box(-5, 6, 2), name, 100_000, tol=1e-3)
    assert result.status == Status.CONVERGED
    assert 2000 < result.nfev < 10_000
    assert result.fun < 1e-2


def test_tol_for_a_front_and_for_scipy():
    assert (
        pareto(lambda x: (sphere(x), sphere(x - 1)), Box(-2, 2, 2), max_evals=1e5, tol=1e-2).status == Status.CONVERGED
    )
    found = scipy.optimize.minimize(rosenbrock, [0, 0], method=jaxpso.scipy_method, bounds=[(-2, 2)] * 2, tol=1e-8)
    assert found.success
    assert found.nfev < 5000
    assert found.fun < 1e-8


class Counting(ThreadPoolExecutor):
    """Notes the size of each batch: its calls are submitted before any result is read."""

    sizes = ()

    def submit(self, call):
        self.sizes = self.sizes or [0]
        self.sizes[-1] += 1
        future = super().submit(call)
        result = future.result
        future.result = lambda: (self.sizes[-1] and self.sizes.append(0), result())[1]
        return future


@pytest.mark.parametrize("workers", [5, 16])
def test_batches_fill_the_workers(workers):
    with Counting(workers) as pool:
        result = minimize(host(rosenbrock, executor=pool), Box(-2, 3, 3), max_evals=2000)
    assert sum(pool.sizes) == 2000
    assert 2000 / (workers * np.ceil(np.array(pool.sizes) / workers).sum()) > 0.97
    assert result.fun < 1e-8


@pytest.mark.parametrize("method", ["hybrid_pso", "pso"])
def test_the_size_of_a_batch_can_be_set(method):
    search = AskTell(Box(-2, 3, 3), getattr(jaxpso, method)(boundary="clip"), 400, batch_size=8)
    values = []
    while not search.done:
        values.append(list(map(rosenbrock, search.ask())))
        search.tell(values[-1])
        assert search.result.fun == np.min(values)
        assert search.result.nfev == np.size(values)
    assert np.shape(values) == (50, 8)


def test_no_point_of_a_discrete_space_is_evaluated_twice():
    space = {"n": Integer(1, 5), "word": Choice(["a", "b", "c", "d"]), "size": Choice([1, 8, 9], ordered=True)}
    calls = []

    def fun(x):
        calls.append((x["n"], x["word"], x["size"]))
        return x["n"] * x["size"] + ord(x["word"])

    half = minimize(host(fun), space, max_evals=30)
    result = minimize(host(fun), space, max_evals=100, state=half.state)
    assert sorted(calls[:60]) == sorted(itertools.product(range(1, 6), "abcd", [1, 8, 9]))
    assert len(calls) <= 61
    assert result.success
    assert result.status == Status.EXHAUSTED
    assert (result.nfev, result.fun) == (60, 98)


def noisy(x, centre, key):
    return sphere(x - centre) + jax.random.normal(key)


def solve_noisy(centre=1.0, max_evals=20_000, runs=5, dim=10, **options):
    """Calls with the same options share their programs."""
    options |= {"args": (centre,), "stochastic": True, "runs": runs}
    return minimize(noisy, Box(-5, 5, dim), max_evals=max_evals, **options)


def test_under_noise_the_point_is_good_on_average_and_the_value_unbiased():
    result = solve_noisy(runs=100)
    true = np.sum((result.x - 1) ** 2, axis=1)
    assert np.all(result.nfev == 20_000)
    assert np.median(true) < 0.06
    assert abs(np.mean(result.fun - true)) < 3 * (100 * 500) ** -0.5  # three standard errors


@pytest.mark.parametrize("centre", [4.4, 4.7, 5.5])
def test_under_noise_a_minimum_near_a_bound_or_on_it(centre):
    result = solve_noisy(centre)
    assert np.median(np.sum((result.x - min(centre, 5)) ** 2, axis=1)) < 0.15  # the corner is 0.9 from 4.7


def test_a_lucky_draw_does_not_reach_a_target():
    result = solve_noisy(runs=4, dim=3, target=0.5)
    assert np.all(result.status == Status.TARGET)
    assert np.all(np.sum((result.x - 1) ** 2, axis=1) < 0.5)
    assert not solve_noisy(max_evals=5000, runs=4, dim=3, target=-1.0).success.any()


def test_a_stopped_run_has_an_estimate_and_goes_on_as_if_it_had_not_stopped():
    stopped = solve_noisy(max_evals=5000, callback=lambda now: now.nfev.min() > 2500)
    assert np.all(stopped.status == Status.CALLBACK)
    assert np.all(stopped.fun > -0.5)
    assert np.array_equal(solve_noisy(max_evals=5000, state=stopped.state).fun, solve_noisy(max_evals=5000).fun)


def test_noise_that_grows_with_the_value_does_not_lure_restarts_away():
    def fun(x, key):
        return sphere(x - 1) * (1 + 0.5 * jax.random.normal(key))

    result = minimize(fun, Box(-5, 5, 2), "with_restarts", stochastic=True, runs=4)
    assert np.median(np.sum((result.x - 1) ** 2, axis=1)) < 0.1
    assert np.all(result.fun >= 0)


def test_a_noisy_front_has_means():
    def fun(x, key):
        return jnp.stack([sphere(x), sphere(x - 1)]) + 0.3 * jax.random.normal(key, (2,))

    x, values = pareto(fun, Box(-2, 2, 2), stochastic=True).front()
    assert np.abs(values - np.stack([(x**2).sum(1), ((x - 1) ** 2).sum(1)], 1)).mean() < 0.05
