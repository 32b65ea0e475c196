"""A user's function as it is now: its operations as structure, and every array that it reads as data.

Programs are cached by those operations, not by the function object. So none can be stale, and a new `lambda` with other
arrays in its closure compiles nothing.
"""

import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend.core import jaxpr_as_fun, jaxprs_in_params

from jaxpso.core.checks import is_traced
from jaxpso.core.fingerprint import fingerprint
from jaxpso.core.frozen import Frozen, is_numeric, static
from jaxpso.core.per_run import PerRun
from jaxpso.core.tracing import explained
from jaxpso.xla.jaxprs import closure_free

_JAX = str(Path(jax.__file__).parent)
_revision, _revisions = jax.make_user_context(0), itertools.count(1)


class Code:
    """A program without its data. Equal if the operations are."""

    def __init__(self, program: Any, outputs: Any) -> None:
        self.program, self.outputs = program, jax.tree.structure(outputs)
        self.fingerprint = fingerprint(program)

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and (self.fingerprint, self.outputs) == (other.fingerprint, other.outputs)


class Captured(Frozen):
    """Call it with the numbers of `args` and then the inputs that it was captured for."""

    data: list[Any]
    code: Code = static()

    def __call__(self, *inputs: Any) -> Any:
        program = self.code.program
        operands = [
            leaf if jax.typeof(leaf).dtype == kind.dtype else lax.convert_element_type(leaf, kind.dtype)
            for leaf, kind in zip(jax.tree.leaves((self.data, inputs)), program.in_avals, strict=True)
        ]
        return jax.tree.unflatten(self.code.outputs, jaxpr_as_fun(program)(*operands))


def can_trace(fun: Callable[..., Any], *args: Any) -> bool:
    """For derivatives, which JAX does not have of a `while_loop`, a callback and more."""
    try:
        jax.eval_shape(fun, *args)
    except Exception:
        return False
    return True


def _is_per_run(node: Any) -> bool:
    return isinstance(node, PerRun)


def _snapshot(leaf: Any) -> Any:
    if isinstance(leaf, jax.Array | PerRun) or type(leaf) in (bool, int, float, complex):
        return leaf
    return np.array(leaf)


def _check_whole_numbers(tree: Any) -> None:
    for leaf in jax.tree.leaves(tree):
        if not is_traced(leaf) and isinstance(leaf, int | np.ndarray) and np.asarray(leaf).dtype.kind in "iuO":
            held = np.iinfo(jax.dtypes.canonicalize_dtype(getattr(leaf, "dtype", np.int64)))
            if np.size(leaf) and not held.min <= np.min(leaf) <= np.max(leaf) <= held.max:
                raise ValueError(f"args holds an integer that {held.dtype} cannot: pass floats, or set jax_enable_x64")


def numbers_of(tree: Any) -> Any:
    """The tree with None for each leaf that is not a number, and with copies of NumPy's arrays."""
    kept = jax.tree.map(lambda leaf: _snapshot(leaf) if _is_data(leaf) else None, tree, is_leaf=_is_per_run)
    _check_whole_numbers(kept)
    return kept


def _is_data(leaf: Any) -> bool:
    return is_numeric(leaf) or _is_per_run(leaf)


def capture(role: str, call: Callable[..., Any], fun: Any, args: Any, *inputs: Any) -> Captured:
    """Trace `call(fun, args, *inputs)`. `fun` may be a pytree, whose numbers become data as those of `args` do."""
    leaves, treedef = jax.tree.flatten((fun, args), is_leaf=_is_per_run)

    def abstract(leaf: Any) -> Any:
        if not _is_per_run(leaf):
            return leaf
        return jax.tree.map(lambda one: jax.ShapeDtypeStruct(one.shape[1:], jax.typeof(one).dtype), leaf.stacked)

    def with_data(data: list[Any], *inputs: Any) -> Any:
        given = iter(data)
        return call(*jax.tree.unflatten(treedef, [next(given) if _is_data(leaf) else leaf for leaf in leaves]), *inputs)

    with explained(role):
        program, constants, outputs = afresh(with_data, [abstract(one) for one in leaves if _is_data(one)], *inputs)
    own = jax.tree.leaves(numbers_of(fun), is_leaf=_is_per_run)
    return Captured(data=[*map(_snapshot, constants), *own], code=Code(program, outputs))


def afresh(fun: Callable[..., Any], *args: Any) -> tuple[Any, list[Any], Any]:
    """`closure_free`, past JAX's memory of functions that were given to `jit`, `scan`, `cond` and the like."""
    traced = closure_free(lambda *args: fun(*args), *args)
    if not _may_be_remembered(traced[0].jaxpr):
        return traced
    with _revision(next(_revisions)):  # this also forgets all of jax.numpy, which makes it five times as slow
        return closure_free(lambda *args: fun(*args), *args)


def _may_be_remembered(jaxpr: Any) -> bool:
    for equation in jaxpr.eqns:
        for body in jaxprs_in_params(equation.params):
            jaxs_own = (body.debug_info.func_filename or "").startswith(_JAX)
            if equation.primitive.name not in ("jit", "custom_jvp_call") or not jaxs_own or _may_be_remembered(body):
                return True
    return False
