"""The accelerators' driver, run on CPU devices."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import PRINCIPAL, ROOT, assert_same, for_methods, python, rastrigin

import jaxpso
from jaxpso import Box, Status, minimize
from jaxpso.driver import from_python
from jaxpso.runtime import memory, planning, programs
from jaxpso.testing.trial import Trial
from jaxpso.xla import forms
from jaxpso.xla.jaxprs import equations

BOX = Box(-4, 5, dim=4)
WAITING = {"hybrid_pso", "eigen_pso", "olpso", "tad_pso", "mapso", "with_restarts"}


@pytest.fixture
def lockstep(monkeypatch):
    return lambda: monkeypatch.setattr(from_python, "in_lockstep", lambda *_: True)


def assert_alike(left, right):
    for one, other in zip(jax.tree.leaves(left), jax.tree.leaves(right), strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-6, atol=1e-7)


@for_methods(PRINCIPAL)
def test_masks_give_what_the_cpus_loops_give(name, lockstep):
    def run():
        result = Trial(jaxpso.METHODS[name]()).run(max_evals=250 if name == "hybrid_pso" else 900)
        return result.x, result.nfev, result.nit

    expected = run()  # the contract has compiled this one
    lockstep()
    assert_alike(run(), expected)


@pytest.mark.parametrize(
    "method",
    [
        jaxpso.pso(topology="ring", updating="immediate", swarm_size=7),
        jaxpso.rsapso(reset_every=4),
        jaxpso.ahpso(adapt_every=2),
        jaxpso.epso(learning_period=3),
    ],
    ids=lambda method: type(method).__name__,
)
def test_so_they_do_where_a_branch_is_taken_often(method, lockstep):
    def run():
        result = Trial(method).run()
        return result.x, result.nfev, result.nit

    expected = run()
    lockstep()
    assert_alike(run(), expected)


def test_neither_blocks_nor_chunks_change_a_result_and_a_finished_run_stays_as_it_is(lockstep, monkeypatch):
    def run(**more):
        return minimize(rastrigin, BOX, "pso", 4000, runs=5, target=4.0, history=jaxpso.History(10, [20.0]), **more)

    on_cpu = run()
    lockstep()
    whole = run()
    stopped = run(callback=lambda now: now.nfev.max() > 300)
    assert len(set(whole.nit.tolist())) > 2
    assert np.any(stopped.status == Status.CALLBACK)
    assert stopped.nfev.max() < 500
    assert_alike(whole, on_cpu)
    assert_same(run(state=stopped.state), whole)
    assert_same(run(state=stopped.state), whole)  # the state that was given is not the one donated
    monkeypatch.setattr(forms, "BLOCK", 45)
    for cache in (programs.compile_stage, programs._trace):
        cache.cache_clear()
    jax.clear_caches()
    assert_same(run(), whole)


def test_waves_are_planned_for_the_polish_by_the_compilers_figure(lockstep, monkeypatch):
    def run():
        def rollout(x):
            return jax.lax.scan(lambda y, _: (jnp.tanh(y + x.mean()), 0), jnp.zeros(200), length=100)[0].sum() ** 2

        return minimize(rollout, BOX, jaxpso.pso(swarm_size=4), 40, runs=24, polish=True)

    lockstep()
    whole = run()
    peaks = []
    monkeypatch.setattr(planning, "peak_bytes", lambda program: peaks.append(programs.peak_bytes(program)) or peaks[-1])
    monkeypatch.setattr(memory, "free_on", lambda devices: 2_000_000)
    in_waves = run()
    assert max(peaks[:3]) > 2_000_000 > max(peaks[-3:])
    assert in_waves.state is None
    assert_alike(in_waves.x, whole.x)
    monkeypatch.setattr(memory, "free_on", lambda devices: 100_000)
    with pytest.raises(MemoryError, match="one run on each device"):
        run()


def test_four_devices_with_waves_a_mesh_and_a_chosen_device():
    assert python(ROOT / "tests/runtime/four_devices.py", JAX_NUM_CPU_DEVICES="4").stdout == "all well\n"


@pytest.mark.parametrize("name", jaxpso.METHODS)
def test_under_the_users_jit_a_gpu_waits_only_between_blocks(name):
    program = jax.make_jaxpr(jax.vmap(lambda seed: minimize(rastrigin, BOX, name, seed=seed, history=True).fun))
    found = [one for one, _ in equations(program(np.arange(3)), "cuda")]
    kinds = [
        one.primitive.name
        for one in found
        if "branches_platforms" not in one.params or not one.params["branches_platforms"]
    ]
    assert any(one.primitive.name == "scan" and one.params["length"] == forms.BLOCK >= 32 for one in found)
    assert "cond" not in kinds
    assert (kinds.count("while") == 1) == (name not in WAITING)
    assert name not in WAITING or re.search(
        rf"^\| [^|]*`{name}`[^|]*\| [a-z]", (ROOT / "docs/accelerators.md").read_text(), re.M
    )
