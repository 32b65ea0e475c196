"""What any release pickled goes on running. The contract has a state of every method."""

import copy
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from support import ROOT, assert_same, python, stored

import jaxpso
from jaxpso import PARETO_METHODS, AskTell, Bits, Box, Choice, History, Integer, Real, host, minimize, pareto
from jaxpso.base import pickles
from jaxpso.migrations import names
from jaxpso.objective.digests.data_digest import data_digest

BOX = Box([-3.0, 0.0, 1.0], [2.0, 4.0, 9.0])
CENTRE = np.array([1.0, 0.5, 8.0])
KINDS = {"rate": Real(1e-4, 10, log=True), "n": Integer(0, 50), "pick": Choice([3.0, 1.0, 2.0]), "on": Bits(4)}


def bowl(x):
    return jnp.sum((x - CENTRE) ** 2)


def mixed(x):
    return (jnp.log10(x["rate"]) + 2) ** 2 + (x["n"] - 17) ** 2 + x["pick"] - 1 + (~x["on"]).sum()


def pickled_again(old):
    text = pickle.dumps(old)
    assert b"jaxpso." not in text
    return pickle.loads(text)


def test_a_state_of_the_first_default_with_its_history(in_float32):
    state = stored(1, "default_in_float32")
    options = {"history": History(5), "constraints": lambda x: x[0] - 1.5}
    result = minimize(bowl, BOX, max_evals=1500, state=state, **options)
    assert result.success
    assert result.nfev == 1500
    assert result.fun < state.best_value / 100
    assert result.history.best[0] == state.ledger.best_at[0]


PLANE_AND_WALL = [LinearConstraint([[1, 1, 1]], 8, 8), lambda x: x[0] - 0.25]
FEATURES = {  # a call, and the least value
    "kinds of variable": (mixed, KINDS, {}, 0),
    "constraints": (bowl, BOX, {"constraints": PLANE_AND_WALL}, 0.84375),
    "host": (host(lambda x: ((x - CENTRE) ** 4).sum()), BOX, {}, 0),
    "many variables in float32": (lambda x: jnp.sum((x - 1) ** 4), Box(-5, 5, 101), {}, 0),
    "noise in float32": (lambda x, key: bowl(x) + 0.01 * jax.random.normal(key), BOX, {"stochastic": True}, 0),
}


SINCE_FORMAT_3 = {
    "open bounds": (bowl, None, {"x0": np.zeros(3)}, 0),
    "a bound on one side": (bowl, Box(2.0, np.inf, 3), {"x0": np.full(3, 3.0)}, 3.25),
    "a discrete host function": (host(lambda n: float(np.abs(n - 17).sum())), Integer(np.zeros(4, int), 99), {}, 0),
    "noise with pso": (FEATURES["noise in float32"][0], BOX, {"stochastic": True, "method": "pso"}, 0),
}
SINCE_FORMAT_4 = {"open bounds from a tiny and a large start": (bowl, None, {"x0": np.array([1e-9, 300, 1])}, 0)}


def samples(labels_by_format):
    """One worker takes a sample's formats, so that they share a compiled program."""
    pairs = [(format, label) for format, labels in labels_by_format.items() for label in labels]
    cases = [pytest.param(*pair, marks=pytest.mark.xdist_group(pair[1])) for pair in pairs]
    return pytest.mark.parametrize(("format", "label"), cases)


@samples({2: FEATURES, 3: FEATURES | SINCE_FORMAT_3, 4: FEATURES | SINCE_FORMAT_3 | SINCE_FORMAT_4, 5: ["open bounds"]})
def test_a_state_with_each_feature(format, label):
    state = pickled_again(stored(format, "features")[label])
    fun, bounds, options, least = (FEATURES | SINCE_FORMAT_3 | SINCE_FORMAT_4)[label]
    with jax.enable_x64("float32" not in label):
        result = minimize(fun, bounds, max_evals=3000, state=state, **options)
    assert result.success
    assert state.evals < result.nfev == 3000
    assert result.fun == pytest.approx(least, abs=0.05 if "noise" in label else 1e-3)


@pytest.mark.parametrize("format", [2, 3])
def test_a_result_of_several_runs_with_its_history(format):
    old = pickled_again(stored(format, "features")["runs with a history"])
    result = minimize(bowl, BOX, "apso", 3000, history=History(5, targets=[1e-3]), state=old.state)
    assert np.all(result.fun < old.fun / 100)
    assert np.all(result.history.evals_to_target > old.nfev[:, None])
    assert_same(result.history.best[:, 0], old.history.best[:, 0])


@pytest.mark.parametrize(("format", "name"), [(2, "smpso"), (2, "cmopso"), *((3, one) for one in PARETO_METHODS)])
def test_a_front(format, name):
    state = pickled_again(stored(format, "features")[name])
    result = pareto(lambda x: (bowl(x), bowl(x + 0.5)), BOX, name, 3000, state=state)
    assert state.evals < result.nfev == 3000
    assert np.median(np.sqrt(result.front()[1]).sum(1)) == pytest.approx(0.75**0.5, rel=0.05)  # on the line between


