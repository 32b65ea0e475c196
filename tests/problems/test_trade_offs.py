import jax
import moocore
import numpy as np
import pytest
from pymoo.problems import get_problem

from jaxpso import problems


@pytest.mark.parametrize(
    ("name", "count"),
    [(name, None) for name in problems.SUITES["zdt"]] + [(name, m) for name in problems.SUITES["dtlz"] for m in (2, 5)],
)
def test_values_are_pymoos_and_nothing_beats_the_front(name, count):
    problem = problems.get(name, objectives=count)
    options = {"n_var": problem.dim, "n_obj": count} if count else {"normalize": False} if name == "zdt/5" else {}
    theirs = get_problem(name.replace("/", ""), **options)
    box = problem.bounds
    points = np.random.default_rng(0).uniform(box.lower, box.upper, (50, problem.dim))
    points = points > 0.2 if name == "zdt/5" else points
    values = jax.jit(jax.vmap(problem.fun))(points)
    front = problem.front()
    np.testing.assert_allclose(values, theirs.evaluate(points), rtol=1e-11, atol=1e-300)
    assert theirs.n_var == problem.dim
    assert np.array_equal([theirs.xl, theirs.xu], [box.lower, box.upper])
    assert moocore.is_nondominated(np.concatenate([front, values]))[: len(front)].all()
    solved = problem.fun(problem.solution)
    assert not np.all(front < solved - 1e-9, axis=1).any()
    assert count == 5 or np.linalg.norm(front - solved, axis=1).min() < 2e-3  # in five the sample is coarse


@pytest.mark.parametrize("number", [1, 2, 3, 4, 6])
def test_zdts_fronts_are_pymoos(number):
    theirs = get_problem(f"zdt{number}").pareto_front()
    assert moocore.igd(problems.get(f"zdt/{number}").front(), ref=theirs) < 1e-3


def test_no_objective_is_negative_at_a_bound_in_float32():
    with jax.enable_x64(False):
        assert jax.jit(problems.get("dtlz/2").fun)(np.ones(12, np.float32)).min() == 0
