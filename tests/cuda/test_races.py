"""No thread reads what another is writing, or outside its arrays; and the checks of that can fail."""

import functools

import pytest
from emulation import SANITIZERS, same_bits, steps_of
from support import PRINCIPAL, for_methods, rastrigin

import jaxpso

BARRIER = "BARRIER();"


@functools.cache
def launch_for(name, warps=4, **settings):
    several = name in jaxpso.PARETO_METHODS
    fun = (lambda x: (rastrigin(x), x.sum())) if several else rastrigin
    problem = jaxpso.Problem(fun, jaxpso.Box(-5, 5, 30), 2000, **{"objectives": 2} if several else {})
    return steps_of(getattr(jaxpso, name)(**settings), problem, 300, warps)


@pytest.mark.parametrize("sanitizer", SANITIZERS)
@for_methods(PRINCIPAL, ["smpso"])
def test_the_sanitizers_find_nothing(name, sanitizer, tmp_path):
    assert not launch_for(name).complaints(sanitizer, tmp_path)


@pytest.mark.parametrize("warps", [1, 20])
def test_a_block_of_any_size_has_no_race_and_gives_the_same_bits(warps, tmp_path):
    launch = launch_for("apso", warps)
    assert not launch.complaints("thread", tmp_path)
    assert same_bits(launch.results(), launch_for("apso").results())


def test_a_loop_that_one_warp_runs_alone_still_needs_its_own_barriers(tmp_path):
    launch = launch_for("apso", swarm_size=40)  # the values of 20 would lie in registers
    assert not launch.complaints("thread", tmp_path)
    broken = launch._replace(source=launch.source.replace("  __syncwarp();", ""))
    assert "ThreadSanitizer: data race" in broken.complaints("thread", tmp_path)


def test_each_barrier_of_a_step_is_needed_and_its_loss_is_caught(tmp_path):
    launch = launch_for("pso")
    start, loop, steps = launch.source.partition("while (true)")
    parts = steps.split(BARRIER)
    broken = [
        launch._replace(source=start + loop + BARRIER.join(parts[:lost]) + BARRIER.join(parts[lost:]))
        for lost in range(1, len(parts))
    ]
    assert 0 < len(broken) <= 5
    assert not launch.order_matters()
    assert all("ThreadSanitizer: data race" in one.complaints("thread", tmp_path) for one in broken)
    assert broken[-1].order_matters()


def test_a_stray_access_is_caught_even_inside_shared_memory(tmp_path):
    launch = launch_for("pso")
    stray = launch._replace(source=launch.source.replace("[row * 30 + column] =", "[row * 30 + column + 2] =", 1))
    assert "out of bounds" in stray.complaints("address", tmp_path)


def test_threads_that_take_different_branches_are_caught():
    launch = launch_for("pso")
    with pytest.raises(RuntimeError, match="different branches"):
        launch._replace(source=launch.source.replace(BARRIER, f"if (threadIdx.x) {BARRIER}", 1)).results()
