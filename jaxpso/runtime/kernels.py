"""What `kernel=` may be, and the operations that stand for a kernel that was asked for until the platform is known."""

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal, NoReturn, TypeVar

import jax
import numpy as np
from jax import Array, Device
from jax.interpreters import mlir

from jaxpso.core.problem import Problem
from jaxpso.xla.embedding import Offer, OfferKernel, as_kernel
from jaxpso.xla.explanations import Explanation, asked_for, report
from jaxpso.xla.jaxprs import KernelError, Program, closure_free
from jaxpso.xla.kernel import require_fusable
from jaxpso.xla.runs import Levels, runs_primitive, sizes_of, unsharded

if TYPE_CHECKING:
    from jaxpso.cuda.launch import Launch

KernelChoice = bool | Literal["interpret"] | None
Output = TypeVar("Output")


def check_kernel(kernel: object) -> KernelChoice:
    if isinstance(kernel, bool | np.bool_):
        return bool(kernel)
    if kernel is None:
        return None
    if isinstance(kernel, str) and kernel == "interpret":
        return "interpret"
    raise ValueError(f'kernel must be None, True, False or "interpret", not {kernel!r}')


def check_traced(kernel: KernelChoice, problem: Problem) -> None:
    if kernel and problem.bindings:
        raise KernelError("a host function", "it runs in Python, by a callback")


def refuse_platform(*operands: object, **params: object) -> NoReturn:
    raise ValueError('kernel=True needs a CPU, an NVIDIA GPU or a TPU, and kernel="interpret" needs a CPU')


def local_gpus() -> list[Device]:
    """The NVIDIA GPUs here. The first is the one that a program is most likely for, since lowering is not told."""
    try:
        gpus = jax.local_devices(backend="cuda")
    except RuntimeError:
        return []
    in_use = {device for array in jax.live_arrays("cuda") for device in array.sharding.device_set}
    return sorted(gpus, key=lambda gpu: (gpu != jax.config.jax_default_device, gpu not in in_use))


def require_working(launches: Sequence["Launch"], devices: Sequence[Device]) -> None:
    from jaxpso.cuda import driver, trial  # most programs never need the compiler

    for device in devices:
        trial.require_working(device)
    for launch in launches:
        ptx = launch.compile()
        for device in devices[:1]:  # they share a driver
            driver.require_accepted(ptx, device)


def in_one_kernel(
    kernel: KernelChoice, fun: Callable[..., Output], args: tuple[object, ...], offer: OfferKernel
) -> Output:
    """`fun(*args)` inside the user's program, together with the `vmap`s around it."""
    program, constants, outputs = closure_free(fun, *args)
    operands = [*constants, *jax.tree.leaves(args)]
    if kernel == "interpret":
        primitive = _interpreted
    else:
        primitive = _kernel
    if unsharded(operands):
        run = primitive.bind
    else:
        run = _across_devices
    results = run(*operands, program=program, levels=(), offer=Offer.of(offer, constants))
    return jax.tree.unflatten(jax.tree.structure(outputs), results)


def _across_devices(*operands: Array, **params: object) -> NoReturn:
    raise KernelError("a sharded array", "call minimize outside jit, with devices=, to use several devices")


def _lower_natively(context: Any, *operands: object, program: Program, levels: Levels, offer: object) -> Any:
    require_fusable(program, own_options=False)
    report(Explanation(asked_for(True), native=True))
    return mlir.lower_fun(as_kernel)(context, *operands, program=program, levels=levels)


def _lower_for_cuda(context: Any, *operands: object, offer: Offer | None, **params: Any) -> Any:
    if offer is None:  # the method closes over a traced value, so it cannot be traced again in pieces
        return _lower_as_one_launch(True, context, *operands, **params)
    return offer.lower(context, operands, params["levels"])


def _lower_as_one_launch(
    kernel: KernelChoice, context: Any, *operands: object, program: Program, levels: Levels, offer: object = None
) -> Any:
    from jaxpso.cuda import launch

    if kernel == "interpret":
        gpus = []
        launcher = launch.in_interpreter
    else:
        gpus = local_gpus()
        launcher = launch.on_gpu
    planned = launch.plan_launch(program, levels, sizes_of(levels, context.avals_in), launch.Gpu.of(gpus))
    if gpus:
        require_working([planned], gpus[:1])
    report(Explanation(asked_for(kernel), planned.source))
    run = functools.partial(launch.run_kernel, launcher, planned.gpu, program=program, levels=levels)
    return mlir.lower_fun(run)(context, *operands)


_kernel = runs_primitive("jaxpso_kernel", if_sharded=_across_devices)
mlir.register_lowering(_kernel, refuse_platform)
mlir.register_lowering(_kernel, _lower_natively, platform="cpu")
mlir.register_lowering(_kernel, _lower_for_cuda, platform="cuda")

_interpreted = runs_primitive("jaxpso_interpreted", if_sharded=_across_devices)
mlir.register_lowering(_interpreted, refuse_platform)
mlir.register_lowering(_interpreted, functools.partial(_lower_as_one_launch, "interpret"), platform="cpu")
