"""Spaces of many leaves, which a program handles as a few long vectors."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import assert_same, close

import jaxpso
from jaxpso import AskTell, Box, Choice, Integer, Optimizer, Problem, Real, host, minimize, pareto
from jaxpso.space.layout import FEW_LEAVES

LEAVES = FEW_LEAVES + 4
SHAPES = {f"leaf{number:02}": [(), (2,), (1, 2)][number % 3] for number in range(LEAVES)}
SIZE = sum(int(np.prod(shape)) for shape in SHAPES.values())
CENTRE = np.linspace(-0.8, 0.8, SIZE)
TREE_BOX = Box({name: -np.ones(shape) for name, shape in SHAPES.items()}, {n: np.ones(s) for n, s in SHAPES.items()})


def flatten(point):
    xp = jnp if isinstance(jax.tree.leaves(point)[0], jax.Array) else np
    return xp.concatenate([xp.ravel(leaf) for leaf in jax.tree.leaves(point)])


def of_vector(x, centre=CENTRE):
    return (np.arange(1, SIZE + 1) * abs(x - centre)).max()


def of_tree(point, centre=CENTRE):
    assert jax.tree.map(np.shape, point) == SHAPES
    return of_vector(flatten(point), centre)


def test_the_search_is_that_of_the_flat_problem():
    flat = minimize(of_vector, Box(-1, 1, SIZE), "pso", 2000)
    for fun in of_tree, host(of_tree):
        found = minimize(fun, TREE_BOX, "pso", 2000)
        assert jax.tree.map(np.shape, found.x) == SHAPES
        close(flatten(found.x), flat.x)
        assert_same(found.state.best_x, found.x)


def test_a_pickled_state_goes_on_as_if_never_stopped():
    whole = minimize(of_tree, TREE_BOX, "pso", 2000, runs=3)
    half = minimize(of_tree, TREE_BOX, "pso", 2000, runs=3, callback=lambda result: result.nfev.min() > 900)
    resumed = minimize(of_tree, TREE_BOX, "pso", 2000, runs=3, state=pickle.loads(pickle.dumps(half.state)))
    assert half.nfev.max() < 2000
    assert_same(resumed.x, whole.x)


def test_step_takes_the_state_of_minimize():
    method = jaxpso.pso()
    half = minimize(of_tree, TREE_BOX, method, 400)
    state = jax.jit(method.step)(
        half.state.with_status(Problem(of_tree, TREE_BOX, 800)), Problem(of_tree, TREE_BOX, 800)
    )
    assert state.evals > 400
    close(of_tree(state.best_x), state.best_value)


def test_ask_and_tell_see_the_users_tree():
    optimizer = Optimizer(TREE_BOX, "pso", 400)
    state = optimizer.init(0)
    state = optimizer.tell(state, jax.vmap(of_tree)(optimizer.ask(state)))
    close(of_tree(state.best_x), state.best_value)
    search = AskTell(TREE_BOX, "pso", 400)
    points = search.ask()
    search.tell([of_tree(jax.tree.map(lambda leaf, row=row: leaf[row], points)) for row in range(40)])
    close(of_tree(search.result.x), search.result.fun)


def test_derivatives_reach_each_leaf():
    def solution(centre):
        return flatten(minimize(lambda point: ((flatten(point) - centre) ** 2).sum(), TREE_BOX, "pso", 600).x)

    np.testing.assert_allclose(jax.jit(jax.jacfwd(solution))(CENTRE), np.eye(SIZE), atol=1e-9)


def test_a_front_holds_the_users_trees():
    def both(point):
        return jnp.stack([of_tree(point), of_tree(point, -CENTRE)])

    front = pareto(both, TREE_BOX, max_evals=600)
    filled = np.isfinite(front.fun[:, 0])
    assert filled.sum() > 5
    close(jax.vmap(both)(front.x)[filled], front.fun[filled])


def test_alternating_kinds_keep_their_own_limits_and_values():
    def kind(number):
        return [
            Real(number, number + 1),
            Integer(-number - 2, -number),
            Choice([number + 0.25, number + 0.5]),
            Real(10.0**-number, 1, log=True),
        ][number % 4]

    def total(point):
        return sum(jax.tree.leaves(point))

    space = [kind(number) for number in range(2 * LEAVES)]
    least = [[number, -number - 2, number + 0.25, 0][number % 4] for number in range(2 * LEAVES)]
    found = minimize(total, space, max_evals=20_000)
    np.testing.assert_allclose(found.x, least, atol=0.01)
    close(total(found.x), found.fun)


def test_open_bounds_start_from_each_leafs_own_place():
    start = {name: np.full(shape, 100.0 * number) for number, (name, shape) in enumerate(SHAPES.items())}
    goal = flatten(start) + CENTRE
    found = minimize(lambda point: ((flatten(point) - goal) ** 2).sum(), None, x0=start, max_evals=3000)
    np.testing.assert_allclose(flatten(found.x), goal, atol=1e-5)


@pytest.mark.parametrize("space", [lambda n: [Real(0, 1)] * n, lambda n: Box([np.zeros(2)] * n, [np.ones(2)] * n)])
def test_the_state_inside_the_program_does_not_grow_with_the_leaves(space):
    def arrays(leaves):
        problem = Problem(lambda point: flatten(point).sum(), space(leaves), 100)
        return len(jax.tree.leaves(jax.eval_shape(jaxpso.pso().init, 0, problem.in_bundles())))

    assert arrays(10 * LEAVES) == arrays(LEAVES)
