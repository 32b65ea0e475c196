"""How long XLA's program would take for the step of a kernel. It pays for each launch, and then has the whole GPU."""

from jaxpso.cuda.blocks import SCHEDULERS, issue_slots
from jaxpso.cuda.gpus import Gpu
from jaxpso.cuda.work import Work

_LAUNCH_SECONDS = 2e-6  # within a CUDA graph
_WAIT_SECONDS = 1e-5
_PASSES_OVER_AN_ARRAY = 3  # it is written once, and read twice


def seconds_by_xla(work: Work, runs: int, gpu: Gpu) -> float:
    instructions = work.total(1).plus(work.by_library, -1)
    computing = issue_slots(instructions, gpu) / (gpu.multiprocessors * SCHEDULERS * gpu.hertz)
    moving = _PASSES_OVER_AN_ARRAY * work.stored_bytes / gpu.bytes_a_second
    return work.launches * _LAUNCH_SECONDS + work.waits * _WAIT_SECONDS + runs * max(computing, moving)
