"""The choice between the CUDA kernel and XLA's program: whichever should take a step sooner on the device at hand."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from jax import Device

from jaxpso.base.checks import warn
from jaxpso.runtime import stages
from jaxpso.runtime.devices import is_nvidia
from jaxpso.runtime.job import Job
from jaxpso.runtime.kernels import KernelChoice, refuse_platform, require_working
from jaxpso.runtime.programs import GroupStage, Stage
from jaxpso.runtime.sequence import spending_stages
from jaxpso.xla.explanations import NOT_NVIDIA, asked_for
from jaxpso.xla.jaxprs import KernelError

if TYPE_CHECKING:
    from jaxpso.cuda.launch import Launch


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
    if job.problem.bindings:
        return Choice(False, "a host function runs in Python")

    def launch_of(stage: Stage) -> "Launch":
        return GroupStage.of(stage, job).launch(devices, math.ceil(runs / len(devices)))

    needed: list[Stage] = [stages.start, stages.advance, *spending_stages(job)]
    return choose_on_gpu(
        kernel, lambda: launch_of(stages.advance), lambda: list(map(launch_of, needed)), devices[:runs]
    )


def choose_on_gpu(
    kernel: KernelChoice,
    plan_steps: Callable[[], "Launch"],
    plan_all: Callable[[], list["Launch"]],
    devices: Sequence[Device],
) -> Choice:
    """`plan_steps` gives the launch that takes the steps, and `plan_all` every one that the search needs."""
    from jaxpso.cuda.bindings import UnusableGpu
    from jaxpso.cuda.rival import seconds_by_xla

    if kernel:
        require_working(plan_all(), devices)
        return Choice(True, asked_for(True))
    try:
        steps = plan_steps()
        by_kernel = steps.blocks.seconds
        by_xla = seconds_by_xla(steps.kernel.work, steps.runs, steps.gpu)
        if by_kernel <= by_xla:
            require_working(plan_all(), devices)
    except KernelError as error:
        return Choice(False, error.cause)
    except UnusableGpu as error:
        _warn_once(f"XLA's program runs, which launches many more kernels, since {error}")
        return Choice(False, str(error))
    if by_kernel <= by_xla:
        return Choice(True, f"a step should take {_roughly(by_kernel)}, and {_roughly(by_xla)} in XLA's program")
    return Choice(False, f"a step should take {_roughly(by_xla)}, and {_roughly(by_kernel)} in the kernel")


def _roughly(seconds: float) -> str:
    return f"about {float(f'{seconds * 1e6:.2g}'):,.10g} microseconds"


@functools.cache
def _warn_once(message: str) -> None:
    warn(message)
