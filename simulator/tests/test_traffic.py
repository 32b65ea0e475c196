"""What passes between the host and the device, and when."""

import contextlib
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from journal import recording
from support import assert_same, rastrigin

import jaxpso
from jaxpso.cuda import trial
from jaxpso.driver.solve import solve
from jaxpso.runtime import offer, pace
from jaxpso.runtime.options import Options

BOX = jaxpso.Box(-5, 5, 30)
KERNEL = "jaxpso_runs"


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (jaxpso.pso(), {"runs": 30}),
        (jaxpso.pso(), {"runs": 30, "history": jaxpso.History(5), "kernel": False}),
        (jaxpso.pso(swarm_size=3000), {}),
    ],
    ids=["the kernel", "XLA's program", "one large swarm"],
)
def test_a_plain_call_leaves_its_state_on_the_device(method, options, monkeypatch):
    def call(**more):
        return jaxpso.minimize(rastrigin, BOX, method, 3 * method.swarm_size, **options, **more)

    monkeypatch.setattr(pace, "_CALL_SECONDS", 1000)  # the simulator is slow
    call()
    with recording("upload", "download") as transfers:
        result = call()
    with recording("download") as for_callbacks:
        call(callback=lambda so_far: False)
    assert [one["event"] for one in transfers].count("download") <= 13
    assert len(transfers) <= 40
    assert sum(one["bytes"] for one in transfers + for_callbacks) < result.state.swarm.position.nbytes / 4
    assert not any(leaf.committed for leaf in jax.tree.leaves(result))
    with jax.default_device("cpu"):
        np.testing.assert_allclose(result.fun, call().fun, rtol=1e-4)


@pytest.mark.parametrize("kernel", [True, False])
def test_the_states_that_a_callback_got_stay_whole(kernel):
    def call(**more):
        return jaxpso.minimize(rastrigin, BOX, "pso", 200, runs=3, kernel=kernel, **more)

    seen = []
    whole = call(callback=seen.append)
    assert len(seen) > 2
    assert_same(call(state=seen[0].state), whole)


def test_a_result_outlives_the_donation_of_its_state():
    result = jaxpso.minimize(rastrigin, BOX, "pso", 80, runs=3)
    kept = jax.jit(lambda state: state, donate_argnums=0)(result.state)
    assert result.state.best_x.is_deleted()
    assert_same((result.x, result.fun), (kept.best_x, kept.best_value))


def test_results_of_every_kind_are_the_cpus():
    def search():
        space = {"w": jaxpso.Real(-1, 1), "n": jaxpso.Integer(0, 9), "c": jaxpso.Choice([0.5, 1.5])}
        history = jaxpso.History(4, [1.0], swarm=True, evaluations=True)
        mixed = jaxpso.minimize(
            lambda x: (x["w"] ** 2 + x["n"] + x["c"] ** 2, 2 * x["w"]),
            space,
            "pso",
            120,
            runs=3,
            history=history,
            has_aux=True,
        )
        front = jaxpso.pareto(lambda x: (x.sum(), rastrigin(x)), jaxpso.Box(-1, 1, 3), "smpso", 100)
        return mixed, mixed.best(), mixed.history.table(), front.front()

    found = search()
    with jax.default_device("cpu"):
        jax.tree.map(functools.partial(np.testing.assert_allclose, rtol=1e-4, atol=1e-5), found, search())


def square(x):
    return float(np.sum(np.square(x)))


def ask_and_tell():
    search = jaxpso.AskTell(BOX, "pso", 120)
    while not search.done:
        search.tell(list(map(square, search.ask())))


@pytest.mark.parametrize(
    "search",
    [
        lambda: jaxpso.minimize(jaxpso.host(square), BOX, "pso", 80),
        lambda: jaxpso.studies.compare(
            "pso", {"mine": {"function": jaxpso.host(square), "bounds": BOX}}, runs=2, max_evals=80
        ),
        lambda: scipy.optimize.minimize(
            square, [1.0], method=jaxpso.scipy_method, options={"method": "pso", "maxfev": 80}
        ),
        ask_and_tell,
    ],
    ids=["minimize", "a study", "SciPy", "AskTell"],
)
def test_a_swarm_whose_objective_is_in_python_runs_on_the_cpu(search):
    with recording() as launches:
        search()
    assert not launches


def test_unless_it_is_sent_to_the_gpu(gpus):
    with recording() as launches:
        jaxpso.minimize(jaxpso.host(square), BOX, "pso", 80, devices=gpus[0])
    assert launches


def test_jax_inside_such_an_objective_keeps_its_default_device(gpus):
    used = set()
    jaxpso.minimize(jaxpso.host(lambda x: used.update(jnp.asarray(x).devices()) or square(x)), BOX, "pso", 40)
    assert used == {gpus[0]}


@pytest.mark.parametrize("more", [{}, {"polish": True}, {"stochastic": True}])
def test_the_driver_has_compiled_every_kernel_before_the_clock_starts(more):
    def fun(x, key=None):
        return rastrigin(x) + 0.375  # no other test has its programs

    with contextlib.ExitStack() as on_the_clock:
        recordings = []
        options = Options(fun=fun, bounds=BOX, method="pso", max_evals=2000, runs=2, **more)
        options.when_compiled = lambda: recordings.append(on_the_clock.enter_context(recording("assembly", "launch")))
        solve(options)
    assert {one["event"] for one in recordings[0]} == {"launch"}


def paths_of(call):
    trial.require_working(jax.devices()[0])  # its kernel has the same name, and runs once in a process
    with recording() as launches:
        result = call()
    return result, [one["path"] for one in launches if one["kernel"] == KERNEL]


@pytest.mark.parametrize(
    ("options", "kernel"), [({"runs": 3}, None), ({"polish": True}, True), ({"runs": 3, "patience": 4}, True)]
)
def test_under_jit_a_search_that_may_be_long_is_launched_in_pieces_that_change_no_bit(options, kernel, monkeypatch):
    def search(budget):
        return jaxpso.minimize(rastrigin, BOX, "pso", budget, kernel=kernel, **options)

    monkeypatch.setattr(offer, "_PIECE_SECONDS", 4e-6)
    at_once, (whole,) = paths_of(jax.jit(lambda: search(1600)))
    in_pieces, paths = paths_of(lambda: jax.jit(search)(1600))
    assert len(paths) > 4
    assert max(paths[:-1]) < whole / 3  # the last may be the polish
    assert_same(in_pieces, at_once)


def test_pieces_go_on_from_a_state_under_two_vmaps(monkeypatch):
    def search(shift, budget, state=None):
        return jaxpso.minimize(lambda x: rastrigin(x - shift), BOX, "pso", budget, runs=2, state=state)

    monkeypatch.setattr(offer, "_PIECE_SECONDS", 4e-6)
    shifts = np.array([0.0, 1.0, 2.0], np.float32)
    first = jax.vmap(search)(shifts, np.array([80, 120, 400]))
    budgets = np.array([800, 200, 600])
    assert_same(jax.vmap(search)(shifts, budgets, first.state), jax.vmap(search)(shifts, budgets))


def test_an_objective_with_a_loop_of_unknown_length_gets_short_pieces():
    def slow(x):
        return jax.lax.while_loop(lambda y: y.max() > 1e-3, lambda y: y / 2, jnp.abs(x)).sum()

    _, paths = paths_of(jax.jit(lambda: jaxpso.minimize(slow, BOX, "pso", 4000).fun))
    assert len(paths) > 3
