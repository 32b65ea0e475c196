"""A short interpreted run of every method, and on every built-in problem, is XLA's run."""

import collections
import functools
import subprocess

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from emulation import PTXAS
from support import WITH_OWN_CODE, rastrigin

import jaxpso
from jaxpso import problems
from jaxpso.cuda import interpreter, launch, nvrtc

BOX = jaxpso.Box(-5.12, 5.12, 6)


def assert_same_search(solve, tolerance=1e-9):
    interpreted = solve(kernel="interpret")
    expected = solve(kernel=False)
    for name in ("nfev", "nit", "status"):
        np.testing.assert_array_equal(getattr(interpreted, name), getattr(expected, name))
    for name in ("x", "fun", "violation"):
        np.testing.assert_allclose(getattr(interpreted, name), getattr(expected, name), tolerance, tolerance)


@pytest.mark.parametrize("name", [*(one.values[0] for one in WITH_OWN_CODE), *jaxpso.PARETO_METHODS])
def test_a_method_agrees_in_both_orders_of_threads_and_assembles_for_gpus(name, monkeypatch, tmp_path):
    sources = set()
    forwards = interpreter.load

    def both_ways(source):
        def run(arrays, runs, backwards):
            copies = [array.copy() for array in arrays]
            forwards(source)(copies, runs, True)
            forwards(source)(arrays, runs, False)
            orders_agree.extend(a.tobytes() == b.tobytes() for a, b in zip(arrays[:-1], copies[:-1], strict=True))

        sources.add(source)
        return run

    def own_rastrigin(x):  # no other test has its programs
        value = rastrigin(x) + 0.125
        return (value, ((x - 1) ** 2).sum()) if name in jaxpso.PARETO_METHODS else value

    orders_agree = []
    solve = jaxpso.pareto if name in jaxpso.PARETO_METHODS else jaxpso.minimize
    monkeypatch.setattr(launch.interpreter, "load", both_ways)
    assert_same_search(lambda kernel: solve(own_rastrigin, BOX, name, 900, runs=2, kernel=kernel), 1e-6)
    assert sources
    assert orders_agree
    assert all(orders_agree)
    (tmp_path / "kernel.ptx").write_text(nvrtc.ptx_of(max(sources, key=len)))
    for gpu in ("sm_75", "sm_90"):
        subprocess.run([PTXAS, f"-arch={gpu}", "kernel.ptx"], cwd=tmp_path, check=True)


def members(suite):
    if suite == "named":
        return [problems.get(name, problems.lookup.only_dim(name) or 10) for name in problems.NAMES]
    return problems.suite(suite, 10)


def own_value(problem, x, **key):
    return problem.fun(x, **key)


def a_run_for_each(group, solve=jaxpso.minimize, method=jaxpso.pso, evaluate=own_value, least=0, **options):
    """Each problem is a branch of one objective on a unit box, and reads as many variables as it has."""

    def branch(problem):
        lower = problem.bounds.lower
        upper = problem.bounds.upper
        return lambda unit, key: evaluate(problem, lower + (upper - lower) * unit[: problem.dim], **key)

    def chosen(x, number, **key):
        return jax.lax.switch(number, list(map(branch, group)), x, key)

    options |= {"runs": len(group), "args": (jaxpso.per_run(jnp.arange(len(group))),)}
    box = jaxpso.Box(least, 1, max(problem.dim for problem in group))
    return functools.partial(solve, chosen, box, method(swarm_size=6), 30, **options)


@pytest.mark.parametrize(
    "suite", ["named", *(name for name in problems.SUITES if name not in ("cec2006", "zdt", "dtlz"))]
)
def test_problems_agree(suite):
    groups = collections.defaultdict(list)
    for problem in members(suite):
        tolerance = 1e-3 if problem.name == "cec2013/8" else 1e-9  # that Ackley takes cosines of huge numbers
        groups[problem.dim, problem.stochastic, tolerance].append(problem)
    for (_, stochastic, tolerance), group in groups.items():
        assert_same_search(a_run_for_each(group, stochastic=stochastic), tolerance)


@pytest.mark.parametrize("suite", ["zdt", "dtlz"])
def test_problems_with_several_objectives_agree(suite):
    group = [problems.get(name) for name in problems.SUITES[suite]]
    assert_same_search(a_run_for_each(group, jaxpso.pareto, jaxpso.smpso))


def test_problems_with_constraints_agree():
    """The constraints are returned with the value. A repair would magnify rounding, also between two of XLA's runs."""

    def evaluate(problem, x):
        return problem.fun(x), jnp.abs(problem.constraints.fun(x)).sum()

    group = problems.suite("cec2006")
    assert_same_search(a_run_for_each(group, evaluate=evaluate, least=0.01, constraints="returned"))


@pytest.mark.parametrize(("name", "method"), [("cec2006/5", "pso"), ("cec2006/7", "hybrid_pso")])
def test_repairs_and_descents_reach_what_they_reach_with_xla(name, method):
    problem = problems.get(name)
    result = jaxpso.minimize(
        problem.fun, problem.bounds, method, 2000, constraints=problem.constraints, kernel="interpret"
    )
    assert result.success
    assert np.all(problem.constraints.fun(result.x) <= 1e-4)
    np.testing.assert_allclose([result.fun, problem.fun(result.x)], problem.optimum, 1e-3)
