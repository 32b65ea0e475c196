"""The CPU's single kernel inside a user's own `jit`, `scan` and `vmap`.

Only when a run is lowered, and the platform is known, does it become runs in turn on the CPU, or in lockstep elsewhere.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax
from jax import Array, lax
from jax.extend.core import jaxpr_as_fun
from jax.interpreters import mlir
from jaxtyping import PyTree

from jaxpso.xla.abilities import Function, marked
from jaxpso.xla.jaxprs import Program, closure_free, largest_of_users
from jaxpso.xla.kernel import can_fuse
from jaxpso.xla.own_loops import with_own_loops
from jaxpso.xla.runs import Level, Levels, runs_primitive, unsharded
from jaxpso.xla.sines import with_vector_sines

# The kernel has one core. With larger arrays in the objective, a batch is faster in XLA's threaded routines.
_HEAVY = 2048


def embedded(fun: Function, *args: object) -> PyTree[Array]:
    """`fun(*args)`, as one kernel if that is possible."""
    program, constants, outputs = closure_free(fun, *args)
    operands = [*constants, *jax.tree.leaves(args)]
    if program.effects:  # JAX cannot map some over a loop whose runs end at different times
        return jax.custom_batching.sequential_vmap(fun)(*args)
    if jax.default_backend() == "cpu" and unsharded(operands) and can_fuse(program, own_options=False):
        return jax.tree.unflatten(jax.tree.structure(outputs), _runs.bind(*operands, program=program, levels=()))
    return jax.tree.unflatten(jax.tree.structure(outputs), jaxpr_as_fun(program)(*operands))


def _in_lockstep(*operands: Array, program: Program, levels: Levels) -> Sequence[Array]:
    run = jaxpr_as_fun(program)
    for level in reversed(levels):
        run = jax.vmap(run, tuple(0 if mapped else None for mapped in level))
    return run(*operands)


def _in_turn(run: Function, level: Level, *operands: Array) -> Sequence[Array]:
    def one(own: list[Array | None]) -> Sequence[Array]:
        return run(*(shared if lane is None else lane for shared, lane in zip(operands, own, strict=True)))

    return lax.map(one, [operand if mapped else None for operand, mapped in zip(operands, level, strict=True)])


def as_kernel(*operands: Array, program: Program, levels: Levels) -> Sequence[Array]:
    run = jaxpr_as_fun(with_vector_sines(with_own_loops(program)))
    for level in reversed(levels):
        run = functools.partial(_in_turn, run, level)
    return marked(run)(*operands)


def _lower_for_cpu(context: Any, *operands: object, **params: Any) -> Any:
    alone = getattr(context.module_context.axis_context, "num_devices", 0) == 1
    fixed = all(isinstance(size, int) for operand in context.avals_in for size in operand.shape)
    heavy = params["levels"] and largest_of_users(params["program"]) > _HEAVY
    return mlir.lower_fun(as_kernel if alone and fixed and not heavy else _in_lockstep)(context, *operands, **params)


_runs = runs_primitive("jaxpso_runs", if_sharded=_in_lockstep)
_runs.def_impl(_in_lockstep)
mlir.register_lowering(_runs, mlir.lower_fun(_in_lockstep))
mlir.register_lowering(_runs, _lower_for_cpu, platform="cpu")
