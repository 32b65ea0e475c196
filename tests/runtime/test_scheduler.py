import math
import pickle
import types

import jax
import numpy as np
import pytest
from support import ROOT, assert_same, close, python, rastrigin, sphere

import jaxpso
from jaxpso import Box, Status, minimize
from jaxpso.runtime import pace, programs

pytestmark = pytest.mark.xdist_group("minimize")


BOX = Box(-5, 5, dim=4)


def test_target_and_patience():
    reached = minimize(sphere, BOX, "pso", 20_000, target=1e-3)
    assert reached.status == Status.TARGET
    assert reached.success
    assert 1e-6 < reached.fun <= 1e-3
    assert reached.nfev < 5000
    missed = minimize(sphere, BOX, "pso", 400, target=-1.0)
    assert missed.status == Status.MAX_EVALS
    assert not missed.success
    bored = minimize(lambda x: 0 * x[0], BOX, "pso", 20_000, patience=7)
    assert (bored.status, bored.nit, bored.nfev) == (Status.PATIENCE, 7, 8 * 40)


def test_max_time_ends_a_run_that_its_budget_would_not():
    result = minimize(rastrigin, BOX, "pso", 2e9, max_time=0.05)
    assert result.status == Status.MAX_TIME
    assert result.success
    assert 40 <= result.nfev < 2e9


def test_a_swarm_that_leaves_for_good_ends_its_run():
    result = minimize(sphere, BOX, jaxpso.original_pso(cognitive=0, social=0), 10_000)
    assert result.status == Status.LEFT_BOX
    assert result.nfev < 10_000


def test_progress(capsys):
    shares = []
    minimize(rastrigin, BOX, "pso", 8000, runs=3, progress=shares.append)
    assert shares == sorted(shares)
    assert shares[0] < 1 == shares[-1]
    minimize(rastrigin, BOX, "pso", 800, progress=True)
    assert "100%" in capsys.readouterr().err


def test_ctrl_c_keeps_the_best_so_far_and_can_be_resumed():
    def interrupt(share):
        if share > 0.01:
            raise KeyboardInterrupt

    stopped = minimize(rastrigin, BOX, "pso", 40_000, runs=3, progress=interrupt)
    assert np.all(stopped.status == Status.INTERRUPTED)
    assert np.all(stopped.nfev < 40_000)
    close(stopped.fun, jax.vmap(rastrigin)(stopped.x))
    assert_same(*(minimize(rastrigin, BOX, "pso", 40_000, runs=3, state=state) for state in (stopped.state, None)))


def test_a_finished_run_goes_on_with_a_larger_budget():
    first = minimize(rastrigin, BOX, "pso", 800)
    assert_same(minimize(rastrigin, BOX, "pso", 1600, state=first.state), minimize(rastrigin, BOX, "pso", 1600))


@pytest.mark.filterwarnings("ignore::DeprecationWarning:orbax")  # its own use of old names
@pytest.mark.optimised
def test_state_continues_bit_for_bit_in_a_new_process_through_pickle_and_orbax(tmp_path):
    import orbax.checkpoint as orbax

    programs.compile_stage.cache_clear()  # the new process compiles as a user's does
    state = minimize(rastrigin, BOX, "clpso", 2000, callback=lambda result: result.nfev > 900).state
    (tmp_path / "state.pickle").write_bytes(pickle.dumps(state))
    with orbax.StandardCheckpointer() as checkpointer:
        checkpointer.save(tmp_path / "orbax", state)
    script = """
import pathlib, pickle, sys, jaxpso, orbax.checkpoint as orbax, support
folder, box = pathlib.Path(sys.argv[1]), jaxpso.Box(-5, 5, 4)
model = jaxpso.minimize(support.rastrigin, box, "clpso", 40).state
for state in pickle.loads((folder / "state.pickle").read_bytes()), orbax.StandardCheckpointer().restore(folder / "orbax", model):
    print(jaxpso.minimize(support.rastrigin, box, "clpso", 2000, state=state).x.tolist())
"""  # noqa: E501
    printed = python("-c", script, tmp_path, cwd=ROOT / "tests", JAX_ENABLE_X64="1").stdout.splitlines()
    assert printed == [str(minimize(rastrigin, BOX, "clpso", 2000).x.tolist())] * 2


