"""A short interpreted run of every method is XLA's run, and every built-in problem has XLA's values."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from emulation import assert_agrees
from support import WITH_OWN_CODE, for_methods, rastrigin

import jaxpso
from jaxpso import problems
from jaxpso.cuda import interpreter
from jaxpso.testing.trial import Trial

BOX = jaxpso.Box(-5.12, 5.12, 6)


def solve(name, kernel):
    if name in jaxpso.PARETO_METHODS:
        return jaxpso.pareto(lambda x: (rastrigin(x), ((x - 1) ** 2).sum()), BOX, name, 900, runs=2, kernel=kernel)
    if name == "hybrid_pso":  # on the contract's bowl, any descent would end at the same point
        return jaxpso.minimize(rastrigin, BOX, name, 900, runs=2, kernel=kernel)
    return Trial(jaxpso.METHODS[name](), kernel=kernel).run(max_evals=900)  # the contract has compiled XLA's


@for_methods(WITH_OWN_CODE, jaxpso.PARETO_METHODS)
def test_a_method_agrees_in_both_orders_of_threads(name, monkeypatch):
    load = functools.partial(interpreter.load, options=("-O0",))
    orders_agree = []

    def load_both_ways(source):
        def run(arrays, runs, backwards):
            copies = [array.copy() for array in arrays]
            load(source)(copies, runs, True)
            load(source)(arrays, runs, False)
            orders_agree.extend(a.tobytes() == b.tobytes() for a, b in zip(arrays[:-1], copies[:-1], strict=True))

        return run

    monkeypatch.setattr(interpreter, "load", load_both_ways)
    interpreted = solve(name, "interpret")
    expected = solve(name, None)
    for field in "nfev", "nit", "status":
        np.testing.assert_array_equal(getattr(interpreted, field), getattr(expected, field))
    for field in "x", "fun", "violation":
        np.testing.assert_allclose(getattr(interpreted, field), getattr(expected, field), 1e-6, 1e-6)
    assert orders_agree
    assert all(orders_agree)


def members(suite):
    if suite == "named":
        return [problems.get(name, problems.lookup.only_dim(name) or 10) for name in problems.NAMES]
    if suite in ("cec2006", "zdt", "dtlz"):
        return [problems.get(name) for name in problems.SUITES[suite]]
    return problems.suite(suite, 10)


def evaluate(problem, unit, key):
    x = problem.bounds.lower + (problem.bounds.upper - problem.bounds.lower) * unit[: problem.dim]
    value = problem.fun(x, **{"key": jax.random.wrap_key_data(key)} if problem.stochastic else {})
    if problem.constraints is None:
        return value
    return jnp.append(value, problem.constraints.fun(x))


@pytest.mark.parametrize("suite", ["named", *problems.SUITES])
def test_problems_agree(suite):
    group = members(suite)

    def evaluate_all(units, keys):
        return {
            (place, problem.name): jax.vmap(functools.partial(evaluate, problem))(units, keys)
            for place, problem in enumerate(group)
        }

    def tolerance(name):
        return 1e-3 if name[1] == "cec2013/8" else 1e-9  # that Ackley takes cosines of huge numbers

    units = np.random.default_rng(0).uniform(0.01, 1, (6, max(problem.dim for problem in group)))
    assert_agrees(evaluate_all, units, np.arange(12, dtype=np.uint32).reshape(6, 2), tolerance=tolerance)


@pytest.mark.parametrize(("name", "method"), [("cec2006/5", "pso"), ("cec2006/7", "hybrid_pso")])
def test_repairs_and_descents_reach_what_they_reach_with_xla(name, method):
    problem = problems.get(name)
    result = jaxpso.minimize(
        problem.fun, problem.bounds, method, 2000, constraints=problem.constraints, kernel="interpret"
    )
    assert result.success
    assert np.all(problem.constraints.fun(result.x) <= 1e-4)
    np.testing.assert_allclose([result.fun, problem.fun(result.x)], problem.optimum, 1e-3)
