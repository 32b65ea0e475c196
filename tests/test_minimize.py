"""`minimize`: results, stopping, history, and how runs are grouped."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from support import ROOT, assert_same, close, python, rastrigin, sphere

import jaxpso
from jaxpso import Box, History, Status, minimize
from jaxpso.driver import fusion, planning

pytestmark = pytest.mark.xdist_group("minimize")
BOX = Box(-5, 5, dim=4)


def test_one_run_has_no_leading_axis_and_prints_readably():
    result = minimize(sphere, BOX)
    assert result.x.shape == (4,) and result.nfev == 40_000 and result.fun < 1e-30 and result.best() is result
    assert "success: True" in repr(result) and "40,000" in repr(result) and "budget" in result.message


def test_best_of_several_runs():
    result = minimize(rastrigin, BOX, "pso", 800, runs=5)
    best = result.best()
    assert best.fun == min(result.fun) and np.array_equal(best.x, result.x[np.argmin(result.fun)])
    assert len(set(result.fun.tolist())) == 5 and "5 of 5 runs" in repr(result)


@pytest.mark.parametrize(
    "bounds",
    [
        [(-5, 5)] * 4,
        (-5 * np.ones(4), 5 * np.ones(4)),
        scipy.optimize.Bounds([-5] * 4, [5] * 4),
        np.array([[-5, 5]] * 4),
        Box(-5, [5, 5, 5, 5]),
    ],
)
def test_bounds_in_every_form(bounds):
    assert minimize(rastrigin, bounds, "pso", 800).fun == minimize(rastrigin, BOX, "pso", 800).fun


def test_run_k_is_the_same_in_any_number_of_runs_groups_and_waves(monkeypatch):
    few, many = (minimize(rastrigin, BOX, "pso", 800, runs=runs, seed=jax.random.key(0)) for runs in (3, 37))
    assert_same(few.x, many.x[:3])
    monkeypatch.setattr(planning, "memory_of", lambda devices: 200_000)
    grouped = minimize(rastrigin, BOX, "pso", 800, runs=37)
    assert grouped.state is None
    assert_same(grouped.x, many.x)


def test_the_accelerators_batch_and_jit_give_the_same_runs(monkeypatch):
    def solve():
        return minimize(rastrigin, BOX, "pso", 800, runs=3).x

    expected, placement = solve(), planning.Placement
    close(jax.jit(solve)(), expected)
    monkeypatch.setattr(planning, "Placement", lambda devices, lockstep: placement(devices, True))
    close(solve(), expected)


def test_four_devices_give_the_same_runs_even_if_they_do_not_divide():
    script = (
        "import jax, jaxpso; p = jaxpso.problems.get('rastrigin', 4)\n"
        "run = lambda **more: jaxpso.minimize(p.fun, p.bounds, 'pso', 800, runs=7, history=True, **more)\n"
        "four, one = run(), run(devices=1)\n"
        "assert jax.device_count() == 4 and four.fun.shape == (7,)\n"
        "print(bool((four.x == one.x).all() and (four.history.best == one.history.best).all()))"
    )
    assert python("-c", script, JAX_NUM_CPU_DEVICES="4").stdout == "True\n"


def _varied(x, matrix):
    noise = jax.random.normal(jax.random.key(0), (4,))
    folded = jax.lax.fori_loop(0, 3, lambda i, z: jnp.tanh(matrix @ z) + z[i], x)
    cube = jnp.einsum("bij,bj->bi", jnp.stack([matrix, matrix.T]), jnp.outer(x[:2], x))
    return x @ matrix @ x + jax.nn.logsumexp(folded) + jnp.var(cube) + jnp.cumsum(noise * x)[jnp.argmax(x)]


def _beyond_the_kernel(x, matrix):
    return jnp.sort(x)[1] ** 2 + jnp.linalg.solve(matrix, x.at[0].add(1))[0] ** 2 + jnp.abs(jnp.fft.fft(x)).sum()


@pytest.mark.parametrize(("fun", "fuses"), [(_varied, True), (_beyond_the_kernel, False)])
def test_objectives_inside_and_outside_the_single_kernel(fun, fuses):
    matrix = np.random.default_rng(0).normal(size=(4, 4))
    assert fusion.can_fuse(jax.make_jaxpr(fun)(np.ones(4), matrix).jaxpr) == (fuses and fusion.TESTED)
    result = minimize(fun, BOX, "pso", 800, args=(matrix,))
    close(result.fun, jax.jit(fun)(result.x, matrix))


@pytest.mark.parametrize(
    ("method", "samples", "fuses"),
    [(jaxpso.apso(swarm_size=800), 10, True), (jaxpso.mapso(swarm_size=300), 10, True), (jaxpso.pso(), 20_000, False)],
)
def test_a_large_objective_leaves_the_single_kernel_but_a_large_swarm_does_not(method, samples, fuses):
    problem = jaxpso.Problem(jax.jit(lambda x: jnp.sin(x[0] * jnp.arange(samples)).sum()), BOX)
    step = jax.make_jaxpr(lambda seed: method.step(method.init(seed, problem), problem))(0)
    assert fusion.can_fuse(step.jaxpr) == (fuses and fusion.TESTED)


def test_target_and_patience():
    reached = minimize(sphere, BOX, "pso", 20_000, target=1e-3)
    assert reached.status == Status.TARGET and reached.success and 1e-6 < reached.fun <= 1e-3 and reached.nfev < 5000
    missed = minimize(sphere, BOX, "pso", 400, target=-1.0)
    assert missed.status == Status.MAX_EVALS and not missed.success
    bored = minimize(lambda x: 0 * x[0], BOX, "pso", 20_000, patience=7)
    assert (bored.status, bored.nit, bored.nfev) == (Status.PATIENCE, 7, 8 * 40)


def test_max_time_ends_a_run_that_its_budget_would_not():
    result = minimize(rastrigin, BOX, "pso", 2e9, max_time=0.05)
    assert result.status == Status.MAX_TIME and result.success and 40 <= result.nfev < 2e9


def test_a_swarm_that_leaves_for_good_ends_its_run():
    result = minimize(sphere, BOX, jaxpso.original_pso(cognitive=0, social=0), 10_000)
    assert result.status == Status.LEFT_BOX and result.nfev < 10_000


def test_progress(capsys):
    shares = []
    minimize(rastrigin, BOX, "pso", 8000, runs=3, progress=shares.append)
    assert shares == sorted(shares) and shares[0] < 1 == shares[-1]
    minimize(rastrigin, BOX, "pso", 800, progress=True)
    assert "100%" in capsys.readouterr().err


def test_ctrl_c_keeps_the_best_so_far_and_can_be_resumed():
    def interrupt(share):
        if share > 0.01:
            raise KeyboardInterrupt

    stopped = minimize(rastrigin, BOX, "pso", 40_000, runs=3, progress=interrupt)
    assert np.all(stopped.status == Status.INTERRUPTED) and np.all(stopped.nfev < 40_000)
    close(stopped.fun, jax.vmap(rastrigin)(stopped.x))
    assert_same(*(minimize(rastrigin, BOX, "pso", 40_000, runs=3, state=state) for state in (stopped.state, None)))


def test_a_finished_run_goes_on_with_a_larger_budget():
    first = minimize(rastrigin, BOX, "pso", 800)
    assert_same(minimize(rastrigin, BOX, "pso", 1600, state=first.state), minimize(rastrigin, BOX, "pso", 1600))


def test_state_continues_bit_for_bit_in_a_new_process_through_pickle_and_orbax(tmp_path):
    import orbax.checkpoint as orbax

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


def test_history_is_exact_to_the_evaluation():
    values = []

    def logged(x):
        values.append(x @ x)
        return values[-1]

    counts, targets = [1, 7, 41, 333, 1000], [10.0, 0.5, -1.0]
    history = minimize(jaxpso.host(logged), BOX, "apso", 1000, history=History(counts, targets)).history
    best = np.minimum.accumulate(values)
    assert history.best.tolist() == best[np.subtract(counts, 1)].tolist()
    assert history.evals_to_target.tolist() == [np.argmax(best <= 10) + 1, np.argmax(best <= 0.5) + 1, -1]
    assert set(history.traces["state"].tolist()) <= {1, 2, 3, 4} and history.positions is None


def test_history_of_the_swarm_is_opt_in_flat_in_the_budget_and_changes_nothing():
    short, long = (
        minimize(rastrigin, BOX, "pso", n, runs=3, history=History(20, positions=True)) for n in (800, 80_000)
    )
    assert jax.tree.map(np.shape, short.history.positions) == long.history.positions.shape == (3, 20, 40, 4)
    plain, swarm = minimize(rastrigin, BOX, "pso", 800, runs=3), jax.device_get(short.state.swarm)
    assert plain.history is None and short.best().history.best.shape == (20,)
    close(plain.x, short.x)
    close(short.history.positions[:, -1], swarm.position)
    close(short.history.speed[:, -1], np.linalg.norm(swarm.velocity, axis=2).mean(1))
    centred = swarm.position - swarm.position.mean(1, keepdims=True)
    close(short.history.diversity[:, -1], np.linalg.norm(centred, axis=2).mean(1))


def test_arguments_may_be_any_object_or_differ_between_runs():
    def away(x, centre, options):
        return sphere(x - centre) * (1 if options["sense"] == "min" else -1)

    centres = np.arange(3.0)
    result = minimize(away, BOX, "pso", 8000, runs=3, args=(jaxpso.per_run(centres), {"sense": "min"}))
    np.testing.assert_allclose(result.x, centres[:, None] + np.zeros(4), atol=1e-4)


def test_a_finished_state_stays_as_it_is():
    method, problem = jaxpso.pso(), jaxpso.Problem(sphere, BOX, 70)
    state = method.step(method.init(0, problem), problem)
    assert state.done and state.evals == 70 and state.best_value == pytest.approx(sphere(state.best_x))
    assert_same(method.step(state, problem), state)
