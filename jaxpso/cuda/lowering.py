"""One run's traced program as the StableHLO that JAX would give a GPU."""

import jax
import numpy as np
from jax import Array, lax
from jax.extend.core import JaxprEqn, Primitive, jaxpr_as_fun
from jax.extend.mlir import ir
from jax.interpreters import mlir

from jaxpso.xla.jaxprs import KernelError, Program, edited, equations, lowered_as, shapes_of_inputs

# Newer JAX turns the large constants that it can see into arguments. Behind this operation they stay constants.
_sealed = Primitive("sealed")
_sealed.multiple_results = True
_sealed.def_abstract_eval(lambda *operands, run, outputs: outputs)
mlir.register_lowering(_sealed, mlir.lower_fun(lambda *operands, run, outputs: run(*operands)))


def lowered(program: Program) -> ir.Module:
    """Its function `main` has the program's inputs and outputs."""
    for equation, _ in reversed(list(equations(program, "cuda"))):  # a call has the effects of what it calls
        if equation.effects or "callback" in equation.primitive.name:
            raise KernelError(equation.primitive.name, "it needs the host, or has a side effect")
    run, outputs = jaxpr_as_fun(edited(program, _without_scans)), tuple(program.out_avals)
    whole = jax.jit(lambda *operands: _sealed.bind(*operands, run=run, outputs=outputs), keep_unused=True)
    return whole.trace(*shapes_of_inputs(program)).lower(lowering_platforms=("cuda",)).compiler_ir()


def _running_sum(x: Array, *, axis: int, reverse: bool) -> Array:
    window, edges = [1] * x.ndim, [(0, 0)] * x.ndim
    window[axis] = length = max(x.shape[axis], 1)
    edges[axis] = (0, length - 1) if reverse else (length - 1, 0)
    return lax.reduce_window(x, np.zeros((), x.dtype), lax.add, window, (1,) * x.ndim, edges)


_as_running_sum = lowered_as("running_sum", _running_sum)


def _without_scans(equation: JaxprEqn) -> JaxprEqn:
    """Newer JAX lowers `cumsum` to a loop for a GPU, where the other running totals are windows."""
    return _as_running_sum(equation, **equation.params) if equation.primitive.name == "cumsum" else equation
