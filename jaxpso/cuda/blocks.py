"""How many warps a run gets, and how many runs share a multiprocessor."""

import functools
import math
from typing import NamedTuple

from jaxpso.cuda.gpus import Gpu
from jaxpso.cuda.grids import WARP
from jaxpso.cuda.translation import Kernel
from jaxpso.cuda.work import Instructions

SCHEDULERS = 4  # of a multiprocessor. Each issues an instruction a cycle, and has its own share of the registers
# For which a warp waits on an instruction, on average. Elements overlap each other, and scalars form one chain.
_CYCLES_FOR_ELEMENTS = 3
_CYCLES_FOR_SCALARS = 6
# So many warps keep a multiprocessor busy. More would only repeat the scalar work, which every warp does for itself.
_BUSY_WARPS = 20


class Blocks(NamedTuple):
    warps: int  # of a run
    resident: int  # runs that a multiprocessor holds at once
    seconds: float  # for a step of all runs. It is an estimate from counts


@functools.lru_cache(maxsize=96)
def plan_blocks(kernel: Kernel, runs: int, gpu: Gpu) -> Blocks:
    """The quickest plan. A few runs wait on their longest warp, and many runs on the sum of all warps."""
    in_registers = gpu.registers // SCHEDULERS // (WARP * kernel.registers) * SCHEDULERS
    most_warps = min(in_registers, _BUSY_WARPS)
    in_memory = gpu.shared_bytes // (kernel.shared_bytes + gpu.reserved_bytes)
    side_by_side = max(math.ceil(runs / gpu.multiprocessors), 1)

    def plan(warps: int) -> Blocks:
        resident = max(min(side_by_side, in_memory, gpu.blocks, most_warps // warps), 1)
        full_waves, rest = divmod(side_by_side, resident)
        cycles = full_waves * wave(warps, resident) + (wave(warps, rest) if rest else 0)
        from_memory = 2 * kernel.scratch_bytes * runs / gpu.bytes_a_second
        return Blocks(warps, resident, max(cycles / gpu.hertz, from_memory))

    def wave(warps: int, blocks: int) -> float:
        scalars = sum(kernel.work.scalars())
        waiting = _CYCLES_FOR_SCALARS * scalars + _CYCLES_FOR_ELEMENTS * (sum(kernel.work.path(warps)) - scalars)
        issuing = blocks * issue_slots(kernel.work.total(warps), gpu) / SCHEDULERS
        return math.hypot(waiting, issuing)  # they overlap in part

    choices = sorted({fewest_warps_as_quick_as(warps, kernel) for warps in range(1, most_warps + 1)})
    return min(map(plan, choices), key=lambda blocks: blocks.seconds)


def issue_slots(instructions: Instructions, gpu: Gpu) -> float:
    return instructions.plain + instructions.doubles * gpu.slowness_of_doubles


def fewest_warps_as_quick_as(warps: int, kernel: Kernel) -> int:
    """For example, 40 rows take 16 warps three turns, and 14 warps as well."""
    return max((math.ceil(grid.warps / math.ceil(grid.warps / warps)) for grid in kernel.grids), default=1)
