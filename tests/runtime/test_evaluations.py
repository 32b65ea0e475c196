"""`History(evaluations=True)`."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas
import pytest
from support import rosenbrock

import jaxpso
from jaxpso import Box, Choice, History, Integer, Real, host, minimize

BOX = Box(-5, 5, dim=3)
KEEP = History(evaluations=True)


@pytest.mark.parametrize(
    "options",
    [{"method": "apso"}, {"method": "pso", "polish": True}, {"method": "pso", "stochastic": True, "target": 1.0}],
    ids=["several batches a step", "polish", "noise"],
)
def test_the_rows_are_the_calls_in_their_order(options):
    calls = []

    def recorded(x, key=None):
        calls.append([*x, np.nan if x[0] > 4 else x @ x])
        return calls[-1][-1]

    result = minimize(host(recorded), BOX, max_evals=700, history=KEEP, **options)
    assert len(calls) == result.nfev
    np.testing.assert_array_equal(np.column_stack([result.history.points, result.history.values]), calls)


def test_a_gradient_repeats_its_point_and_the_search_is_the_same():
    result = minimize(rosenbrock, BOX, max_evals=600, history=KEEP)
    points = np.asarray(result.history.points)
    values = np.asarray(result.history.values)
    assert len(values) == result.nfev
    np.testing.assert_allclose(values, jax.vmap(rosenbrock)(points), rtol=1e-6, atol=1e-15)
    assert np.all(points[3:] == points[:-3], axis=1).any()
    np.testing.assert_array_equal(np.minimum.accumulate(values)[result.history.evals - 1], result.history.best)
    assert result.fun == minimize(rosenbrock, BOX, max_evals=600).fun


def test_a_table_for_pandas_has_the_users_names_and_objects():
    space = {"value": Real(0.1, 5, log=True), "metal": Choice(["steel", "tin"]), "holes": Integer(np.zeros(2, int), 9)}

    def design(x):
        return x["value"] + len(x["metal"]), [1 - x["holes"][0], -1.0]

    limits = ["returned", host(lambda x: x["value"] - 4)]
    result = minimize(
        host(design), space, jaxpso.pso(swarm_size=4), 400, constraints=limits, runs=3, target=3.2, history=KEEP
    )
    frame = pandas.DataFrame(result.history.table())
    variables = ["holes[0]", "holes[1]", "metal", "x.value"]
    assert list(frame) == ["run", *variables, "value", "constraint[0]", "constraint[1]", "constraint[2]"]
    assert frame.groupby("run").size().tolist() == result.nfev.tolist()
    assert len(set(result.nfev.tolist())) > 1
    np.testing.assert_allclose(frame["value"], frame["x.value"] + frame["metal"].str.len())
    np.testing.assert_allclose(frame["constraint[0]"], frame["x.value"] - 4)
    np.testing.assert_allclose(frame["constraint[1]"], 1 - frame["holes[0]"])
    best = result.best()
    assert len(best.history.points["metal"]) == len(pandas.DataFrame(best.history.table())) == best.nfev


def test_a_resumed_run_keeps_its_rows_and_gets_room_for_more():
    first = minimize(rosenbrock, BOX, "pso", 200, history=KEEP)
    second = minimize(rosenbrock, BOX, "pso", 400, history=KEEP, state=first.state)
    whole = minimize(rosenbrock, BOX, "pso", 400, history=KEEP)
    np.testing.assert_array_equal(second.history.points, whole.history.points)


def test_under_vmap_the_rows_that_were_not_made_are_nan():
    def search(seed):
        return minimize(
            rosenbrock, BOX, "pso", 2000, seed=seed, target=5, history=KEEP, constraints=lambda x: x[:2] - 3
        )

    result = jax.vmap(search)(jnp.arange(3))
    np.testing.assert_array_equal(np.isfinite(result.history.values).sum(1), result.nfev)
    np.testing.assert_allclose(result.history.constraints, result.history.points[..., :2] - 3)
    assert len(result.history.table()["x[2]"]) == result.nfev.sum() < 6000


def test_what_cannot_be_kept_is_refused():
    with pytest.raises(ValueError, match="evaluations=True"):
        minimize(rosenbrock, BOX, "pso", 200, history=True).history.table()
    with pytest.raises(MemoryError):
        minimize(rosenbrock, Box(-5, 5, 1000), jaxpso.pso(), 2e9, history=KEEP)
