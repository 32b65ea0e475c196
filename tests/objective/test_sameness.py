"""A program, or a score, is used again only if it is proved to be of the same function."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir
from support import assert_same, sphere

import jaxpso
from jaxpso import Box, Problem, Status, host, minimize
from jaxpso.xla import kernel

pytestmark = pytest.mark.usefixtures("as_a_user")
BOX = Box(-5, 5, dim=3)
WEIGHTS = 10 ** np.linspace(0, 4, 10)


def with_own_derivative(centre):
    fun = jax.custom_jvp(lambda x: jnp.sum(WEIGHTS * (x - centre) ** 2))
    fun.defjvp(lambda primal, tangent: (fun(primal[0]), (2 * WEIGHTS * (primal[0] - centre)) @ tangent[0]))
    return fun


@pytest.mark.parametrize("options", [{}, {"method": "pso", "polish": True}], ids=["descent", "polish"])
def test_a_custom_derivative_has_its_own_closure_and_compiles_once(options, compilations):
    for centre in (1.0, -3.0):
        compilations.clear()
        assert minimize(with_own_derivative(np.full(10, centre)), Box(-5, 5, 10), max_evals=1000, **options).fun < 1e-6
    assert not compilations


def test_so_has_that_of_a_constraint():
    def problem(centre):
        limit = with_own_derivative(np.full(10, centre))
        return Problem(sphere, Box(-5, 5, 10), constraints=limit).constraints[0]

    jacobian = jax.jit(lambda constraint: constraint.jacobian(jnp.zeros(10)))
    for centre in (1.0, -3.0):
        np.testing.assert_allclose(jacobian(problem(centre))[0], -2 * WEIGHTS * centre)


def first_value(fun, **options):
    return jaxpso.pso(swarm_size=2).init(0, Problem(fun, BOX, x0=np.ones((2, 3)), **options)).best_value


def test_callbacks_that_look_alike_are_told_apart_and_share_a_program(compilations):
    def objective(floor):
        @dataclasses.dataclass(frozen=True)
        class Simulator:
            size: int = 1

            def __call__(self, x):
                return np.float64(floor)

        return lambda x: jax.pure_callback(Simulator(), x[0], x, vmap_method="sequential")

    assert first_value(objective(1)) == 1
    compilations.clear()
    assert first_value(objective(2)) == 2
    assert not compilations


def test_an_operations_context_is_part_of_it():
    def objective(partitionable):
        def fun(x):
            with jax.threefry_partitionable(partitionable):
                return jax.random.uniform(jax.random.key(0), (3,)) @ x

        return fun

    values = [(first_value(objective(one)), objective(one)(jnp.ones(3))) for one in (True, False)]
    assert values[0][1] != values[1][1]
    assert np.allclose(*zip(*values, strict=True))


def test_an_unknown_primitive_takes_the_plain_path_and_is_not_taken_for_its_namesake():
    def scaling(factor):
        primitive = Primitive("scaled")
        primitive.def_abstract_eval(lambda x: x)
        batching.defvectorized(primitive)
        mlir.register_lowering(primitive, mlir.lower_fun(lambda x: factor * x, multiple_results=False))
        return lambda x: primitive.bind(x).sum()

    assert (first_value(scaling(2)), first_value(scaling(5))) == (6, 15)
    assert not kernel.explain_fusing(jax.make_jaxpr(scaling(2))(np.ones(3))).native


def test_a_users_method_compiles_once(compilations):
    class Mine(jaxpso.apso):
        pass

    minimize(sphere, BOX, Mine(), 100)
    compilations.clear()
    assert minimize(sphere, BOX, Mine(), 100).success
    assert not compilations


def shifted(x, centre):
    return ((x - centre) ** 2).sum()


@pytest.mark.parametrize("kind", [lambda fun: fun, host], ids=["traced", "host"])
def test_going_on_with_other_data_scores_the_swarm_again(kind):
    state = minimize(kind(shifted), BOX, "pso", 4000, args=(1.0,)).state
    with pytest.warns(UserWarning, match="scored again"):
        result = minimize(kind(shifted), BOX, "pso", 12_000, args=(-2.0,), state=state)
    assert result.success
    assert result.fun == pytest.approx(shifted(np.asarray(result.x), -2.0))
    assert result.fun < 27


def test_so_it_does_under_jit_and_only_then():
    state = minimize(shifted, BOX, "pso", 400, args=(1.0,)).state
    go_on = jax.jit(lambda centre: minimize(shifted, BOX, "pso", 2000, args=(centre,), state=state))
    moved = go_on(-2.0)
    same = go_on(1.0)
    assert moved.fun == pytest.approx(shifted(moved.x, -2.0))
    np.testing.assert_allclose(same.x, minimize(shifted, BOX, "pso", 2000, args=(1.0,)).x, rtol=1e-9)


def test_a_function_that_cannot_be_seen_into_is_checked_at_an_inherited_point():
    state = minimize(host(lambda x: shifted(x, 1.0)), BOX, "pso", 4000).state
    result = minimize(host(lambda x: shifted(x, -2.0) + 1), BOX, "pso", 4400, state=state)
    assert result.status == Status.CHANGED
    assert not result.success
    assert "refresh" in result.message
    assert result.fun == pytest.approx(28, rel=1e-3)
    same = minimize(host(lambda x: shifted(x, 1.0)), BOX, "pso", 4000, state=state)
    assert same.success
    assert_same(same.state, state)


def test_a_spent_budget_gives_the_true_value_and_no_success():
    state = minimize(shifted, BOX, "pso", 4000, args=(1.0,)).state
    result = minimize(shifted, BOX, "pso", 4000, args=(-2.0,), state=state)
    assert result.status == Status.CHANGED
    assert result.fun == pytest.approx(27, rel=1e-3)
