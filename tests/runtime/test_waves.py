import jax
import pytest
from support import assert_same, close, rastrigin

from jaxpso import Box, minimize
from jaxpso.runtime import memory, scheduler
from jaxpso.runtime.pace import Pace

pytestmark = pytest.mark.xdist_group("minimize")


BOX = Box(-5, 5, dim=4)


def test_run_k_is_the_same_in_any_number_of_runs_groups_and_waves(monkeypatch):
    few, many = (minimize(rastrigin, BOX, "pso", 800, runs=runs, seed=jax.random.key(0)) for runs in (3, 37))
    assert_same(few.x, many.x[:3])
    monkeypatch.setattr(memory, "free_on", lambda devices: 200_000)
    grouped = minimize(rastrigin, BOX, "pso", 800, runs=37)
    assert grouped.state is None
    assert_same(grouped.x, many.x)


def test_jit_gives_the_same_runs():
    def solve():
        return minimize(rastrigin, BOX, "pso", 800, runs=3).x

    close(jax.jit(solve)(), solve())


def test_the_waves_share_the_time(monkeypatch):
    allowed = []
    monkeypatch.setattr(
        scheduler, "Pace", lambda job, seconds, *more: allowed.append(seconds) or Pace(job, seconds, *more)
    )
    monkeypatch.setattr(memory, "free_on", lambda devices: 200_000)
    minimize(rastrigin, BOX, "pso", 800, runs=37, max_time=600)
    assert len(allowed) > 1
    assert sum(allowed) == pytest.approx(600)
