"""No program is stale, and none is compiled twice."""

import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from jax import lax

import jaxpso
from jaxpso import Box, minimize

pytestmark = pytest.mark.usefixtures("as_a_user")
BOX = Box(-5, 5, dim=2)
data = types.SimpleNamespace(centre=1.0)


class Table:
    """Like a DataFrame: mutable, unhashable, and not a pytree."""

    __hash__ = None

    def __getitem__(self, name):
        return getattr(data, name)


def from_global(x):
    return jnp.sum((x - data.centre) ** 2)


def add_term(total, coordinate):
    return total + (coordinate - jnp.ravel(data.centre)[0]) ** 2, None


READERS = {
    "global": (from_global, ()),
    "object": (lambda x, own: jnp.sum((x - own.centre) ** 2), (data,)),
    "table": (lambda x, table: jnp.sum((x - table["centre"]) ** 2), (Table(),)),
    "jit": (jax.jit(from_global), ()),
    "scan": (lambda x: lax.scan(add_term, 0.0, x)[0], ()),
    "cond": (lambda x: lax.cond(x[0] < 9, from_global, jnp.sum, x), ()),
    "transform": (jaxpso.problems.bias(from_global, 0.0), ()),
    "callback": (
        lambda x: jax.pure_callback(lambda x: np.sum((x - data.centre) ** 2), x[0], x, vmap_method="sequential"),
        (),
    ),
}


@pytest.mark.parametrize("kind", [float, lambda value: np.full(2, value)], ids=["number", "array"])
@pytest.mark.parametrize("reader", READERS)
def test_new_data_gives_a_new_answer(reader, kind, monkeypatch):
    fun, args = READERS[reader]
    for centre in (1.0, -1.0):
        monkeypatch.setattr(data, "centre", kind(centre))
        if reader == "scan":
            np.testing.assert_allclose(minimize(fun, BOX, "pso", 2000, args=args).x, centre, atol=0.01)
        # The first swarm alone compiles in a third of the time, and its program is cached by the same key.
        first = jaxpso.pso(swarm_size=2).init(0, jaxpso.Problem(fun, BOX, args=args, x0=[[1, 1], [-1, -1]]))
        assert first.best_x.tolist() == [centre] * 2
        assert first.best_value == 0


def test_an_array_changed_in_place_is_seen_by_a_new_problem_and_not_by_an_old_one():
    centre = np.ones(2)
    method = jaxpso.pso()

    def fun(x):
        return jnp.sum((x - centre) ** 2)

    old = jaxpso.Problem(fun, BOX, x0=[1, 1])
    centre[:] = -1
    assert method.init(0, old).best_value == 0 == method.init(0, jaxpso.Problem(fun, BOX, x0=[-1, -1])).best_value


def above_centre(x):
    return data.centre - x[0]


def through_scipy():
    constraint = {"type": "ineq", "fun": lambda x: -above_centre(x)}
    options = {"method": "pso", "maxfev": 2000}
    method = jaxpso.scipy_method
    bounds = [(-5, 5)] * 2
    return scipy.optimize.minimize(
        np.sum, [0, 0], method=method, bounds=bounds, constraints=constraint, options=options
    )


def through_ask_and_tell():
    search = jaxpso.AskTell(BOX, "pso", 2000, constraints=above_centre)
    while not search.done:
        search.tell(search.ask().sum(1))
    return search.result


@pytest.mark.parametrize(
    "solve",
    [lambda: minimize(jnp.sum, BOX, "pso", 2000, constraints=above_centre), through_scipy, through_ask_and_tell],
)
def test_the_new_constraint_holds(solve, monkeypatch):
    for centre in (-1.0, 1.0):
        monkeypatch.setattr(data, "centre", np.full(1, centre))  # an array is data, so the program is used again
        assert centre <= solve().x[0] < centre + 0.01


def test_a_new_lambda_with_other_arrays_compiles_nothing(compilations):
    def solve(centre, weights):
        def fun(x):
            total = lax.scan(lambda total, term: (total + term * weights[0], None), 0.0, (x - centre) ** 2)[0]
            return jax.nn.relu(total) + jnp.where(x[0] > 9, jnp.linalg.norm(x), 0)

        return minimize(fun, BOX, "pso", 2000, constraints=lambda x: x @ weights - 99).x

    first = (np.ones(2), jnp.ones(2))
    second = (np.array([2.0, -3.0]), jnp.array([4.0, 1.0]))
    solve(*first)
    compilations.clear()
    np.testing.assert_allclose(solve(*second), [2, -3], atol=0.01)
    assert not compilations


class Drifting(jaxpso.SwarmMethod):
    boundary: str = "clip"

    def velocity(self, swarm, rows, search):
        return jnp.full_like(rows(swarm.velocity), data.centre)


def schedule(evals):
    return data.centre + 0.0 * evals


def test_a_schedule_and_an_own_method_are_not_stale_either(monkeypatch):
    for centre in (1.0, -1.0):
        monkeypatch.setattr(data, "centre", centre)
        assert np.all(minimize(jnp.sum, BOX, Drifting(), 80).state.swarm.velocity * centre >= 0)
        history = minimize(jnp.sum, BOX, jaxpso.pso(inertia=schedule), 80, history=jaxpso.History(2)).history
        assert history.traces["inertia"][-1] == centre
