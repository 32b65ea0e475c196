"""A state or a program is used again only for the same data, bounds and coordinates."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import assert_same, sphere

import jaxpso
from jaxpso import Box, Problem, Real, Status, host, minimize

BOX = Box(-5, 5, dim=2)
CHANGED = "have changed since state was made"


@pytest.mark.parametrize(
    "make",
    [
        lambda d: jax.jit(lambda x: sphere(x - d)),
        lambda d: lambda x: jax.lax.cond(x[0] < 9, jax.jit(lambda: sphere(x - d)), lambda: 0 * x[0]),
        lambda d: jax.checkpoint(jax.jit(lambda x: sphere(x - d))),
    ],
)
def test_the_constants_of_an_inner_jit_are_data(make, compilations):
    data = np.ones(2)
    minimize(make(data), BOX, "pso", 2000)
    data[:] = 3
    np.testing.assert_allclose(minimize(make(np.ones(2)), BOX, "pso", 2000, runs=16).best().x, 1, atol=0.01)
    compilations.clear()
    result = minimize(make(np.full(2, -2.0)), BOX, "pso", 2000)
    assert not compilations
    np.testing.assert_allclose(result.x, -2, atol=0.01)


@pytest.mark.parametrize("other", [np.s_[2:4], np.s_[0:4:2]])
def test_a_function_that_reads_another_part_of_a_ref_is_another(other):
    ref = jax.new_ref(jnp.arange(4.0))
    first = minimize(lambda x: sphere(x - ref[0:2]), BOX, "pso", 2000)
    with pytest.warns(UserWarning, match=CHANGED):
        result = minimize(lambda x: sphere(x - ref[other]), BOX, "pso", 4000, state=first.state)
    np.testing.assert_allclose(result.fun, sphere(result.x - ref[other]))


@pytest.mark.parametrize(
    ("wrap", "before", "after"),
    [
        (lambda fun: fun, BOX, Box(-1, 1, 2)),
        (host, BOX, Box(-1, 1, 2)),
        (lambda fun: fun, Real(0.1, 9, 2, log=True), Real(0.1, 1, 2, log=True)),
    ],
)
def test_a_spent_state_in_a_smaller_box_gives_a_point_inside_and_no_success(wrap, before, after):
    fun = wrap(lambda x: ((x - 3) ** 2).sum())
    result = minimize(fun, after, "pso", 400, state=minimize(fun, before, "pso", 400).state)
    np.testing.assert_allclose(result.x, 1)
    np.testing.assert_allclose(result.fun, 8)
    assert (result.status, result.success) == (Status.CHANGED, False)


@pytest.mark.parametrize("change", ["x0", "scale"])
def test_open_bounds_with_another_start_or_scale_keep_the_best_point(change):
    def fun(x):
        return sphere(x - 700)

    first = minimize(fun, None, "pso", 2000, x0=[1.0, 1.0])
    options = {"x0": first.x} if change == "x0" else {"x0": [1.0, 1.0], "scale": 30}
    with pytest.warns(UserWarning, match=CHANGED):
        result = minimize(fun, None, "pso", 2200, state=first.state, **options)
    assert result.fun <= first.fun * 1.001
    stepped = jaxpso.pso().step(first.state, Problem(fun, None, 4000, **options))
    np.testing.assert_allclose(stepped.best_x, first.x, rtol=1e-9)


@pytest.mark.parametrize("room", [0, 1, 10])
def test_refresh_gives_the_best_point_its_value_whatever_the_budget(room):
    method = jaxpso.pso()
    problem = Problem(lambda x, c: sphere(x - c), BOX, 40 + room, args=(0.0,))
    state = method.refresh(method.init(0, problem), problem.replace(args=(2.0,)))
    assert state.evals == 40 + room
    np.testing.assert_allclose(state.best_value, sphere(state.best_x - 2))


def tilted(x, a):
    return sphere(x - a)


ARGUMENTS = {"fun": tilted, "bounds": BOX, "max_evals": 500, "args": (0,), "constraints": lambda x, a: x[0] - a + 1}


@pytest.mark.parametrize(
    "changes",
    [
        {"args": (2,)},
        {"args": (2.7,)},
        {"args": (np.array([1.5, 2]),)},
        {"max_evals": 1e2, "target": 30, "tol": 0.1, "patience": 3},
        {"bounds": Box(0, 1, 2), "x0": [0.5, 0.5]},
        {"fun": host(tilted), "constraints": None},
    ],
)
def test_replace_equals_making_the_problem_anew(changes):
    method = jaxpso.pso()
    assert_same(method.init(0, Problem(**ARGUMENTS).replace(**changes)), method.init(0, Problem(**ARGUMENTS | changes)))


def test_replace_changes_an_end_of_the_box_and_checks_what_it_gets():
    problem = Problem(**ARGUMENTS)
    assert problem.replace(max_evals=50).replace(upper=[1, 2]).max_evals == 50
    assert problem.replace(upper=[1, 2]).upper.tolist() == [1, 2]
    with pytest.raises(ValueError, match="max_evals"):
        problem.replace(max_evals=-1)
    with pytest.raises(TypeError, match="max_eval"):
        problem.replace(max_eval=5)
    with pytest.raises(TypeError, match="argument of Problem: 'lockstep'"):
        problem.replace(lockstep=True)
    with pytest.raises(ValueError, match="make a new Problem"):
        jax.jit(lambda problem: problem.replace(args=(2.7,)))(problem)


@pytest.mark.parametrize("wrap", [lambda change: change, jax.jit], ids=["plainly", "under jit"])
def test_replace_takes_a_flat_end_for_a_box_that_is_a_tree(wrap):
    problem = Problem(lambda x: sphere(x["a"]) + x["b"], Box(-5, {"a": [5.0, 5.0], "b": 5.0}), 500)
    changed = wrap(lambda one: one.replace(lower=one.upper - 1, max_evals=400))(problem)
    state = jaxpso.pso().init(0, changed)
    assert min(*state.best_x["a"], state.best_x["b"]) >= 4
    assert changed.max_evals == 400


def with_history(budget, state=None, runs=None, **history):
    return minimize(sphere, BOX, "pso", budget, state=state, runs=runs, history=jaxpso.History(**history))


@pytest.mark.parametrize(("wrap", "runs"), [(lambda call: call, 2), (jax.jit, None)], ids=["plainly", "under jit"])
def test_a_history_that_goes_on_with_a_larger_budget_is_that_of_one_long_run(wrap, runs):
    first = with_history(400, runs=runs, evals=12, targets=[1e-1, 1e-30])
    resumed = wrap(lambda state: with_history(2000, state, runs, evals=12, targets=[1e-8, 1e-1]))(first.state).history
    whole = with_history(2000, runs=runs, evals=np.asarray(resumed.evals), targets=[1e-8, 1e-1]).history
    assert resumed.evals[-1] == 2000
    np.testing.assert_allclose(resumed.best, whole.best, rtol=1e-6)
    np.testing.assert_allclose(resumed.diversity, whole.diversity, rtol=1e-6)
    np.testing.assert_array_equal(resumed.evals_to_target, whole.evals_to_target)


@pytest.mark.parametrize("changes", [{"evals": [50, 800]}, {"targets": [20.0]}], ids=["a count", "a target"])
def test_a_history_cannot_ask_for_what_a_state_has_passed(changes):
    history = {"evals": [100, 400], "targets": [10.0]}
    state = with_history(400, **history).state
    with pytest.raises(ValueError, match="passed without recording"):
        with_history(800, state, **history | changes)
    assert jax.jit(lambda state: with_history(800, state, **history | changes))(state).status == Status.INVALID