def test_other_numbers_of_runs_and_of_rows_share_a_program(compilations):
    def fit(runs):
        centres = np.linspace(-1, 1, runs)
        found = minimize(lambda x, c: sphere(x - c), BOX, "pso", 4000, args=(jaxpso.per_run(centres),), runs=runs)
        np.testing.assert_allclose(found.x, np.tile(centres[:, None], 4), atol=0.01)

    fit(5)
    compilations.clear()
    for runs in (2, 9, 33):
        fit(runs)
    assert not compilations


def test_under_noise_ctrl_c_and_a_callback_end_with_an_estimate_and_a_state_from_before_it():
    def noisy(x, key):
        return sphere(x) + jax.random.normal(key)

    def interrupt(result):
        if result.nfev > 5000:
            raise KeyboardInterrupt

    stopped = minimize(noisy, BOX, "pso", 20_000, stochastic=True, callback=lambda result: result.nfev > 5000)
    interrupted = minimize(noisy, BOX, "pso", 20_000, stochastic=True, callback=interrupt)
    assert interrupted.status == Status.INTERRUPTED
    assert interrupted.fun == stopped.fun
    assert abs(interrupted.fun - sphere(interrupted.x)) < 0.5
    whole = minimize(noisy, BOX, "pso", 20_000, stochastic=True)
    for result in stopped, interrupted:
        assert_same(minimize(noisy, BOX, "pso", 20_000, stochastic=True, state=result.state), whole)


@pytest.mark.parametrize("groups", [2, 200, 20_000])
def test_a_chunk_stays_long_however_many_groups_take_it(groups, monkeypatch):
    clock = types.SimpleNamespace(now=0.0)
    monkeypatch.setattr(pace, "time", types.SimpleNamespace(monotonic=lambda: clock.now))
    job = types.SimpleNamespace(method=jaxpso.pso(), problem=jaxpso.Problem(sphere, BOX, 10**7))
    pacer = pace.Pace(job, math.inf, resumed=False, groups=groups, threads=2)
    reached = 0
    stride = 40
    for _ in range(6):
        clock.now += groups / 2 * (1e-3 + stride * 1e-5)  # a group's call, and its evaluations
        pacer.end_chunk()
        stride = pacer.begin_chunk(reached, 10**7) - reached
        reached += stride
        for _ in range(groups):
            pacer.end_call()
    assert 0.2 < stride * 1e-5 < 0.3


def test_a_callback_that_says_stop_at_the_very_end_stops_nothing():
    seen = []
    whole = minimize(sphere, BOX, "pso", 800, polish=True, callback=seen.append)
    late = minimize(sphere, BOX, "pso", 800, polish=True, callback=lambda now: now.nfev == seen[-1].nfev)
    assert whole.nfev > seen[-1].nfev
    assert_same(late, whole)


def test_a_search_that_is_stopped_gets_no_polish():
    seen = []
    result = minimize(sphere, BOX, "pso", 800, polish=True, callback=lambda now: seen.append(now) or now.nfev > 200)
    assert (result.nfev, result.fun) == (seen[-1].nfev, seen[-1].fun)


@pytest.mark.parametrize(("target", "status"), [(1e9, Status.TARGET), (-1.0, Status.MAX_EVALS)])
def test_a_state_is_held_to_the_present_rules_before_a_callback_sees_it(target, status):
    state = minimize(sphere, BOX, "pso", 400, target=-1.0).state
    result = minimize(sphere, BOX, "pso", 400, target=target, state=state, callback=lambda now: True)
    assert (result.status, result.nfev) == (status, 400)
