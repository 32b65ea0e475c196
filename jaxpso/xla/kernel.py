"""Compiling a whole run into one CPU kernel.

XLA's CPU runtime dispatches each operation of a loop body on its own, which costs more than the arithmetic of a small
swarm. XLA can instead emit a loop as one native function, but does so by itself only for the smallest loops. Marking
the call asks for the same treatment. That emitter knows only some operations, so the program is checked first.
Anything else runs the ordinary way.
"""

import functools
import math
import re
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, jaxpr_as_fun
from jax.stages import Compiled
from jaxtyping import PyTree

from jaxpso.xla.abilities import (
    OWN_LOOPS,
    QUICK_COMPILE,
    WIDE_VECTORS,
    CompilerOptions,
    Function,
    abilities,
    accepted,
    kernel_scatters,
    marked,
)
from jaxpso.xla.jaxprs import KernelError, avals, bodies, equations
from jaxpso.xla.own_loops import with_own_products
from jaxpso.xla.sines import with_vector_sines

# A short cut. Any other operation, such as one that a later JAX adds, is judged by what it lowers to.
_KNOWN = frozenset(
    """
    abs add and apart argmax argmin broadcast_in_dim concatenate convert_element_type cos cumsum div dot_general
    dynamic_slice dynamic_update_slice eq erf_inv exp floor gather ge gt integer_pow iota le log lt max min mul ne neg
    not once or reduce reduce_and reduce_max reduce_min reduce_or reduce_sum reshape round select_n shift_right_logical
    sin slice sqrt square squeeze stack sub transpose unstack xor random_bits random_fold_in random_seed random_split
    random_unwrap random_wrap reduce_window_sum
    """.split()  # noqa: SIM905
)
_BEYOND_THE_KERNEL = re.compile(
    r"\.(custom_call|sort|top_k|fft|cholesky|triangular_solve|convolution|rng\w*|select_and_scatter|ragged\w+|dot_general)\b"
)
# Beyond these sizes dispatch no longer matters, and XLA's threaded library kernels are faster. Only the user's
# elements count: a method that compares all pairs of particles may still move them one by one.
_MAX_ELEMENTS, _MAX_PRODUCTS = 2**19, 2**17
_LONG = 1800  # operations of our own, beyond which full optimisation adds half to the compile time for nothing


def _suits(equation: JaxprEqn, users: bool, own_options: bool) -> bool:
    name, outputs = equation.primitive.name, avals(equation.outvars)
    if equation.effects or not all(_is_plain(out, users) for out in outputs):
        return False
    if name == "dot_general":
        left = avals(equation.invars)[0]
        depth = math.prod(left.shape[axis] for axis in equation.params["dimension_numbers"][0][0])
        return left.dtype in (jnp.float32, jnp.float64) and outputs[0].size * depth <= _MAX_PRODUCTS
    if name.startswith("scatter"):
        # The older emitters, where an option can still choose them, turn a scatter into a loop.
        return (own_options and "xla_cpu_use_fusion_emitters" in abilities().options) or kernel_scatters()
    return name in _KNOWN or bool(bodies(equation, "cpu")) or _lowers_simply(equation)


def _is_plain(output: jax.core.ShapedArray, users: bool) -> bool:
    if not hasattr(output, "dtype") or jnp.issubdtype(output.dtype, jnp.complexfloating):
        return False
    return not (users and output.size > _MAX_ELEMENTS)


_verdicts: dict[str, bool] = {}


def _lowers_simply(equation: JaxprEqn) -> bool:
    operands = avals(equation.invars)
    kind = f"{equation.primitive} {equation.params} {[one.dtype for one in operands]}"
    if kind not in _verdicts:
        alone = jax.jit(functools.partial(equation.primitive.bind, **equation.params))
        try:
            lowered = alone.trace(*(jax.ShapeDtypeStruct(one.shape, one.dtype) for one in operands))
            _verdicts[kind] = not _BEYOND_THE_KERNEL.search(lowered.lower(lowering_platforms=("cpu",)).as_text())
        except Exception:  # it cannot stand alone, as a collective cannot
            _verdicts[kind] = False
    return _verdicts[kind]


def can_fuse(jaxpr: Jaxpr, own_options: bool = True) -> bool:
    return abilities().single_kernel and all(_suits(*found, own_options) for found in equations(jaxpr, "cpu"))


def require_fusable(jaxpr: Jaxpr, own_options: bool = True) -> None:
    if not abilities().single_kernel:
        raise KernelError("a run", f"the XLA of JAX {jax.__version__} makes no native function of a loop")
    obstacles = [equation for equation, users in equations(jaxpr, "cpu") if not _suits(equation, users, own_options)]
    if obstacles:  # a call that has an effect comes before the operation that causes it
        raise KernelError(obstacles[-1].primitive.name, "a native function for the CPU cannot hold it, or not so large")


def in_turn(one_run: Function) -> Function:
    """`one_run(shared, *lane)` for one lane after another."""
    return lambda shared, *lanes: lax.map(lambda lane: one_run(shared, *lane), lanes)


Build = Callable[[Function, CompilerOptions], Compiled]  # compiles a function with some options


def compiled(
    traced: jax.stages.Traced, build: Build, brief: bool = False, group: bool = True, required: bool = False
) -> Compiled:
    """A traced function for the CPU, `in_turn` for a `group`. A `brief` program is not worth optimising fully.

    If it cannot be one kernel it is XLA's ordinary program, unless the kernel is `required`.
    """

    def whole(program: ClosedJaxpr) -> Function:
        def run(*args: object) -> PyTree[Array]:
            return jax.tree.unflatten(
                jax.tree.structure(traced.out_info), jaxpr_as_fun(program)(*jax.tree.leaves(args))
            )

        return in_turn(run) if group else run

    if required:
        require_fusable(traced.jaxpr.jaxpr)
    if can_fuse(traced.jaxpr.jaxpr):
        brief = brief or sum(not users for _, users in equations(traced.jaxpr.jaxpr, "cpu")) > _LONG
        options = accepted(WIDE_VECTORS | OWN_LOOPS | (QUICK_COMPILE if brief else {}))
        try:
            return build(marked(whole(with_vector_sines(with_own_products(traced.jaxpr, required)))), options)
        except jax.errors.JaxRuntimeError as error:  # a later XLA may know other operations
            if required:
                raise KernelError("a run", f"XLA says: {error}") from error
    return build(whole(traced.jaxpr), accepted(WIDE_VECTORS))


def compiled_alone(fun: Function, *args: object) -> Function:
    """For the default device, and these arguments' shapes."""
    if jax.default_backend() != "cpu":
        return jax.jit(fun)
    return compiled(
        jax.jit(fun).trace(*args),
        lambda fun, options: jax.jit(fun, compiler_options=dict(options)).lower(*args).compile(),
        brief=True,
        group=False,
    )
