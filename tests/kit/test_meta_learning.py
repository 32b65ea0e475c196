import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import close, sphere

import jaxpso
from jaxpso import Box, Problem, Real, minimize, problems

BOX = Box(-5, 5, dim=3)


@pytest.mark.parametrize(
    "method",
    [
        jaxpso.pso(updating="immediate", swarm_size=10),
        *(getattr(jaxpso, name)() for name in ("apso", "rpso", "rsapso", "dms_pso", "clpso", "olpso")),
        jaxpso.with_restarts(every=200),
    ],
    ids=lambda method: type(method).__name__,
)
def test_gradients_through_steps_agree_with_differences(method):
    problem = Problem(lambda x: sphere(x - 1), BOX)

    @jax.jit
    @jax.value_and_grad
    def spread(max_speed):
        own = jax.tree.map_with_path(lambda path, leaf: max_speed if path[-1].name == "max_speed" else leaf, method)
        state = jax.lax.scan(lambda now, _: (own.step(now, problem), None), own.init(1, problem), length=6)[0]
        return own.particles(state.swarm).position.var()

    _, slope = spread(0.15)
    assert slope != 0
    np.testing.assert_allclose(slope, (spread(0.15 + 1e-8)[0] - spread(0.15 - 1e-8)[0]) / 2e-8, rtol=1e-4)


@pytest.mark.parametrize("derivative", [jax.grad, jax.jacfwd, lambda fun: jax.grad(jax.jit(fun))])
@pytest.mark.parametrize("make", [lambda w: jaxpso.pso(inertia=w), lambda w: jaxpso.with_restarts(social=(2, w))])
def test_minimize_refuses_a_derivative_by_a_setting(derivative, make):
    with pytest.raises(ValueError, match="through the method's init and step"):
        derivative(lambda w: minimize(sphere, BOX, make(w), 120).fun)(0.6)


def test_but_not_one_by_the_data_while_a_setting_is_traced():
    def least(floor, inertia):
        return minimize(lambda x: sphere(x) + floor, BOX, jaxpso.pso(inertia=inertia), 120).fun

    assert jax.grad(jax.jit(least))(1.0, 0.6) == 1


@pytest.mark.parametrize("name", ["bbob/3", "bbob/21", "tad-pso/12"])
def test_a_mapped_instance_is_the_plain_one(name):
    def at_a_point(instance):
        problem = problems.get(name, dim=4, instance=instance)
        assert name in repr(problem)
        return problem.fun(jnp.arange(4.0)), problem.optimum, problem.solution

    mapped = jax.jit(jax.vmap(at_a_point))(jnp.array([2, 7]))
    assert mapped[0][0] != mapped[0][1]
    for row, instance in enumerate([2, jnp.array(7)]):
        jax.tree.map(close, [leaf[row] for leaf in mapped], list(at_a_point(instance)))


def test_a_traced_vector_of_instances_gives_each_run_its_own():
    def solve(instances):
        problem = problems.get("bbob/1", dim=2, instance=instances)
        return minimize(problem.fun, problem.bounds, "pso", 4000, runs=2).x, problem.solution

    np.testing.assert_allclose(*jax.jit(solve)(jnp.array([3, 4])), atol=1e-3)


def test_what_cannot_be_mapped_is_refused():
    with pytest.raises(ValueError, match="sphere has no instances"):
        jax.vmap(lambda instance: problems.get("sphere", instance=instance).optimum)(jnp.arange(2))
    with pytest.raises(ValueError, match="make the Problem inside jax.vmap"):
        jaxpso.pso().init(0, Problem(problems.get("bbob/1", dim=3, instance=[1, 2]).fun, BOX))


START = {"w": jnp.ones(3), "b": None}


@pytest.mark.parametrize(
    "bounds",
    [
        None,
        Box(-2, {"w": 2 * np.ones(3), "b": None}),
        Box({"w": -2, "b": None}, START),
        {"w": Real(-2, 2, 3), "b": None},
    ],
)
def test_none_in_a_point_is_no_variable(bounds):
    def fun(point):
        assert point["b"] is None
        return sphere(point["w"] - 0.5)

    for result in (
        minimize(fun, bounds, "pso", 4000, x0=START),
        minimize(jaxpso.host(fun), bounds, "pso", 4000, x0=START if bounds is None else [START] * 2),
    ):
        assert result.x["b"] is None
        np.testing.assert_allclose(result.x["w"], 0.5, atol=0.01)
    assert jaxpso.AskTell(bounds, "pso", x0=START).ask()["b"] is None


def test_none_on_both_sides_is_still_open_where_the_start_has_a_number():
    box = Box({"a": None, "b": 0}, {"a": None, "b": 1})
    result = minimize(lambda x: (x["a"] - 7) ** 2 + x["b"], box, "pso", 4000, x0={"a": 1.0, "b": 0.5})
    np.testing.assert_allclose(result.x["a"], 7, atol=0.01)


@pytest.mark.parametrize("bounded", [False, True])
def test_the_arrays_of_a_network_are_a_point(bounded):
    weights, rest = eqx.partition(eqx.nn.MLP(1, 1, 2, 1, key=jax.random.key(0)), eqx.is_array)
    box = Box(*(jax.tree.map(lambda leaf, side=side: leaf + side, weights) for side in (-3, 3)))
    options = {"bounds": box} if bounded else {"bounds": None, "x0": weights}
    result = minimize(
        lambda x: (eqx.combine(x, rest)(jnp.ones(1))[0] - 2) ** 2, method="pso", max_evals=2000, **options
    )
    np.testing.assert_allclose(eqx.combine(result.x, rest)(jnp.ones(1)), 2, atol=0.01)
