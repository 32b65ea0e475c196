"""What the installed XLA does on the CPU, found out by compiling a few operations. No release is named."""

import functools
import os
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import numpy as np
from jax import Array, Device, lax
from jaxtyping import PyTree

CompilerOptions = Mapping[str, object]
Function = Callable[..., PyTree[Array]]

WIDE_VECTORS = {"xla_cpu_prefer_vector_width": 512}
QUICK_COMPILE = {"xla_backend_optimization_level": 1, "xla_llvm_disable_expensive_passes": True}
# The single kernel cannot call XLA's library routines, nor those of its newer emitters.
OWN_LOOPS = {"xla_cpu_experimental_ynn_fusion_type": "", "xla_cpu_use_fusion_emitters": False}


class Abilities(NamedTuple):
    options: frozenset[str]
    single_kernel: bool
    barriers_hold: bool


def mark_as_one_call(fun: Function) -> Function:
    """The function, with XLA's mark for a call that becomes one native function."""

    def call(*args: object) -> PyTree[Array]:
        from jax.experimental import xla_metadata  # without it, `abilities` finds no single kernel

        # The arguments come out again, since some releases abort if the call has one that nothing reads.
        outputs, kept = jax.jit(lambda *args: (fun(*args), lax.optimization_barrier(args)))(*args)
        leaves, treedef = jax.tree.flatten(outputs)
        # Marking one output marks the call that made it.
        leaves[0] = xla_metadata.set_xla_metadata(leaves[0], xla_cpu_small_call="true", inlineable="false")
        return jax.tree.unflatten(treedef, lax.optimization_barrier((leaves, kept))[0])

    return call


def _two_loops(x: Array) -> Array:
    return lax.mul(lax.optimization_barrier(lax.add(x, x)), x)


def _compiled_text(fun: Callable[[Array], Array], options: CompilerOptions) -> str | None:
    """None if this JAX or its XLA refuses."""
    try:
        cpu = jax.sharding.make_single_device_sharding(jax.local_devices(backend="cpu")[0])
        operand = jax.ShapeDtypeStruct((8,), np.float32, sharding=cpu)
        with jax.disable_jit(False):  # the answer is kept for the whole process
            return jax.jit(fun, compiler_options=dict(options)).lower(operand).compile().as_text()
    except (RuntimeError, ValueError, TypeError, AttributeError, ImportError):
        return None


def _has_kernel(text: str | None) -> bool:
    return any(" call(" in line and "xla_cpu_small_call" in line for line in (text or "").splitlines())


@functools.cache
def abilities() -> Abilities:
    # An unknown option is refused before any work is done, and an identity has nothing to compile.
    wanted = WIDE_VECTORS | QUICK_COMPILE | OWN_LOOPS
    known = {name for name, value in wanted.items() if _compiled_text(lambda x: x, {name: value}) is not None}
    text = _compiled_text(mark_as_one_call(_two_loops), {})
    single_kernel = _has_kernel(text)
    text = text or _compiled_text(_two_loops, {}) or ""
    return Abilities(frozenset(known), single_kernel, barriers_hold=text.count(" fusion(") != 1)


@functools.cache
def kernel_scatters() -> bool:
    """Whether XLA itself makes a single kernel of a small loop that has a scatter."""

    def loop(x: Array) -> Array:
        return lax.fori_loop(0, 3, lambda _, y: y.at[y.astype(np.int32)].add(y), x)

    return "xla_cpu_use_fusion_emitters" not in abilities().options and _has_kernel(_compiled_text(loop, {}))


def host_device() -> Device:
    """For small programs between which Python has work. It is a CPU, unless JAX was told to leave that out."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return jax.local_devices()[0]


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def keep_accepted(options: CompilerOptions) -> CompilerOptions:
    """Those of the options above that exist. They go to one compilation; no global flag is touched."""
    return {name: value for name, value in options.items() if name in abilities().options}
