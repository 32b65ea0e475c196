"""`kernel=` together with the other arguments."""

import json
import os
import signal
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import assert_same, rastrigin

import jaxpso
from jaxpso import Status, minimize, studies
from jaxpso.runtime import programs
from jaxpso.xla import kernel as native

BOX = jaxpso.Box(-5, 5, 5)


def assert_close(left, right, tolerance=1e-9):
    assert jax.tree.structure(left) == jax.tree.structure(right)
    for one, other in zip(jax.tree.leaves(left), jax.tree.leaves(right), strict=True):
        np.testing.assert_allclose(one, other, tolerance, tolerance, strict=True)


def shifted(x, centre):
    return rastrigin(x - centre)


def mixed(point):
    return (point["rate"] - 0.3) ** 2 + (point["layers"] - 3) ** 2 + point["bits"].sum() + point["scale"]


SPACE = {
    "rate": jaxpso.Real(1e-3, 1, log=True),
    "layers": jaxpso.Integer(1, 8),
    "bits": jaxpso.Bits(5),
    "scale": jaxpso.Choice([4.0, 1.0, 2.0]),
}
CENTRES = jaxpso.per_run(np.arange(15.0).reshape(3, 5) / 9)
RECORD = {"history": jaxpso.History(swarm=True, positions=True), "target": 20, "patience": 5}
CASES = {
    "per_run, a history and rules for stopping": (shifted, BOX, {"args": (CENTRES,)} | RECORD),
    "constraints, a start and the polish": (
        rastrigin,
        BOX,
        {"constraints": lambda x: 1 - x[:2], "polish": True, "x0": np.full(5, 0.1)},
    ),
    "kinds and noise": (lambda x, key: mixed(x) + jax.random.normal(key), SPACE, {"stochastic": True}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_interpreter_gives_the_whole_result_of_xla(case):
    fun, bounds, options = CASES[case]
    results = [minimize(fun, bounds, "pso", 600, runs=3, kernel=kernel, **options) for kernel in ("interpret", None)]
    assert_close(*results, 1e-7)


def test_float32(as_a_user):
    assert_close(*(minimize(rastrigin, BOX, "apso", 100, kernel=kernel) for kernel in ("interpret", None)), 1e-3)


def test_chunks_change_no_bit_and_a_state_passes_between_the_kernel_and_xla():
    def solve(kernel, **more):
        return minimize(rastrigin, BOX, "apso", 600, runs=3, kernel=kernel, **more)

    whole = solve("interpret")
    assert_same(solve("interpret", callback=lambda so_far: False), whole)
    for first, second in ("interpret", None), (None, "interpret"):
        half = solve(first, callback=lambda so_far: so_far.nfev.min() > 250)
        assert np.all(half.status == Status.CALLBACK)
        assert_close(solve(second, state=half.state), whole, 1e-6)  # its normal numbers are drawn in float32


def test_ctrl_c_keeps_the_best_so_far():
    def press_soon(share):
        if share > 0 and not timer.ident:
            timer.start()

    signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background starts without it
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    stopped = minimize(rastrigin, BOX, "pso", 10**9, kernel="interpret", progress=press_soon, max_time=60)
    assert stopped.status == Status.INTERRUPTED
    assert stopped.nfev > 40
    assert_close(stopped.fun, rastrigin(stopped.x))


@pytest.mark.parametrize("kernel", [True, False, "interpret"])
def test_under_the_users_jit_and_two_vmaps(kernel):
    def solved(kernel):
        def one(centre, key):
            return minimize(shifted, BOX, "pso", 200, runs=2, seed=key, args=(centre,), kernel=kernel).x

        every_pair = jax.vmap(jax.vmap(one, (None, 0)), (1, None))
        return jax.jit(every_pair)(np.arange(15.0).reshape(5, 3) / 9, jax.random.split(jax.random.key(0), 4))

    assert_close(solved(kernel), solved(None))


def with_eigenvalues(x):
    return jnp.linalg.eigvalsh(jnp.diag(x) + 1)[-1]


@pytest.mark.parametrize("around", [lambda call: call, jax.jit], ids=["plain", "jit"])
@pytest.mark.parametrize("kernel", [True, "interpret"])
def test_what_is_in_the_way_is_named(kernel, around):
    with pytest.raises(ValueError, match="eigh cannot go into one kernel"):
        around(lambda: minimize(with_eigenvalues, BOX, "pso", 80, kernel=kernel))()
    with pytest.raises(ValueError, match="a host function cannot go into one kernel"):
        around(lambda: minimize(jaxpso.host(np.sum), BOX, "pso", 80, kernel=kernel))()


@pytest.mark.parametrize("kernel", ["yes", 1, "True", [True]])
def test_any_other_value_is_refused(kernel):
    with pytest.raises(ValueError, match='kernel must be None, True, False or "interpret"'):
        minimize(rastrigin, BOX, kernel=kernel)


def test_on_a_cpu_true_is_the_native_function_and_false_rewrites_nothing(monkeypatch):
    texts = {}
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(20, 20)))[0]
    for kernel in True, False:

        def spy(group, *where, kernel=kernel):
            built = programs.compile_stage(group, *where)
            texts[kernel] = built.program.as_text()  # the last is that of the steps
            return built

        monkeypatch.setattr("jaxpso.runtime.planning.compile_stage", spy)
        minimize(lambda x: rastrigin(turn @ x), jaxpso.Box(-5, 5, 20), "pso", 80, kernel=kernel)
    assert any(" call(" in line and "xla_cpu_small_call" in line for line in texts[True].splitlines())
    assert " round-nearest-even(" in texts[True]
    assert " round-nearest-even(" not in texts[False]  # our own cosine


def test_true_does_not_fall_back_if_xla_makes_no_native_function(monkeypatch):
    monkeypatch.setattr(native, "abilities", lambda real=native.abilities: real()._replace(single_kernel=False))
    with pytest.raises(ValueError, match="no native function"):
        minimize(lambda x: x.sum() * 7, BOX, "pso", 80, kernel=True)


def test_studies_and_commands(command, tmp_path):
    options = {"dim": 3, "runs": 2, "max_evals": 200}
    cells = [
        studies.compare("pso", "sphere", kernel=kernel, **options)["pso", "sphere"] for kernel in ("interpret", None)
    ]
    assert_close(cells[0].value, cells[1].value)
    assert [cell.about["kernel"] for cell in cells] == ["interpret", None]
    line = "run sphere --dim 3 --method pso --runs 2 --max-evals 200 --json --kernel"
    for value in "interpret", "false", "":
        assert_close(np.array(json.loads(command(f"{line} {value}"))["fun"]), cells[1].value)
    own = "mine.py:bowl --dim 2 --bounds -1 1 --host --kernel"
    assert "host function cannot" in command(f"run {own}", status=2)
    assert "host function cannot" in command(f"compare --methods pso --out study --problems {own}", status=1)
