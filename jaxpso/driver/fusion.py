"""Compiling a whole run into one CPU kernel.

XLA's CPU runtime dispatches each operation of a loop body on its own, which costs more than the arithmetic of a small
swarm. XLA can instead emit a loop as one native function, but does so by itself only for loops under a kilobyte.
Marking the call asks for the same treatment. That emitter knows only some operations, so the program is checked
first. Anything else runs the ordinary way.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Jaxpr, JaxprEqn, jaxprs_in_params

from jaxpso.core.gate import OBJECTIVE

# The mark and the options below are XLA's internals, so they are used only with releases that they were tested on.
TESTED = jax.lib.__version__.startswith("0.10.")

_PRIMITIVES = frozenset(
    """
    abs acos acosh add add_any and apart argmax argmin asin asinh atan atan2 atanh bitcast_convert_type
    broadcast_in_dim cbrt ceil clamp closed_call concatenate cond convert_element_type copy cos cosh cummax cummin
    cumprod cumsum custom_jvp_call custom_vjp_call custom_vmap_call div dot_general dynamic_slice
    dynamic_update_slice eq erf erf_inv erfc exp exp2 expm1 floor gather ge gt integer_pow iota is_finite jit le
    le_to log log1p logistic lt lt_to max min mul ne neg nextafter not once optimization_barrier or pad
    platform_index population_count pow random_bits random_fold_in random_seed random_split random_unwrap
    random_wrap reduce_and reduce_max reduce_min reduce_or reduce_prod reduce_sum rem reshape rev round rsqrt scan
    scatter select_n shift_left shift_right_arithmetic shift_right_logical sign sin sinh slice split sqrt square
    squeeze stack stop_gradient sub tan tanh tile transpose unstack while xor
    """.split()  # noqa: SIM905
)
# Beyond these sizes dispatch no longer matters, and XLA's threaded library kernels are faster. Only the objective's
# elements count: a method that compares all pairs of particles may still move them one by one.
_MAX_ELEMENTS, _MAX_PRODUCTS = 2**19, 2**17


def equations(jaxpr: Jaxpr, platform: str) -> Iterator[JaxprEqn]:
    """Every operation that runs on the platform, those inside loops and calls included."""
    for equation in jaxpr.eqns:
        yield equation
        for inner in _bodies(equation, platform):
            yield from equations(inner, platform)


def _bodies(equation: JaxprEqn, platform: str) -> list[Jaxpr]:
    bodies = list(jaxprs_in_params(equation.params))
    for body, platforms in zip(bodies, equation.params.get("branches_platforms") or (), strict=False):
        if platforms is None or platform in platforms:
            return [body]
    return bodies


def _is_large(equation: JaxprEqn) -> bool:
    inner = (nested for body in _bodies(equation, "cpu") for nested in equations(body, "cpu"))
    outputs: list[Any] = [variable.aval for one in (equation, *inner) for variable in one.outvars]
    return any(out.size > _MAX_ELEMENTS for out in outputs)


def _suits(equation: JaxprEqn) -> bool:
    outputs: list[Any] = [variable.aval for variable in equation.outvars]
    if equation.primitive.name not in _PRIMITIVES:
        return False
    if any(jnp.issubdtype(out.dtype, jnp.complexfloating) for out in outputs):
        return False
    if OBJECTIVE in str(equation.source_info.name_stack) and _is_large(equation):
        return False
    if equation.primitive.name == "dot_general":
        left: Any = equation.invars[0].aval
        depth = math.prod(left.shape[axis] for axis in equation.params["dimension_numbers"][0][0])
        return left.dtype in (jnp.float32, jnp.float64) and outputs[0].size * depth <= _MAX_PRODUCTS
    return True


def can_fuse(jaxpr: Jaxpr) -> bool:
    return TESTED and all(map(_suits, equations(jaxpr, "cpu")))


def as_one_kernel(jitted: Callable[..., Any]) -> Callable[..., Any]:
    def call(*args: Any) -> Any:
        leaves, treedef = jax.tree.flatten(jitted(*args))
        # Marking one output marks the call that made it.
        leaves[0] = set_xla_metadata(leaves[0], xla_cpu_small_call="true", inlineable="false")
        return jax.tree.unflatten(treedef, leaves)

    return call


def cpu_options(fused: bool, brief: bool) -> dict[str, Any]:
    """Options for one compilation; no global flag is touched. A `brief` program is not worth optimising fully."""
    if not TESTED:
        return {}
    options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
    if fused and brief:
        options["xla_backend_optimization_level"] = 1
    if fused:
        options |= {"xla_cpu_experimental_ynn_fusion_type": "", "xla_cpu_use_fusion_emitters": False}
    return options
