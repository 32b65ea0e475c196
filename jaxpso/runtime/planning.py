"""How a call's runs are divided, so that they fit in memory and every core has work.

A *wave* is the runs that are in memory together. A *group* is the runs of one call of a compiled program.
"""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
from jax.stages import Compiled

from jaxpso.base.defaults import use_jax_defaults
from jaxpso.runtime import memory
from jaxpso.runtime.job import Job
from jaxpso.runtime.programs import GroupStage, Placement, Stage, compile_stage, peak_bytes, state_shapes
from jaxpso.runtime.stages import advance
from jaxpso.xla.abilities import cores

# On a CPU a group has one of two capacities, so that new numbers of runs share a program. A call pays for the room that
# it does not use, and many runs pay for the calls.
_SMALL_GROUP_BYTES = 2**18
_LARGE_GROUP_BYTES = 2**22
_MOST_RUNS_OF_A_GROUP = 256
_GROUPS_OF_A_CORE = 2  # at least, to even out the load


class Plan(NamedTuple):
    wave_size: int
    group_size: int
    capacity: int  # of a group's arrays
    threads: int


def plan_runs(job: Job, placement: Placement, runs: int, stages: Sequence[Stage]) -> Plan:
    """Guess a wave's size from that of the state, and make it smaller until the compiled stages fit."""
    devices = len(placement.devices)
    free = memory.free_on(placement.devices)
    free_on_host = memory.free_on_host()
    memory.require_swarm_fits(job.method, job.problem.dim, free / devices)
    state = state_shapes(job)
    kept_bytes = 3 * memory.bytes_of(job.for_result(state))
    memory.require_memory(f"the results of {runs:,} runs", runs * kept_bytes, free_on_host)

    # The state is held before and after a chunk, and once more for the result.
    state_bytes = memory.bytes_of(state)
    most = max(devices, min(free, free_on_host) // (8 * state_bytes))
    while True:
        plan = _divide(job, placement, math.ceil(runs / math.ceil(runs / most)), state_bytes, most)
        can_shrink = plan.wave_size > devices and placement.all_at_once
        try:
            needed = devices * max(map(peak_bytes, compile_stages(job, placement, plan.capacity, stages)))
        except jax.errors.JaxRuntimeError as error:  # a TPU's compiler refuses what does not fit
            if "RESOURCE_EXHAUSTED" not in str(error) or not can_shrink:
                raise
            needed = 2 * free
        if needed <= 0.8 * free or not can_shrink:
            break
        most = max(devices, int(plan.wave_size * 0.7 * free / needed) // devices * devices)
    memory.require_memory("one run on each device", needed, free)
    return plan._replace(threads=max(min(plan.threads, free // (2 * needed + 1)), 1))


def compile_stages(job: Job, placement: Placement, capacity: int, stages: Sequence[Stage]) -> list[Compiled]:
    """On a CPU the others compile beside `advance`. All are traced on this thread, as the user's code expects."""
    x64 = jax.config.jax_enable_x64

    def compile_one(stage: GroupStage) -> Compiled:
        with jax.enable_x64(x64), use_jax_defaults():  # the caller's settings may hold on its own thread alone
            return compile_stage(stage, placement, capacity).program

    if not placement.on_cpu:
        return [compile_one(GroupStage.of(stage, job)) for stage in stages]
    with ThreadPoolExecutor(cores()) as pool:
        others = pool.map(compile_one, (GroupStage.of(one, job).with_trace() for one in stages if one is not advance))
        return [compile_one(GroupStage.of(advance, job)), *others]


def _divide(job: Job, placement: Placement, wave_size: int, state_bytes: int, most: int) -> Plan:
    devices = len(placement.devices)
    if job.problem.bindings or wave_size == 1:  # users' Python code need not be safe for threads
        return Plan(wave_size, group_size=1, capacity=1, threads=1)
    if placement.all_at_once or placement.generated or devices > 1:
        size = math.ceil(wave_size / devices) * devices
        return Plan(wave_size, group_size=size, capacity=size, threads=1)
    even_share = math.ceil(wave_size / (_GROUPS_OF_A_CORE * cores()))
    small, large = (
        min(max(room // state_bytes, 1), _MOST_RUNS_OF_A_GROUP) for room in (_SMALL_GROUP_BYTES, _LARGE_GROUP_BYTES)
    )
    if even_share >= large:
        capacity = large
    else:
        capacity = min(small, math.ceil(most / (_GROUPS_OF_A_CORE * cores())))
    groups = math.ceil(wave_size / min(even_share, capacity) / cores()) * cores()
    return Plan(wave_size, group_size=math.ceil(wave_size / groups), capacity=capacity, threads=cores())
