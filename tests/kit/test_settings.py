import functools
import pickle

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from support import assert_same, close, sphere, velocity_of
from variants import Mine

import jaxpso
from jaxpso import Box, kit, minimize
from jaxpso.parts.schedules import PerParticle
from jaxpso.testing import promises
from jaxpso.testing.trial import Trial

BOX = Box(-5, 5, dim=4)


def test_floats_are_data_and_the_rest_is_structure():
    assert sorted(jax.tree.leaves(Mine())) == [0.2, 0.7, 1.5, 20.0]
    assert (Mine().islands, Mine().migrate, Mine().rule, Mine().squash) == (4, True, "own", jnp.tanh)
    assert jax.tree.structure(Mine(gap=1e9)) == jax.tree.structure(Mine(islands=4.0)) == jax.tree.structure(Mine())
    for change in {"islands": 2}, {"migrate": False}, {"rule": "other"}, {"squash": jnp.sin}:
        assert jax.tree.structure(Mine(**change)) != jax.tree.structure(Mine())


def test_structure_steers_the_search_and_data_compiles_nothing(compilations):
    first = minimize(sphere, BOX, Mine(), 400).fun.item()
    compilations.clear()
    assert minimize(sphere, BOX, Mine(gap=0, inertia=1), 400).fun.item() != first
    assert minimize(sphere, BOX, Mine(gap=np.inf), 400).fun.item() == first
    assert not compilations
    assert minimize(sphere, BOX, Mine(islands=np.int64(2)), 400).fun.item() != first


def test_settings_survive_a_pickle_and_replace():
    method = Mine(islands=2, migrate=False, inertia=(0.9, 0.4), squash=abs)
    for copy in pickle.loads(pickle.dumps(method)), method.replace(gap=20):
        assert jax.tree.structure(copy) == jax.tree.structure(method)
        assert (copy.islands, copy.inertia) == (2, (0.9, 0.4))


@pytest.mark.parametrize(
    "inertia", [(0.9, 0.4), [0.9, 0.4], optax.linear_schedule(0.9, 0.4, 1000), kit.linear(0.9, 0.4)]
)
def test_a_plain_setting_may_be_a_schedule(inertia):
    midway = velocity_of(Mine(inertia=inertia), spent=500)[0]
    constant = velocity_of(Mine(inertia=0.65))[0]
    np.testing.assert_allclose(midway, constant, atol=1e-6)  # optax computes in float32


def test_a_whole_number_and_a_flag_are_pythons_own_and_the_number_can_be_swept():
    class Earlier(jaxpso.SwarmMethod):
        rounds: int = 2
        damped: bool = True

        def velocity(self, swarm, rows, search):
            assert self.damped is True
            assert (jnp.int32(1) + self.rounds).dtype != np.int64
            return self.classic(swarm, rows, search, 1 / jnp.asarray(self.rounds, search.dtype), 1.5, 1.5)

    def solve(rounds):
        return minimize(sphere, BOX, Earlier(rounds=rounds), 200).fun

    np.testing.assert_allclose(jax.vmap(solve)(jnp.array([2, 4])), [solve(2), solve(4)], rtol=1e-6)
    assert Earlier(rounds=2.5).rounds == 2.5


@pytest.mark.parametrize("declare", [lambda value: value, kit.parameters])
def test_a_network_and_a_table_of_indices_are_data(declare, compilations):
    class Steered(jaxpso.SwarmMethod):
        network: eqx.Module = declare(eqx.nn.MLP(1, 1, 3, 1, key=jax.random.key(0)))
        partners: np.ndarray = declare(np.roll(np.arange(40), 1))

        def velocity(self, swarm, rows, search):
            inertia = 0.5 + self.network(search.progress[None])[0]
            return self.guided(swarm, rows, search, inertia, 1.5, swarm.personal_best[rows(self.partners)])

    other = eqx.nn.MLP(1, 1, 3, 1, key=jax.random.key(1))
    first = minimize(sphere, BOX, Steered(), 400).fun.item()
    compilations.clear()
    assert minimize(sphere, BOX, Steered(network=other), 400).fun.item() != first
    assert minimize(sphere, BOX, Steered(partners=np.roll(np.arange(40), 2)), 400).fun.item() != first
    assert not compilations


