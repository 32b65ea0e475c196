"""A launch is planned from the limits of the device at hand."""

import functools
import math
import re
import subprocess

import jax
import pytest
from emulation import PTXAS
from support import rastrigin

import jaxpso
from jaxpso.cuda import launch
from jaxpso.cuda.gpus import Gpu
from jaxpso.runtime import stages
from jaxpso.runtime.job import job_of
from jaxpso.runtime.options import Options
from jaxpso.runtime.programs import GroupStage

H100 = Gpu(90)
T4 = Gpu(75, multiprocessors=40, shared_bytes=64 * 1024, blocks=16, slowness_of_doubles=32)
SMALL_CARD = Gpu(86, multiprocessors=28, shared_bytes=100 * 1024, blocks=16, slowness_of_doubles=64)


@functools.cache
def steps_of(name, x64=False):
    with jax.enable_x64(x64):
        problem = jaxpso.Problem(rastrigin, jaxpso.Box(-5, 5, 30), 10_000).with_fields(lockstep=False)
        stage = GroupStage.of(stages.advance, job_of(Options(fun=rastrigin, bounds=[(0, 1)], method=name), problem))
        return stage.traced.jaxpr, (stage.level,)


def planned(name, runs, gpu=H100, x64=False):
    with jax.enable_x64(x64):
        return launch.plan_launch(*steps_of(name, x64), [runs], gpu)


def assembled(plan):
    command = [PTXAS, "-v", f"-arch=sm_{plan.gpu.capability}", "-o", "/dev/null", "-"]
    report = subprocess.run(command, input=plan.compile(), capture_output=True, text=True, check=True).stderr
    words = "registers", "bytes smem", "bytes spill stores"
    return [max(map(int, re.findall(rf"(\d+) {word}", report))) for word in words]


def test_a_run_gets_fewer_warps_the_more_runs_there_are():
    assert [planned("pso", runs).warps for runs in (1, 30, 256, 2048, 100_000)] == [20, 20, 10, 2, 2]


def test_a_run_whose_particles_move_one_by_one_gets_one_warp_on_a_full_gpu():
    assert planned("apso", 2048).warps == 1


def test_a_card_with_little_shared_memory_holds_fewer_runs_and_gives_each_more_warps():
    assert planned("pso", 2048, SMALL_CARD).blocks[:2] == (4, 5)


@pytest.mark.parametrize(
    ("name", "runs", "gpu"),
    [
        ("mapso", 256, H100),
        ("rsapso", 256, H100),
        ("tad_pso", 1024, H100),
        ("rpso", 999, SMALL_CARD),
        ("apso", 999, T4),
    ],
)
def test_the_blocks_that_are_planned_fit_on_a_multiprocessor(name, runs, gpu):
    plan = planned(name, runs, gpu)
    warps, resident, _ = plan.blocks
    registers, shared, _ = assembled(plan)
    assert resident > 1
    assert math.ceil(resident * warps / 4) * 32 * math.ceil(registers / 8) * 8 <= gpu.registers / 4
    assert resident * (shared + gpu.reserved_bytes) <= gpu.shared_bytes


@pytest.mark.parametrize("runs", [30, 2048])
def test_the_default_spills_nothing_in_float64(runs):
    assert assembled(planned("hybrid_pso", runs, x64=True))[2] == 0


def test_doubles_cost_more_on_a_card_that_is_slow_at_them():
    quick_card = SMALL_CARD._replace(slowness_of_doubles=2)
    slow, quick = (planned("pso", 30, gpu, x64=True).blocks.seconds for gpu in (SMALL_CARD, quick_card))
    assert slow > 5 * quick
    assert planned("pso", 30, SMALL_CARD).blocks == planned("pso", 30, quick_card).blocks
