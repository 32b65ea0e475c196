"""The choice between the CUDA kernel and XLA's program. It depends on shapes alone, and not on the number of runs."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np
from jax import Device

from jaxpso.base.checks import warn
from jaxpso.base.frozen import find_nodes
from jaxpso.objective.traced import Traced
from jaxpso.runtime import stages
from jaxpso.runtime.devices import is_nvidia
from jaxpso.runtime.job import Job
from jaxpso.runtime.kernels import KernelChoice, asked_for, local_gpus, refuse_platform
from jaxpso.runtime.programs import GroupStage, Signature, Stage, state_shapes, trace_stage
from jaxpso.runtime.sequence import spending_stages, whole_run
from jaxpso.xla.abilities import Function
from jaxpso.xla.explanations import NOT_NVIDIA, Explanation, report
from jaxpso.xla.jaxprs import KernelError, widest_operation
from jaxpso.xla.runs import Levels

if TYPE_CHECKING:
    from jaxpso.cuda.launch import Launch

# The kernel gives a run one multiprocessor, where XLA pays for launches and then has the whole GPU. At these sizes a
# step of the kernel has a path of some 10,000 instructions, which should take about as long as a few launches.
_WIDEST_OPERATION = 32_000  # elements or products, for one point
_LARGEST_SWARM = 24_000  # elements in one array
_LIGHT = "the objective is light and the swarm is small"


class Choice(NamedTuple):
    kernel: KernelChoice  # on an NVIDIA GPU it is never None
    reason: str


def choose_program(kernel: KernelChoice, job: Job, devices: Sequence[Device], runs: int) -> Choice:
    """For a call from the host. The job has real loops, as the kernel needs them."""
    platform = devices[0].platform
    on_nvidia = is_nvidia(devices[0])
    if kernel == "interpret" and platform != "cpu" or kernel and not on_nvidia and platform not in ("cpu", "tpu"):
        refuse_platform()
    if kernel is False or kernel == "interpret":
        return Choice(kernel, asked_for(kernel))
    if not on_nvidia:
        return Choice(kernel, NOT_NVIDIA)

    def plan() -> list["Launch"]:
        needed: list[Stage] = [stages.start, stages.advance, *spending_stages(job)]
        return [GroupStage.of(stage, job).launch(devices, math.ceil(runs / len(devices))) for stage in needed]

    if kernel:
        _require_working(plan(), devices[:runs])
        return Choice(True, asked_for(True))
    obstacle = _too_large(job) or _trouble_with(plan, devices[:runs])
    return Choice(obstacle is None, obstacle or _LIGHT)


@dataclasses.dataclass(frozen=True)
class KernelOffer:
    """The same choice for `whole_run` inside the user's program, made when that is lowered for an NVIDIA GPU."""

    arguments: Signature  # with real loops
    x64: bool

    def __call__(self, levels: Levels, sizes: Sequence[int]) -> Function | None:
        from jaxpso.cuda import launch

        gpus = local_gpus()
        gpu = launch.Gpu.of(gpus)
        with jax.enable_x64(self.x64):
            job, run, resumed = self.arguments.abstract()
            if not (obstacle := _too_large(job)):
                program = trace_stage(whole_run, job, run, resumed).jaxpr
                obstacle = _trouble_with(lambda: [launch.plan_launch(program, levels, sizes, gpu)], gpus[:1])
        if obstacle:
            report(Explanation(obstacle))
            return None
        report(Explanation(_LIGHT, launch.plan_launch(program, levels, sizes, gpu).source))
        return functools.partial(launch.run_kernel, launch.on_gpu, gpu, program=program, levels=levels)


def _too_large(job: Job) -> str | None:
    if job.problem.bindings:
        return "a host function runs in Python"
    functions = find_nodes(Traced, job.problem)
    widest = max((widest_operation(function.values.code.program) for function in functions), default=0)
    if widest > _WIDEST_OPERATION:
        return f"the objective is heavy: an operation has {widest:,} terms for a point, over {_WIDEST_OPERATION:,}"
    largest = max((np.size(leaf) for leaf in jax.tree.leaves(state_shapes(job).swarm)), default=0)
    if largest > _LARGEST_SWARM:
        return f"the swarm is large: an array has {largest:,} elements, over {_LARGEST_SWARM:,}"
    return None


def _trouble_with(plan: Callable[[], list["Launch"]], devices: Sequence[Device]) -> str | None:
    from jaxpso.cuda.bindings import UnusableGpu

    try:
        _require_working(plan(), devices)
    except KernelError as error:
        return error.cause
    except UnusableGpu as error:
        _warn_once(f"XLA's program runs, which launches many more kernels, since {error}")
        return str(error)
    return None


def _require_working(launches: Sequence["Launch"], devices: Sequence[Device]) -> None:
    from jaxpso.cuda import driver, trial

    for device in devices:
        trial.require_working(device)
    for launch in launches:
        ptx = launch.compile()
        for device in devices[:1]:  # they share a driver
            driver.require_accepted(ptx, device)


@functools.cache
def _warn_once(message: str) -> None:
    warn(message)