class Checked(jaxpso.SwarmMethod):
    islands: int = kit.whole_number(4, least=2, most=8)
    migrate: bool = kit.flag(True)
    rule: str = kit.word("ring", ["ring", "star"])
    share: float = kit.number(0.5, least=0, most=1)
    inertia: kit.Coefficient = kit.coefficient(0.7)
    weights: jax.Array = kit.parameters([1.0, 2.0])
    plain: int = 3


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"islands": 9}, "islands must be a whole number from 2 to 8"),
        ({"migrate": "no"}, "migrate must be True or False"),
        ({"rule": "rign"}, "did you mean 'ring'"),
        ({"share": 2}, "share must be a finite number from 0 to 1"),
        ({"inertia": np.ones(7)}, "inertia has 7 values, but swarm_size is 40"),
        ({"inertia": np.full(40, np.nan)}, "inertia must be a finite number"),
        ({"weights": {"a": np.array([np.inf])}}, "weights must be finite"),
        ({"weights": "heavy"}, "weights must be an array"),
        ({"plain": "three"}, "plain must be of type int"),
    ],
)
def test_a_wrong_value_is_named(change, cause):
    with pytest.raises(ValueError, match=cause):
        Checked(**change)


@pytest.mark.parametrize(("dim", "updating"), [(4, "immediate"), (40, "deferred")])  # a row of 40 would broadcast too
def test_each_particle_gets_its_own_coefficient(dim, updating):
    inertia = np.linspace(0.1, 0.9, 40)
    problem = jaxpso.Problem(sphere, Box(-5, 5, dim))

    class Computed(jaxpso.SwarmMethod):
        def velocity(self, swarm, rows, search):
            return self.classic(swarm, rows, search, inertia, 0, 0)

    options = {"updating": updating, "boundary": "none"}
    for method in jaxpso.pso(inertia=inertia, cognitive=0, social=0, **options), Computed(**options):
        first = method.init(0, problem)
        close(method.step(first, problem).swarm.velocity, inertia[:, None] * first.swarm.velocity)


def coefficients_of(method):
    return [field.name for field in method._fields() if "Schedule" in str(field.type)]


@pytest.mark.parametrize("name", [name for name in jaxpso.METHODS | jaxpso.PARETO_METHODS if name != "with_restarts"])
def test_a_value_for_each_particle_is_traced_with_the_shapes_of_a_number_or_refused(name):
    method = getattr(jaxpso, name)()
    fun = (lambda x: x[:2]) if method.several_objectives else sphere
    problem = jaxpso.Problem(fun, BOX, objectives=2 if method.several_objectives else None)
    taken = {}
    for setting in coefficients_of(method):
        try:
            taken[setting] = getattr(method.replace(**{setting: np.full(method.swarm_size, 0.5)}), setting)
        except ValueError as error:
            assert "cannot have a value for each particle" in str(error)
    if taken:
        assert all(isinstance(value, PerParticle) for value in taken.values())
        method = method.replace(**taken)
        state = jax.eval_shape(lambda: method.step(method.init(0, problem), problem))
        assert state.ledger.best_x.shape == (4,)


class Crowd(jaxpso.pso):
    def velocity(self, swarm, rows, search):
        towards = swarm.personal_best.mean(0) - rows(swarm.position)
        return search.at(self.inertia) * rows(swarm.velocity) + search.uniform(rows.size, search.dim) * towards


class AllAtOnce(jaxpso.SwarmMethod):
    def advance(self, swarm, search):
        position = search.anywhere(self.swarm_size)
        return swarm.moved(kit.Rows(0, self.swarm_size), position, swarm.velocity, search.evaluate(position), True)


@pytest.mark.parametrize(
    ("method", "setting"),
    [
        (Crowd(draws="particle"), "draws"),
        (Crowd(inertia=0.5, social=2), "social"),
        (Crowd(cognitive=(2, 1)), "cognitive"),
        (AllAtOnce(updating="immediate"), "updating"),
        (jaxpso.with_restarts(AllAtOnce(boundary="reflect")), "boundary"),
    ],
)
def test_an_inherited_setting_that_would_be_ignored_is_refused(method, setting):
    calls = (
        lambda: minimize(sphere, BOX, method, 400),
        lambda: method.init(0, jaxpso.Problem(sphere, BOX)),
        lambda: jax.jit(lambda seed: minimize(sphere, BOX, method, 400, seed=seed).fun)(0),
        lambda: jaxpso.AskTell(BOX, method),
    )
    for call in calls:
        with pytest.raises(ValueError, match=f"ignores its setting {setting}"):
            call()


def test_one_that_is_honoured_is_taken_and_so_are_defaults_that_are_traced():
    method = Crowd(inertia=0.5, updating="immediate", max_speed=None, swarm_size=7)
    traced = jax.jit(lambda method: minimize(sphere, BOX, method, 70).x)(method)
    assert_same(traced.round(9), minimize(sphere, BOX, method, 70).x.round(9))


def test_a_default_is_not_refused_however_it_came_about():
    class Aimless(jaxpso.clpso):  # whose `acceleration` is worked out when it is made
        def velocity(self, swarm, rows, search):
            return rows(swarm.velocity)

    for method in Aimless(), jax.tree.map(np.float32, Crowd()):
        assert jax.eval_shape(functools.partial(method.init, 0), jaxpso.Problem(sphere, BOX)).evals.shape == ()
    promises.check_compiling(Trial(Crowd()))
