"""A run inside a user's own `jit`, `scan` and `vmap`.

Only when it is lowered, and the platform is known, does it become one native function on a CPU, the CUDA kernel on an
NVIDIA GPU, or runs in lockstep.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import jax
from jax import Array
from jax.extend.core import jaxpr_as_fun
from jax.interpreters import mlir
from jaxtyping import PyTree

from jaxpso.xla.abilities import Function, abilities, mark_as_one_call
from jaxpso.xla.explanations import NOT_NVIDIA, SHARDED, SIDE_EFFECT, Explanation, report, report_when_lowered
from jaxpso.xla.jaxprs import Program, closure_free, largest_of_users
from jaxpso.xla.kernel import explain_fusing
from jaxpso.xla.layout import with_columns
from jaxpso.xla.own_loops import with_own_loops
from jaxpso.xla.runs import Levels, in_turn, is_on_one_device, runs_primitive, sizes_of, unsharded
from jaxpso.xla.sines import with_vector_sines
from jaxpso.xla.splits import with_equal_slices

# The kernel has one core. With larger arrays in the objective, a batch is faster in XLA's threaded routines.
_HEAVY = 2048

# From the `vmap`s around a run and their sizes, to the CUDA kernel as a function of `fun`'s arguments, or to None.
OfferKernel = Callable[[Levels, Sequence[int]], Function | None]


class Offer(NamedTuple):
    """The kernel is traced anew, with loops in place of masks. It has the first operands, the constants, built in."""

    kernel: OfferKernel
    constants: int

    @classmethod
    def of(cls, kernel: OfferKernel, constants: Sequence[Array]) -> Self | None:
        if any(isinstance(constant, jax.core.Tracer) for constant in constants):
            return None
        return cls(kernel, len(constants))

    def lower(self, context: Any, operands: Sequence[object], levels: Levels) -> Any:
        """None if XLA's program is to run."""
        run = self.kernel(tuple(level[self.constants :] for level in levels), sizes_of(levels, context.avals_in))
        if run is None:
            return None
        return mlir.lower_fun(lambda *operands: run(*operands[self.constants :]))(context, *operands)


def embed(fun: Function, args: tuple[object, ...], offer_kernel: OfferKernel) -> PyTree[Array]:
    """`fun(*args)`, as one kernel if that is possible."""
    program, constants, outputs = closure_free(fun, *args)
    operands = [*constants, *jax.tree.leaves(args)]
    results: Sequence[Array]
    if program.effects:  # JAX cannot map some over a loop whose runs end at different times
        results = jax.tree.leaves(jax.custom_batching.sequential_vmap(fun)(*args))
        results = report_when_lowered(SIDE_EFFECT, results)
    elif not unsharded(operands):
        results = _across_devices(*operands, program=program, levels=())
    else:
        results = _runs.bind(*operands, program=program, levels=(), offer=Offer.of(offer_kernel, constants))
    return jax.tree.unflatten(jax.tree.structure(outputs), results)


def _in_lockstep(*operands: Array, program: Program, levels: Levels, **others: object) -> Sequence[Array]:
    run = jaxpr_as_fun(program)
    for level in reversed(levels):
        run = jax.vmap(run, tuple(0 if mapped else None for mapped in level))
    return run(*operands)


def _across_devices(*operands: Array, **params: Any) -> Sequence[Array]:
    return report_when_lowered(SHARDED, _in_lockstep(*operands, **params))


def as_kernel(*operands: Array, program: Program, levels: Levels) -> Sequence[Array]:
    run = jaxpr_as_fun(with_vector_sines(with_own_loops(with_columns(program))))
    if "xla_cpu_use_fusion_emitters" in abilities().options:
        # Such a release may abort if it has folded a constant operand into the kernel, which then does not read it.
        operands = jax.lax.optimization_barrier(operands)
    return mark_as_one_call(functools.partial(_runs_in_turn, run, program.out_avals, levels))(*operands)


def _as_ordinary_program(*operands: Array, **params: Any) -> Sequence[Array]:
    batched = jax.make_jaxpr(functools.partial(_in_lockstep, **params))(*operands)
    return jaxpr_as_fun(with_equal_slices(batched))(*operands)


def _runs_in_turn(run: Function, outputs: Sequence[Any], levels: Levels, *operands: Array) -> Sequence[Array]:
    if not levels:
        return run(*operands)
    inner_sizes = sizes_of(levels, operands)[1:]
    stacked = [jax.core.ShapedArray((*inner_sizes, *output.shape), output.dtype) for output in outputs]
    return in_turn(functools.partial(_runs_in_turn, run, outputs, levels[1:]), stacked, levels[0], operands)


def _lower_elsewhere(context: Any, *operands: object, **params: Any) -> Any:
    report(Explanation(NOT_NVIDIA))
    return mlir.lower_fun(_in_lockstep)(context, *operands, **params)


def _lower_for_cpu(context: Any, *operands: object, program: Program, levels: Levels, **others: object) -> Any:
    if not is_on_one_device(context):
        explanation = Explanation(SHARDED)
    elif not all(isinstance(size, int) for operand in context.avals_in for size in operand.shape):
        explanation = Explanation("its shapes are symbolic")
    elif levels and largest_of_users(program) > _HEAVY:
        explanation = Explanation("the objective has large arrays, which XLA shares among the cores")
    else:
        explanation = explain_fusing(program, own_options=False)
    report(explanation)
    form = as_kernel if explanation.native else _as_ordinary_program
    return mlir.lower_fun(form)(context, *operands, program=program, levels=levels)


def _lower_for_cuda(context: Any, *operands: object, program: Program, levels: Levels, offer: Offer | None) -> Any:
    if context.module_context.lowering_parameters.for_export:
        report(Explanation("it is exported, and XLA promises nothing of the call that launches the kernel"))
    elif not is_on_one_device(context):
        report(Explanation(SHARDED))
    elif offer is None:
        report(Explanation("the method closes over a traced value"))
    elif (results := offer.lower(context, operands, levels)) is not None:
        return results
    return mlir.lower_fun(_in_lockstep)(context, *operands, program=program, levels=levels)


_runs = runs_primitive("jaxpso_runs", if_sharded=_across_devices)
_runs.def_impl(_in_lockstep)
mlir.register_lowering(_runs, _lower_elsewhere)
mlir.register_lowering(_runs, _lower_for_cpu, platform="cpu")
mlir.register_lowering(_runs, _lower_for_cuda, platform="cuda")