@samples({3: ["default", "pso", "pso, before the first tell"], 4: ["default", "pso"], 5: ["pso"]})
def test_the_state_of_an_optimizer(format, label, in_float32):
    optimizer = jaxpso.Optimizer(BOX, None if label == "default" else "pso", 2000)
    stored_optimizer, state, asked = pickled_again(stored(format, "optimizer")[label])
    for one in optimizer, stored_optimizer:
        np.testing.assert_allclose(one.ask(state), asked, rtol=1e-5)
    while not state.done:
        state = optimizer.tell(state, ((optimizer.ask(state) - CENTRE) ** 2).sum(1))
    assert state.evals == 2000
    assert state.best_value < 1e-3


def test_the_state_of_an_optimizer_keeps_the_coordinates_of_its_open_bounds(in_float32):
    optimizer = jaxpso.Optimizer(None, "pso", 2000, x0=[1e-9, 300, 1])
    state, asked = pickled_again(stored(3, "optimizer_with_open_bounds"))
    for points in asked:
        np.testing.assert_allclose(optimizer.ask(state), points, rtol=1e-3, atol=1e-3)
        state = optimizer.tell(state, ((points - CENTRE) ** 2).sum(1))


@pytest.mark.parametrize("label", ["default", "pso, between two draws at the same points"])
def test_the_state_of_a_noisy_optimizer(label, in_float32):
    optimizer, state, asked = pickled_again(stored(4, "noisy_optimizer")[label])
    np.testing.assert_allclose(optimizer.ask(state), asked, rtol=1e-5)
    rng = np.random.default_rng(0)
    while not state.done:
        state = optimizer.tell(state, rng.normal(((optimizer.ask(state) - CENTRE) ** 2).sum(1)))
    assert bowl(state.best_x) < 0.5


ASK_TELL = {
    1: ["default", "apso, within a step", "before the first tell", "olpso in float64"],
    2: ["default, within a step", "default, told constraints", "default, a choice of words", "apso, within a step"],
}
ASK_TELL[2] += ["restarts, a schedule and constraints", "before the first tell"]
ASK_TELL[3] = ASK_TELL[2]
ASK_TELL[4] = ASK_TELL[5] = ["default, within a step", "apso, within a step"]


@samples(ASK_TELL)
def test_ask_and_tell(format, label, in_float32):
    def distances(points):
        plain = points["x"] if "words" in label else points
        return ((plain - CENTRE) ** 2).sum(-1) + (points["word"] != "two" if "words" in label else 0)

    search, asked, told = stored(format, "ask_tell")[label]
    search = pickled_again(search)
    values = list(told)
    assert all(map(np.array_equal, jax.tree.leaves(search.ask()), jax.tree.leaves(asked)))
    while not search.done:
        points = search.ask()
        values += list(found := distances(points))
        search.tell(found, points[:, :1] - 1.5 if "told constraints" in label else None)
    assert search.result.nfev == len(values)
    assert search.result.fun == pytest.approx(min(values), rel=1e-6)
    assert search.result.fun < 0.1
    assert distances(jax.device_get(search.result.x)) < 0.1


def test_a_new_process_needs_no_import_before_it_loads(tmp_path):
    (tmp_path / "new").write_bytes(pickle.dumps(stored(2, "states")["hybrid_pso"]))
    old = ROOT / "tests/data/pickles-2/states.pickle.gz"
    for load in f"pickle.load(gzip.open({str(old)!r}))['hybrid_pso']", "pickle.load(open('new', 'rb'))":
        assert python("-c", f"import gzip, pickle; print(type({load}).__name__)", cwd=tmp_path).stdout == "State\n"


class Mine(jaxpso.pso):
    pass


def test_a_users_own_method_and_schedule_are_pickled_and_copied():
    search = AskTell(BOX, Mine(inertia=jnp.ones_like), 200)
    search.tell(np.arange(len(search.ask())))
    for twin in pickle.loads(pickle.dumps(search)), copy.deepcopy(search):
        assert type(twin._method) is Mine
        assert np.array_equal(twin.ask(), search.ask())


def test_a_later_format_is_refused():
    with pytest.raises(ValueError, match="format 99.*upgrade"):
        jaxpso.unpickle(99, "State", {})


def test_every_old_name_leads_to_a_class_and_its_fields():
    assert set(names.CLASSES.values()) <= pickles.CLASSES.keys()
    for name, fields in names.FIELDS.items():
        assert set(fields.values()) <= pickles.CLASSES[name].__dataclass_fields__.keys()


def test_importing_sets_no_hook():
    now = "[list(one) for one in (sys.meta_path, sys.path_hooks, sys.path)], builtins.__import__"
    script = f"import builtins, sys, jax, optax; before = {now}; from jaxpso import *; print(before == ({now}))"
    assert python("-c", script).stdout == "True\n"


def test_no_stand_in_hides_a_module():
    former = [ROOT / "jaxpso" / folder / name for folder, own in names.MODULES.items() for name in own.split()]
    assert len(former) > 10
    assert not [path for path in former if path.exists() or path.with_suffix(".py").exists()]


@pytest.mark.parametrize(
    ("data", "digest"),
    [
        (Box(-1.0, 2.0, 3), "8f204a4c295a"),
        ({"n": Integer(0, 5)}, "c88216c0745d"),
        (jaxpso.pso(swarm_size=7), "243262ffa89f"),
    ],
)
def test_a_new_format_of_pickles_leaves_the_digests_of_stored_cells(data, digest, in_float32):
    assert data_digest(data)[0].startswith(digest)
