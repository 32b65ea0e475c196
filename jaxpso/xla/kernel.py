"""Compiling a whole run into one CPU kernel.

XLA's CPU runtime dispatches each operation of a loop body on its own, which costs more than the arithmetic of a small
swarm. XLA can instead emit a loop as one native function, but does so by itself only for the smallest loops. Marking
the call asks for the same treatment. That emitter knows only some operations, so the program is checked first.
Anything else runs the ordinary way.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.extend.core import JaxprEqn, jaxpr_as_fun
from jax.stages import Compiled

from jaxpso.xla.abilities import (
    OWN_LOOPS,
    QUICK_COMPILE,
    WIDE_VECTORS,
    CompilerOptions,
    Function,
    abilities,
    host_device,
    keep_accepted,
    kernel_scatters,
    mark_as_one_call,
)
from jaxpso.xla.explanations import Explanation, asked_for
from jaxpso.xla.jaxprs import WITH_BODIES, KernelError, Program, avals, equations
from jaxpso.xla.layout import with_columns
from jaxpso.xla.own_loops import is_plain_product, with_own_products
from jaxpso.xla.sines import with_vector_sines
from jaxpso.xla.splits import count_slices, with_equal_slices

# Any other operation, such as one that a later JAX adds, takes the ordinary way.
_KNOWN = WITH_BODIES | frozenset(
    """
    abs acos acosh add add_any and apart argmax argmin asin asinh atan atan2 atanh bessel_i0e bessel_i1e
    bitcast_convert_type broadcast_in_dim cbrt ceil clamp clz concatenate convert_element_type copy cos cosh
    cumlogsumexp cummax cummin cumprod cumsum digamma div dynamic_slice dynamic_update_slice empty eq eq_to erf erf_inv
    erfc exp exp2 explained expm1 floor gather ge gt integer_pow iota is_finite le le_to lgamma log log1p log2 logistic
    lt lt_to max min mul ne neg nextafter not once optimization_barrier or pad platform_index population_count pow
    random_bits random_fold_in random_seed random_split random_unwrap random_wrap reduce reduce_and reduce_max
    reduce_min reduce_or reduce_precision reduce_prod reduce_sum reduce_window_max reduce_window_min reduce_window_sum
    reduce_xor rem reshape rev round rsqrt select_n shift_left shift_right_arithmetic shift_right_logical sign sin sinh
    slice split sqrt square squeeze stack stop_gradient sub tan tanh tile together transpose unstack xor
    """.split()  # noqa: SIM905
)
_SCATTERS = ("scatter", "scatter-add", "scatter-sub", "scatter-mul", "scatter-min", "scatter-max")
# Beyond these sizes dispatch no longer matters, and XLA's threaded library kernels are faster. Only the user's
# elements count: a method that compares all pairs of particles may still move them one by one.
_MAX_ELEMENTS = 2**19
_MAX_PRODUCTS = 2**17
_MAX_SLICES = 64  # each has loops of its own, and in one function their compile time grows as the square
_LONG = 1800  # operations of our own, beyond which full optimisation adds half to the compile time for nothing


def _suits(equation: JaxprEqn, users: bool, own_options: bool) -> bool:
    name = equation.primitive.name
    outputs = avals(equation.outvars)
    if equation.effects or not all(_is_plain(out, users) for out in outputs):
        return False
    if name == "dot_general":
        left = avals(equation.invars)[0]
        depth = math.prod(left.shape[axis] for axis in equation.params["dimension_numbers"][0][0])
        return is_plain_product(equation) and outputs[0].size * depth <= _MAX_PRODUCTS
    if name in _SCATTERS:
        # The older emitters, where an option can still choose them, turn a scatter into a loop.
        return (own_options and "xla_cpu_use_fusion_emitters" in abilities().options) or kernel_scatters()
    return name in _KNOWN


def _is_plain(output: jax.core.ShapedArray, users: bool) -> bool:
    if not hasattr(output, "dtype") or jnp.issubdtype(output.dtype, jnp.complexfloating):
        return False
    return not (users and output.size > _MAX_ELEMENTS)


def _obstacle(program: Program, own_options: bool) -> KernelError | None:
    if not abilities().single_kernel:
        return KernelError("a run", f"the XLA of JAX {jax.__version__} makes no native function of a loop")
    obstacles = [equation for equation, users in equations(program, "cpu") if not _suits(equation, users, own_options)]
    if obstacles:  # a call that has an effect comes before the operation that causes it
        return KernelError(
            obstacles[-1].primitive.name, "a native function for the CPU cannot hold it, or not so large"
        )
    return None


def explain_fusing(program: Program, own_options: bool = True) -> Explanation:
    """Whether it should be one native function, and why."""
    if obstacle := _obstacle(program, own_options):
        return Explanation(obstacle.cause)
    if count_slices(program) > _MAX_SLICES:
        return Explanation("it has so many slices that one native function would take long to compile")
    return Explanation("the device is a CPU, and one function can hold every operation", native=True)


def require_fusable(program: Program, own_options: bool = True) -> None:
    if obstacle := _obstacle(program, own_options):
        raise obstacle


class Built(NamedTuple):
    program: Compiled
    explanation: Explanation | None = None  # if it was chosen here which program that is


Build = Callable[[Function, CompilerOptions], Compiled]  # compiles a function with some options


def compile_for_cpu(
    program: Program, wrap: Callable[[Program], Function], build: Build, brief: bool = False, required: bool = False
) -> Built:
    """For the CPU. `wrap` makes a function of the program. A `brief` program is not worth optimising fully.

    If it cannot be one kernel it is XLA's ordinary program, unless the kernel is `required`.
    """
    if required:
        require_fusable(program)
        explanation = Explanation(asked_for(True), native=True)
    else:
        explanation = explain_fusing(program)
    if explanation.native:
        brief = brief or sum(not users for _, users in equations(program, "cpu")) > _LONG
        options = keep_accepted(WIDE_VECTORS | OWN_LOOPS | (QUICK_COMPILE if brief else {}))
        try:
            tuned = with_vector_sines(with_own_products(with_columns(program), required))
            return Built(build(mark_as_one_call(wrap(tuned)), options), explanation)
        except jax.errors.JaxRuntimeError as error:  # a later XLA may know other operations
            if required:
                raise KernelError("a run", f"XLA says: {error}") from error
            explanation = Explanation("XLA could not make one native function of it")
    return Built(build(wrap(with_equal_slices(program)), keep_accepted(WIDE_VECTORS)), explanation)


def compile_alone(fun: Function, *args: object) -> Function:
    """For the `host_device`, and these arguments' shapes."""
    if host_device().platform != "cpu":
        return jax.jit(fun)
    traced = jax.jit(fun).trace(*args)

    def on_trees(program: Program) -> Function:
        outputs = jax.tree.structure(traced.out_info)
        return lambda *args: jax.tree.unflatten(outputs, jaxpr_as_fun(program)(*jax.tree.leaves(args)))

    def build(fun: Function, options: CompilerOptions) -> Compiled:
        return jax.jit(fun, compiler_options=dict(options)).lower(*args).compile()

    return compile_for_cpu(traced.jaxpr, on_trees, build, brief=True).program
