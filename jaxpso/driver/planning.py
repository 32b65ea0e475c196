"""How many runs go together, so that every stage fits in memory."""

import math
from typing import Any, NamedTuple

import jax

from jaxpso.core.method import Method
from jaxpso.driver import memory
from jaxpso.driver.job import Job
from jaxpso.driver.kernels import KernelChoice
from jaxpso.driver.programs import Placement, Stages, first_state, stages_of
from jaxpso.xla.abilities import cores


class Plan(NamedTuple):
    placement: Placement
    stages: Stages
    group_size: int  # runs in one call of a compiled program
    wave_size: int  # runs in memory at once
    threads: int


def require_swarm_fits(method: Method, dim: int, free: float) -> None:
    """A quick test, before anything of that size is built."""
    size = method.first_evals(dim)
    memory.require_memory(f"one swarm of {size:,} in {dim:,} dimensions", 48 * size * dim, free)


def _bytes(tree: Any) -> int:
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def plan(job: Job, runs: int, devices: tuple[Any, ...], starting: bool = True, kernel: KernelChoice = None) -> Plan:
    """A first guess from the size of the state, made smaller until the compiler's own figure fits."""
    placement = Placement(devices[: 1 if job.problem.bindings else runs], bool(job.problem.lockstep), kernel)
    count, free = len(placement.devices), memory.free_on(placement.devices)
    require_swarm_fits(job.method, job.problem.dim, free / count)
    state, on_host = first_state(job), memory.free_on_host()
    kept = 3 * _bytes((state.ledger, state.measures, job.method.kept(state.swarm))) + 128
    memory.require_memory(f"the results of {runs:,} runs", runs * kept, on_host)
    # The state is held before and after a chunk, and once more for the result.
    most = max(count, min(free, on_host) // (8 * _bytes(state)))
    while True:
        wave = math.ceil(runs / math.ceil(runs / most))
        group, threads = _grouped(job, placement, wave)
        try:
            stages = stages_of(job, placement, group, starting)
            needed = count * stages.peak_bytes
        except jax.errors.JaxRuntimeError as error:  # a TPU's compiler refuses what does not fit
            if "RESOURCE_EXHAUSTED" not in str(error) or wave <= count:
                raise
            needed = 2 * free
        if needed <= 0.8 * free or wave <= count or not placement.all_at_once:
            memory.require_memory("one run on each device", needed, free)
            return Plan(placement, stages, group, wave, max(min(threads, free // (2 * needed + 1)), 1))
        most = max(count, int(wave * 0.7 * free / needed) // count * count)


def _grouped(job: Job, placement: Placement, wave: int) -> tuple[int, int]:
    """The size of a group, and how many are run at once."""
    count = len(placement.devices)
    if job.problem.bindings:  # users' Python code need not be safe for threads
        return 1, 1
    if placement.all_at_once or count > 1:
        return math.ceil(wave / count) * count, 1
    # Two to four groups for each core even out the load, and powers of two keep the number of programs small.
    return min(2 ** int(math.log2(max(wave // (2 * cores()), 1))), 64), cores()
