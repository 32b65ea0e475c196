"""Run by test_sharding.py, in a process that has four devices. Each case is held to the same call without a mesh."""

import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import NamedSharding, P, lax
from jax.sharding import AxisType

import jaxpso
from jaxpso import Box, Optimizer, Problem, minimize, pareto

BOX = Box(-5, 5, dim=3)
DEVICES = jax.device_count()
CENTRES = np.linspace(-2, 2, 8 * 3).reshape(8, 3)
SEEDS = np.arange(8)
kinds = pytest.mark.parametrize("kind", [AxisType.Explicit, AxisType.Auto], ids=["explicit", "auto"])


def make_mesh(kind=AxisType.Explicit):
    return jax.make_mesh((DEVICES,), ("i",), (kind,))


def shard(tree, mesh):
    return jax.device_put(tree, NamedSharding(mesh, P("i")))


def agree(found, expected):
    jax.tree.map(functools.partial(np.testing.assert_allclose, atol=1e-8), *jax.device_get((found, expected)))


def bowl(x, centre):
    return jnp.sum((x - centre) ** 2)


def by_minimize(centre, seed):
    result = minimize(bowl, BOX, "pso", 200, args=(centre,), seed=seed)
    return result.x, result.fun, result.success


def by_default(centre, seed):
    return minimize(lambda x: bowl(x, centre), BOX, None, 100, seed=seed).x


def by_pareto(centre, seed):
    method = jaxpso.smpso(swarm_size=8, archive_size=8)
    return pareto(lambda x: jnp.stack([bowl(x, centre), x @ x]), BOX, method, 40, seed=seed).x


def by_steps(centre, seed):
    method = jaxpso.rpso()
    problem = Problem(bowl, BOX, args=(centre,))
    state = lax.scan(lambda now, _: (method.step(now, problem), None), method.init(seed, problem), length=3)[0]
    return method.refresh(state, problem.replace(args=(centre + 1,))).swarm.personal_value


def by_ask_and_tell(centre, seed, stochastic=False):
    optimizer = Optimizer(BOX, "pso", 400, stochastic=stochastic)

    def generation(state):
        return optimizer.tell(state, jax.vmap(bowl, (0, None))(optimizer.ask(state), centre))

    # The first values make the state vary as they do.
    state = lax.scan(lambda now, _: (generation(now), None), generation(optimizer.init(seed)), length=9)[0]
    return optimizer.result(state).x


def by_derivative(centre, seed):
    return jax.grad(lambda centre: minimize(bowl, BOX, "pso", 200, args=(centre,), seed=seed).x[0])(centre)


def by_noisy_ask_and_tell(centre, seed):
    return by_ask_and_tell(centre, seed, stochastic=True)


WAYS = by_minimize, by_default, by_pareto, by_steps, by_ask_and_tell, by_noisy_ask_and_tell, by_derivative


@functools.cache
def plainly(way):
    return jax.jit(jax.vmap(way))


@pytest.mark.parametrize("way", WAYS, ids=lambda way: way.__name__)
def test_vmap_over_an_explicit_axis(way):
    mesh = make_mesh()
    with jax.set_mesh(mesh):
        found = jax.jit(jax.vmap(way))(*shard((CENTRES, SEEDS), mesh))
    agree(found, plainly(way)(CENTRES, SEEDS))
    assert all(leaf.sharding.spec[0] == "i" for leaf in jax.tree.leaves(found))


@kinds
@pytest.mark.parametrize("way", [by_minimize, by_ask_and_tell], ids=lambda way: way.__name__)
def test_vmap_with_no_mesh_set_gathers_nothing(way, kind):
    inputs = shard((CENTRES, SEEDS), make_mesh(kind))
    program = jax.jit(jax.vmap(way)).lower(*inputs).compile()
    found = program(*inputs)
    agree(found, plainly(way)(CENTRES, SEEDS))
    assert all(leaf.sharding.spec[0] == "i" for leaf in jax.tree.leaves(found))
    assert "all-gather" not in program.as_text()


@pytest.mark.parametrize(
    ("way", "over"),
    [
        *((way, "data") for way in WAYS if way is not by_noisy_ask_and_tell),
        (by_minimize, "seeds"),
        (by_steps, "seeds"),
        (by_ask_and_tell, "seeds"),
    ],
)
def test_shard_map(way, over):
    mesh = make_mesh()

    def each(own):
        return way(own, 0) if over == "data" else way(CENTRES[0], own)

    if over == "data":
        inputs = CENTRES
        expected = plainly(way)(CENTRES, 0 * SEEDS)
    else:
        inputs = SEEDS
        expected = plainly(way)(CENTRES[0 * SEEDS], SEEDS)
    agree(jax.jit(jax.shard_map(jax.vmap(each), mesh=mesh, out_specs=P("i")))(shard(inputs, mesh)), expected)


def test_shard_map_without_jit_or_vmap_and_with_a_problem_from_outside():
    mesh = make_mesh()
    method = jaxpso.pso()
    problem = Problem(bowl, BOX, args=(CENTRES[0],))

    def one(seed):
        return method.step(method.init(seed[0], problem), problem).best_value[None] + by_minimize(0.5, seed[0])[1]

    found = jax.shard_map(one, mesh=mesh, out_specs=P("i"))(shard(SEEDS[:DEVICES], mesh))
    agree(found, jax.jit(jax.vmap(one))(SEEDS[:DEVICES, None])[:, 0])


