import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpso
from jaxpso import Box, Choice, Real, host, minimize

pytestmark = pytest.mark.usefixtures("as_a_user")

BOX = Box(-5, 5, dim=3)


def with_residuals(x, centre=1.0):
    residuals = x - centre
    return (residuals**2).sum(), {"residuals": residuals, "unit": "metres"}


@pytest.mark.parametrize("wrap", [host, lambda fun: fun], ids=["host", "jax"])
def test_aux_is_that_of_each_runs_best_point(wrap):
    centres = np.array([1.0, -2.0])
    result = minimize(wrap(with_residuals), BOX, "pso", 400, args=(jaxpso.per_run(centres),), runs=2, has_aux=True)
    np.testing.assert_array_equal(result.aux["residuals"], result.x - centres[:, None])
    best = result.best()
    assert best.aux["unit"] == "metres"
    assert (best.aux["residuals"] ** 2).sum() == pytest.approx(best.fun)
    assert "runs" in repr(result)


def test_a_host_function_is_not_called_again_and_may_reuse_its_array():
    calls = itertools.count(1)
    reused = np.empty(3)
    seen = []

    def noisy(x):
        reused[:] = x
        value = x @ x + np.sin(call := next(calls))
        return value, (value, reused, call)

    result = minimize(host(noisy), BOX, "pso", 400, has_aux=True, callback=lambda now: seen.append((now.fun, now.aux)))
    assert next(calls) == 401
    assert result.aux[0] == result.fun
    np.testing.assert_array_equal(result.aux[1], result.x)
    assert all(fun == aux[0] for fun, aux in seen)
    assert minimize(host(noisy), BOX, "pso", 400, has_aux=True, state=result.state).aux is not None


def test_a_vectorized_function_gives_an_entry_for_each_point():
    fun = host(lambda rows: ((rows**2).sum(1), {"twice": 2 * rows, "text": [str(row) for row in rows]}), True)
    result = minimize(fun, BOX, "pso", 400, has_aux=True)
    np.testing.assert_array_equal(result.aux["twice"], 2 * result.x)
    assert result.aux["text"] == str(np.asarray(result.x))
    with pytest.raises(ValueError, match="an entry for each point"):
        minimize(host(lambda rows: ((rows**2).sum(1), 7), True), BOX, "pso", 400, has_aux=True)


@pytest.mark.parametrize("nested", [False, True])
def test_with_returned_constraints_kinds_of_variable_and_noise(nested):
    def design(x, key):
        value = x["size"] + len(x["metal"]) + np.random.default_rng(key).normal(0, 0.01)
        limit = 1 - x["size"]
        return ((value, limit), dict(x)) if nested else (value, limit, dict(x))

    space = {"size": Real(0.1, 5, log=True), "metal": Choice(["steel", "tin"])}
    result = minimize(host(design), space, "pso", 400, constraints="returned", stochastic=True, has_aux=True)
    assert result.aux == result.x


def test_under_jit_and_grad():
    def lowest(centre):
        def fun(x):
            return ((x - centre) ** 2).sum(), 3 * x[0]

        return minimize(fun, BOX, "pso", 2000, has_aux=True).aux

    aux, slope = jax.jit(jax.value_and_grad(lowest))(1.0)
    assert (aux, slope) == pytest.approx((3, 3), abs=0.02)
    with pytest.raises(ValueError, match="cannot be had under jit"):
        jax.jit(lambda: minimize(host(with_residuals), BOX, has_aux=True))()


def test_a_missing_or_unexpected_aux_is_named():
    with pytest.raises(ValueError, match=r"must return \(value, aux\)"):
        minimize(jnp.sum, BOX, "pso", has_aux=True)
    with pytest.raises(ValueError, match="has_aux=True"):
        minimize(with_residuals, BOX, "pso")
