"""What `kernel=` asks for, and the operations that stand for it until the platform is known."""

import functools
from collections.abc import Callable, Sequence
from typing import Literal, NoReturn, TypeVar

import jax
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import mlir

from jaxpso.core.problem import Problem
from jaxpso.xla.embedding import as_kernel
from jaxpso.xla.jaxprs import KernelError, Program, closure_free
from jaxpso.xla.kernel import require_fusable
from jaxpso.xla.runs import Levels, runs_primitive, unsharded

KernelChoice = bool | Literal["interpret"] | None
Output = TypeVar("Output")


def checked_kernel(kernel: object) -> KernelChoice:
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


def in_one_kernel(kernel: KernelChoice, fun: Callable[..., Output], *args: object) -> Output:
    """`fun(*args)` inside the user's program, together with the `vmap`s around it."""
    program, constants, outputs = closure_free(fun, *args)
    operands = [*constants, *jax.tree.leaves(args)]
    run = PRIMITIVES[kernel].bind if unsharded(operands) else _across_devices
    return jax.tree.unflatten(jax.tree.structure(outputs), run(*operands, program=program, levels=()))


def _across_devices(*operands: Array, **params: object) -> NoReturn:
    raise KernelError("a sharded array", "call minimize outside jit, with devices=, to use several devices")


def _elsewhere(*operands: Array, **params: object) -> NoReturn:
    raise ValueError('kernel=True needs a CPU, an NVIDIA GPU or a TPU, and kernel="interpret" needs a CPU')


def _native(*operands: Array, program: Program, levels: Levels) -> Sequence[Array]:
    require_fusable(program, own_options=False)
    return as_kernel(*operands, program=program, levels=levels)


def _generated(interpreted: bool, *operands: Array, program: Program, levels: Levels) -> Sequence[Array]:
    from jaxpso.cuda import launch  # most programs never need the compiler

    if not interpreted:
        launch.check_gpu()
    return launch.launched(
        launch.in_interpreter if interpreted else launch.on_gpu, *operands, program=program, levels=levels
    )


def _primitive(name: str, **platforms: Callable[..., Sequence[Array]]) -> Primitive:
    primitive = runs_primitive(name, if_sharded=_across_devices)
    mlir.register_lowering(primitive, mlir.lower_fun(_elsewhere))
    for platform, rule in platforms.items():
        mlir.register_lowering(primitive, mlir.lower_fun(rule), platform=platform)
    return primitive


PRIMITIVES: dict[KernelChoice, Primitive] = {
    True: _primitive("jaxpso_kernel", cpu=_native, cuda=functools.partial(_generated, False)),
    "interpret": _primitive("jaxpso_interpreted", cpu=functools.partial(_generated, True)),
}