def misfit(x, rows):
    return jnp.sum((x - rows) ** 2)


@kinds
def test_one_search_on_sharded_data(kind):
    def fit(rows):
        return minimize(misfit, BOX, "pso", 200, args=(rows,), constraints=lambda x: rows.mean() - x[0]).x

    mesh = make_mesh(kind)
    with jax.set_mesh(mesh):
        program = jax.jit(fit).lower(shard(CENTRES, mesh)).compile()
    agree(program(shard(CENTRES, mesh)), jax.jit(fit)(CENTRES))
    assert "all-gather" not in program.as_text()


def test_an_objective_may_sum_over_the_devices_while_seeds_differ_on_another_axis():
    mesh = jax.make_mesh((2, DEVICES // 2), ("data", "seeds"))

    def fit(rows, seeds, total):
        return minimize(lambda x: total(misfit(x, rows)), BOX, None, 100, seed=seeds[0]).x[None]

    summed = functools.partial(fit, total=lambda part: lax.psum(part, "data"))
    inputs = jax.device_put((CENTRES, SEEDS[:2]), (NamedSharding(mesh, P("data")), NamedSharding(mesh, P("seeds"))))
    found = jax.jit(jax.shard_map(summed, mesh=mesh, out_specs=P("seeds")))(*inputs)
    agree(found, jax.jit(jax.vmap(lambda seeds: fit(CENTRES, seeds, lambda whole: whole)[0]))(SEEDS[:2, None]))


def test_the_gradient_by_a_shared_number_sums_over_the_devices():
    mesh = make_mesh()
    method = jaxpso.pso

    def spreads(inertia, lift, centres, seeds):
        def spread(centre, seed):
            own = method(inertia=inertia)
            problem = Problem(lambda x: lift * bowl(x, centre), BOX)
            state = own.step(own.step(own.init(seed, problem), problem), problem)
            return state.swarm.position.var() + state.best_value

        return jax.vmap(spread)(centres, seeds)

    def gradient(fun):
        return jax.jit(jax.grad(lambda *inputs: fun(*inputs).sum(), (0, 1)))

    sharded = jax.shard_map(spreads, mesh=mesh, in_specs=(P(), P(), P("i"), P("i")), out_specs=P("i"))
    expected = gradient(spreads)(0.6, 2.0, CENTRES, SEEDS)
    with jax.set_mesh(mesh):
        agree(gradient(sharded)(0.6, 2.0, *shard((CENTRES, SEEDS), mesh)), expected)
        agree(gradient(spreads)(0.6, 2.0, *shard((CENTRES, SEEDS), mesh)), expected)


SIZE = 40
DIM = 13
WIDE = Box(-5, 5, DIM)


def shard_rows(state, mesh):
    specs = jax.tree.map(lambda leaf: NamedSharding(mesh, P("i") if leaf.shape[:1] == (SIZE,) else P()), state)
    return jax.device_put(state, specs)


def largest_message(program):
    collectives = re.findall(r" = (.*?) (?:all-\w+|all-to-all|collective-permute)(?:-start)?\(", program.as_text())
    shapes = re.findall(r"\[([\d,]*)\]", " ".join(collectives))
    assert shapes
    return max(np.prod([int(size) for size in shape.split(",") if size]) for shape in shapes)


@kinds
@pytest.mark.parametrize("way", ["ask and tell", "step"])
def test_of_a_sharded_population_only_the_values_and_the_best_point_travel(way, kind):
    mesh = make_mesh(kind)
    optimizer = Optimizer(WIDE, "pso")
    problem = Problem(bowl, WIDE, args=(0.5,))

    def generation(state, _):
        if way == "step":
            return optimizer.method.step(state, problem), None
        return optimizer.tell(state, jax.vmap(bowl, (0, None))(optimizer.ask(state), 0.5)), None

    run = jax.jit(lambda state: lax.scan(generation, state, length=5)[0])
    first = optimizer.method.init(0, problem) if way == "step" else optimizer.init(0)
    with jax.set_mesh(mesh):
        program = run.lower(shard_rows(first, mesh)).compile()
    found = program(shard_rows(first, mesh))
    agree(found, run(first))
    assert getattr(found, "search", found).swarm.position.sharding.spec[0] == "i"
    assert largest_message(program) <= SIZE


@pytest.mark.parametrize(
    ("method", "kind"), [("pso", AxisType.Explicit), ("pso", AxisType.Auto), (None, AxisType.Explicit)]
)
def test_sharded_values_for_a_state_that_is_not(method, kind):
    mesh = make_mesh(kind)
    optimizer = Optimizer(WIDE, method, 4000, batch_size=SIZE)
    place = jax.reshard if kind == AxisType.Explicit else lax.with_sharding_constraint

    def run(place):
        def generation(state, _):
            points = place(optimizer.ask(state), NamedSharding(mesh, P("i")))
            return optimizer.tell(state, jax.vmap(bowl, (0, None))(points, 0.5)), None

        return lax.scan(generation, optimizer.init(0), length=5)[0].best_x

    with jax.set_mesh(mesh):
        program = jax.jit(lambda: run(place)).lower().compile()
        found = program()
        told = optimizer.tell(optimizer.init(0), shard(np.arange(SIZE) + 3.0, mesh))
    agree(found, jax.jit(lambda: run(lambda points, _: points))())
    assert told.best_value == 3
    assert method is None or largest_message(program) <= SIZE
