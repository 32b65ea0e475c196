import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import PRINCIPAL, SEVERAL_BATCHES, close, for_methods, rastrigin, sphere, with_own_hook

import jaxpso
from jaxpso import AskTell, Bits, Box, Choice, Integer, Optimizer, Problem, Real, Status, host, minimize, pareto
from jaxpso.testing.trial import Trial, bowl

BOX = Box(-4, 5, dim=3)


def to_the_end(optimizer, fun, key=0):
    def step(state):
        found = jax.vmap(fun)(optimizer.ask(state))
        return optimizer.tell(state, *found) if isinstance(found, tuple) else optimizer.tell(state, found)

    return jax.lax.while_loop(lambda state: ~state.done, step, optimizer.init(key))


@for_methods(SEVERAL_BATCHES)
def test_a_method_whose_step_evaluates_more_than_once_is_refused_by_name(name):
    with pytest.raises(ValueError, match="cannot serve .* more than once.*AskTell"):
        Optimizer(BOX, name)


@for_methods([name for name in PRINCIPAL if name not in SEVERAL_BATCHES], ["cso"])  # that one moves half its swarm
def test_it_follows_the_search_of_minimize(name):
    trial = Trial(jaxpso.METHODS[name]())
    if name == "hybrid_pso":  # on the contract's bowl, any descent would end at the same point
        fun, box = rastrigin, BOX
        expected = minimize(fun, box, name, 333, seed=3, gradients=False)
    else:
        fun, box = functools.partial(bowl, centre=trial.centre, wall=-np.inf, beyond=0.0), trial.box
        expected = jax.tree.map(lambda leaf: leaf[0], jax.device_get(trial.run(max_evals=333, seed=3)))
    state = jax.jit(to_the_end, static_argnums=1)(Optimizer(box, name, 333), fun, 3)
    assert (state.evals, state.search.steps, state.search.status) == (333, expected.nit, Status.MAX_EVALS)
    np.testing.assert_allclose(state.best_x, expected.x, atol=1e-6)


def test_a_users_method_under_vmap_with_separate_programs_and_past_the_end():
    class Homing(jaxpso.SwarmMethod):
        def velocity(self, swarm, rows, search):
            return 2 * self.pull(search, swarm.global_best, rows(swarm.position))

    optimizer = Optimizer(BOX, Homing(), 200)
    ask = jax.jit(jax.vmap(optimizer.ask))
    tell = jax.jit(jax.vmap(optimizer.tell))
    states = jax.vmap(optimizer.init)(jax.random.split(jax.random.key(0), 2))
    assert states.evals.tolist() == [0, 0]
    assert not states.done.any()
    for _ in range(9):
        states = tell(states, jnp.sum(ask(states) ** 2, -1))
    later = tell(states, jnp.full((2, 40), -1.0))
    assert later.done.all()
    assert later.evals.tolist() == [200, 200]
    close(later.best_value, jnp.sum(states.best_x**2, -1))


@pytest.mark.parametrize(("method", "declared"), [(None, "returned"), ("pso", None)])
def test_kinds_of_variable_and_told_constraints(method, declared):
    space = {"rate": Real(1e-3, 10, log=True), "n": Integer(0, 9), "pick": Choice([2.0, 0.0, 1.0]), "on": Bits(2)}

    def fun(x):
        return x["rate"] + (x["n"] - 4) ** 2 + x["pick"] + x["on"].sum(), 0.5 - x["rate"]

    optimizer = Optimizer(space, method, 4000, constraints=declared)
    result = optimizer.result(jax.jit(lambda: to_the_end(optimizer, fun))())
    assert result.success
    assert result.fun == pytest.approx(0.5, abs=1e-3)
    assert result.x["n"] == 4


def test_several_objectives_here_and_on_the_host():
    def two(x):
        return jnp.stack([sphere(x), sphere(x - 1)])

    optimizer = Optimizer(BOX, max_evals=500, objectives=2)
    search = AskTell(BOX, max_evals=500, objectives=2)
    while not search.done:
        search.tell(jax.vmap(two)(search.ask()))
    for result in optimizer.result(jax.jit(lambda: to_the_end(optimizer, two))()), search.result:
        np.testing.assert_allclose(result.front()[1], pareto(two, BOX, max_evals=500).front()[1], 1e-6)


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("needs 40 values", lambda one: one.tell(one.init(0), np.ones(39))),
        ("asks for 40 points.*swarm_size", lambda _: Optimizer(BOX, "pso", batch_size=8)),
        ("constraints that JAX can trace", lambda _: Optimizer(BOX, constraints=host(np.sum))),
        ("use AskTell", lambda _: Optimizer(Choice(["a", "b"]))),
        (
            'constraints="returned"',
            lambda _: (one := Optimizer(BOX, batch_size=2)).tell(one.init(0), [1, 2], [[1], [2]]),
        ),
    ],
)
def test_errors(message, call):
    with pytest.raises(ValueError, match=message):
        call(Optimizer(BOX, "pso"))


@for_methods(PRINCIPAL, with_own_hook("rescored"), jaxpso.PARETO_METHODS)
def test_refresh_scores_the_memory_again_at_a_counted_cost(name):
    method = getattr(jaxpso, name)()
    several = name in jaxpso.PARETO_METHODS

    def problem(centre, floor):
        def fun(x, centre, floor):
            value = sphere(x - centre) + floor
            return jnp.stack([value, value + x[0]]) if several else value

        return Problem(fun, BOX, 10_000, (centre, floor), objectives=2 if several else None)

    def steps(state, problem, count):
        return jax.lax.fori_loop(0, count, lambda _, state: method.step(state, problem), state)

    before = problem(1.0, 0.0)
    after = problem(-1.0, 1000.0)
    old = jax.jit(steps)(method.init(0, before), before, 5)
    new = method.refresh(old, after)
    assert old.evals < new.evals <= old.evals + 4 * max(method.first_evals(3), 20) + 50
    assert several or new.best_value == pytest.approx(sphere(new.best_x + 1) + 1000)
    scores = [
        leaf
        for path, leaf in jax.tree.leaves_with_path(new.swarm)
        if "value" in (key := jax.tree_util.keystr(path)) and "weights" not in key and "profiteers" not in key
    ]
    assert scores
    assert min(leaf.min() for leaf in scores) > 990
    assert jax.jit(steps)(new, after, 30).best_value < new.best_value
