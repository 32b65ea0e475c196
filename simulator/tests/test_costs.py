"""What a step costs, and that the estimate behind the choice of program is near it."""

import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from journal import recording
from support import rastrigin

import jaxpso
from jaxpso.cuda import launch
from jaxpso.xla import forms

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))
import counts  # noqa: E402
import traffic  # noqa: E402

MATRIX = np.random.default_rng(0).normal(size=(30, 30)).astype(np.float32)


@pytest.mark.parametrize(("name", "runs"), [*counts.MOST_PATH, ("pso", 2048)])
def test_a_step_is_within_its_limits(name, runs):
    misses = []
    assert "the kernel" in counts.kernel_row(name, runs, misses)[0]
    assert not misses


def test_a_large_swarm_is_read_once_and_written_once(monkeypatch):
    monkeypatch.setattr(forms, "BLOCK", traffic.STEPS)
    moved = traffic.bytes_of_step(lambda steps: traffic.by_jaxpso("pso", 4000, 100, steps))
    assert 24 <= moved / 4000 / 100 <= traffic.MOST_BYTES["pso", 100]


@pytest.mark.parametrize(
    ("method", "fun"),
    [
        (jaxpso.apso(), rastrigin),
        (jaxpso.rpso(swarm_size=300), lambda x: jnp.exp(x).sum()),
        (jaxpso.pso(), lambda x: jnp.tanh(MATRIX @ jnp.tanh(MATRIX @ x)).sum()),
    ],
    ids=["apso", "a larger swarm", "a net"],
)
def test_the_estimate_is_within_a_factor_of_two_of_the_counts(method, fun, monkeypatch):
    plans = []
    monkeypatch.setattr(
        launch, "on_gpu", lambda plan, *rest, real=launch.on_gpu: plans.append(plan) or real(plan, *rest)
    )

    @jax.jit
    def search(steps):
        return jaxpso.minimize(fun, counts.BOX, method, (steps + 1) * method.swarm_size, runs=2, kernel=True).nit

    step = counts.count_step(search, 2, 6)
    work, warps = plans[-1].kernel.work, plans[-1].warps
    assert 0.5 < sum(work.path(warps)) / step.path < 2
    assert 0.5 < sum(work.total(warps)) / step.instructions < 2


def test_the_kernel_by_hand_finds_what_pso_finds():
    import by_hand

    with recording() as launches:
        theirs = np.asarray(by_hand.with_kernel_by_hand(32, 2000)())
    ours = jaxpso.minimize(rastrigin, counts.BOX, "pso", 2000, runs=32).fun
    assert len(launches) == 1
    assert np.median(theirs) == pytest.approx(np.median(ours), rel=0.3)
