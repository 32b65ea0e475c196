"""A step inside a user's own loop, as one native function on a CPU.

XLA would dispatch each of its thirty operations on its own, and pass them between cores, which costs more than the
arithmetic of a small swarm. The step stays one operation until it is lowered, when the `vmap`s around it are known.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir
from jaxtyping import PyTree

from jaxpso.xla.abilities import Function, mark_as_one_call
from jaxpso.xla.explanations import SHARDED, SIDE_EFFECT, Explanation, report, report_when_lowered
from jaxpso.xla.jaxprs import SMALL_CALL, Program, all_equations, avals, closure_free, open_jaxpr
from jaxpso.xla.kernel import explain_fusing
from jaxpso.xla.own_loops import with_own_loops
from jaxpso.xla.runs import is_on_one_device, unsharded
from jaxpso.xla.sines import with_vector_sines
from jaxpso.xla.tangents import push_tangents

_MOST_BYTES = 2**16  # of any array. With larger ones, XLA gains more by sharing each operation among the cores


def call_as_one(fun: Function, *args: object) -> PyTree[Array]:
    """`fun(*args)`, under any transformation."""
    program, constants, outputs = closure_free(fun, *args)
    operands = [jnp.asarray(leaf) for leaf in (*constants, *jax.tree.leaves(args))]
    if program.effects:
        results = _call_and_explain(SIDE_EFFECT, operands, program)
    elif not unsharded(operands):
        results = _call_and_explain(SHARDED, operands, program)
    elif not _is_small(program):
        results = _call_and_explain(f"the step has an array of over {_MOST_BYTES // 1024} KB", operands, program)
    else:
        results = _small_call.bind(*operands, jaxpr=program)
    return jax.tree.unflatten(jax.tree.structure(outputs), results)


def _is_small(program: Program) -> bool:
    made = [output for equation in all_equations(program) for output in avals(equation.outvars)]
    arrays = [array for array in (*avals(open_jaxpr(program).invars), *made) if hasattr(array, "size")]
    return all(isinstance(array.size, int) and array.size * array.dtype.itemsize <= _MOST_BYTES for array in arrays)


def _call_plainly(*operands: Array, jaxpr: Program) -> Sequence[Array]:
    return jaxpr_as_fun(jaxpr)(*operands)


def _call_and_explain(reason: str, operands: Sequence[Array], program: Program) -> Sequence[Array]:
    """The report goes with the counters among the operands, which have no derivatives."""
    counters = {place: one for place, one in enumerate(operands) if one.dtype == jnp.int32}
    counters = dict(zip(counters, report_when_lowered(reason, list(counters.values())), strict=True))
    return _call_plainly(*(counters.get(place, one) for place, one in enumerate(operands)), jaxpr=program)


def _batch(operands: Sequence[Array], axes: Sequence[int | None], *, jaxpr: Program) -> tuple[list[Array], list[int]]:
    results = call_as_one(jax.vmap(jaxpr_as_fun(jaxpr), tuple(axes)), *operands)
    return results, [0] * len(results)


def _differentiate(primals: Sequence[Array], tangents: Sequence[Any], *, jaxpr: Program) -> tuple[Any, list[Any]]:
    return push_tangents(jaxpr_as_fun(jaxpr), primals, tangents, ad.Zero)


def _lower_for_cpu(context: Any, *operands: object, jaxpr: Program) -> Any:
    run = jaxpr_as_fun(jaxpr)
    explanation = explain_fusing(jaxpr, own_options=False) if is_on_one_device(context) else Explanation(SHARDED)
    report(explanation)
    if explanation.native:
        run = mark_as_one_call(jaxpr_as_fun(with_vector_sines(with_own_loops(jaxpr))))
    return mlir.lower_fun(run)(context, *operands)


def _lower_elsewhere(context: Any, *operands: object, jaxpr: Program) -> Any:
    report(Explanation("on this device a single step has no kernel"))
    return mlir.lower_fun(_call_plainly)(context, *operands, jaxpr=jaxpr)


_small_call = Primitive(SMALL_CALL)
_small_call.multiple_results = True
_small_call.def_impl(_call_plainly)
_small_call.def_abstract_eval(lambda *operands, jaxpr: jaxpr.out_avals)
batching.primitive_batchers[_small_call] = _batch
ad.primitive_jvps[_small_call] = _differentiate
mlir.register_lowering(_small_call, _lower_elsewhere)
mlir.register_lowering(_small_call, _lower_for_cpu, platform="cpu")
