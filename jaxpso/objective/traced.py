"""A function that JAX can trace, as it is now: its operations as structure, and every array that it reads as data.

Programs are cached by those operations, not by the function object. So none can be stale, and a new `lambda` with other
arrays in its closure compiles nothing.
"""

import itertools
from collections.abc import Callable
from pathlib import Path
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, ShapeDtypeStruct, lax
from jax.extend.core import ClosedJaxpr, Jaxpr, jaxpr_as_fun, jaxprs_in_params
from jaxtyping import PyTree

from jaxpso.base.checks import is_traced
from jaxpso.base.frozen import Frozen, is_numeric, static
from jaxpso.base.types import AnyArray, RandomKey, Vector
from jaxpso.objective.errors import explained
from jaxpso.objective.evaluator import Answers, Batch
from jaxpso.objective.fingerprint import fingerprint
from jaxpso.objective.per_run import PerRun
from jaxpso.objective.readers import Reader, Widths
from jaxpso.space.layout import View
from jaxpso.xla.barriers import once
from jaxpso.xla.jaxprs import closure_free, users_code

_JAX = str(Path(jax.__file__).parent)
_revision, _revisions = jax.make_user_context(0), itertools.count(1)


class Code:
    """A program without its data. Equal if the operations are."""

    def __init__(self, program: ClosedJaxpr, outputs: object) -> None:
        self.program, self.outputs = program, jax.tree.structure(outputs)
        self.fingerprint = fingerprint(program)

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and (self.fingerprint, self.outputs) == (other.fingerprint, other.outputs)


class Traced(Frozen):
    """The `Evaluator` of a function that runs inside the compiled program."""

    data: list[PyTree[AnyArray]]  # what the function closes over
    args: PyTree[AnyArray]  # the numbers among its further arguments
    code: Code = static()

    bindings: ClassVar[tuple[()]] = ()

    @classmethod
    def of(
        cls,
        fun: Callable[..., object],
        args: tuple[object, ...],
        reader: Reader,
        view: View,
        point: ShapeDtypeStruct,
        keyed: bool,
    ) -> Self:
        """`fun` may be a pytree, whose numbers become data as those of `args` do."""
        leaves, treedef = jax.tree.flatten((fun, args), is_leaf=_is_per_run)

        def at_point(data: list[object], flat: Vector, key: RandomKey | None) -> object:
            given = iter(data)
            fun, args = jax.tree.unflatten(treedef, [next(given) if _is_data(leaf) else leaf for leaf in leaves])
            keywords = {} if key is None else {"key": jax.random.wrap_key_data(key, impl="threefry2x32")}
            outputs = reader.checked(fun(view.unflatten(flat), *args, **keywords))
            return jax.tree.map(lambda output: jnp.asarray(output, point.dtype), outputs)

        numbers, key = numbers_of(args), ShapeDtypeStruct((2,), np.uint32) if keyed else None
        data = [_of_one_run(leaf) for leaf in leaves if _is_data(leaf)]
        with explained(reader.role):
            program, constants, outputs = afresh(at_point, data, point, key)
        own = jax.tree.leaves(numbers_of(fun), is_leaf=_is_per_run)
        return cls(data=[*map(_snapshot, constants), *own], args=numbers, code=Code(program, outputs))

    @property
    def widths(self) -> Widths:
        values, constraints = jax.tree.unflatten(self.code.outputs, self.code.program.out_avals)
        return Widths(values.size if values.ndim else None, None if constraints is None else constraints.size)

    def in_jax(self, point: Vector, key: RandomKey | None) -> tuple[Array, Array | None]:
        program = self.code.program
        operands = [
            leaf if jax.typeof(leaf).dtype == kind.dtype else lax.convert_element_type(leaf, kind.dtype)
            for leaf, kind in zip(jax.tree.leaves((self.data, self.args, point, key)), program.in_avals, strict=True)
        ]
        with users_code():
            return jax.tree.unflatten(self.code.outputs, jaxpr_as_fun(program)(*operands))

    def __call__(self, batch: Batch) -> Answers:
        # Computed twice, a value could round to feasible for the ranking and not for the report.
        values, constraints = jax.tree.map(once, jax.vmap(self.in_jax)(batch.points, batch.keys))
        return Answers(values, constraints, batch.wanted)


def can_trace(fun: Callable[..., object], *args: object) -> bool:
    """For derivatives, which JAX does not have of a `while_loop`, a callback and more."""
    try:
        jax.eval_shape(fun, *args)
    except Exception:
        return False
    return True


def _is_per_run(node: object) -> bool:
    return isinstance(node, PerRun)


def _of_one_run(leaf: object) -> object:
    if not isinstance(leaf, PerRun):
        return leaf
    return jax.tree.map(lambda one: ShapeDtypeStruct(one.shape[1:], jax.typeof(one).dtype), leaf.stacked)


def _snapshot(leaf: object) -> object:
    if isinstance(leaf, jax.Array | PerRun) or type(leaf) in (bool, int, float, complex):
        return leaf
    return np.array(leaf)


def _check_whole_numbers(tree: object) -> None:
    for leaf in jax.tree.leaves(tree):
        if not is_traced(leaf) and isinstance(leaf, int | np.ndarray) and np.asarray(leaf).dtype.kind in "iuO":
            held = np.iinfo(jax.dtypes.canonicalize_dtype(getattr(leaf, "dtype", np.int64)))
            if np.size(leaf) and not held.min <= np.min(leaf) <= np.max(leaf) <= held.max:
                raise ValueError(f"args holds an integer that {held.dtype} cannot: pass floats, or set jax_enable_x64")


def numbers_of(tree: object) -> PyTree[AnyArray]:
    """The tree with None for each leaf that is not a number, and with copies of NumPy's arrays."""
    kept = jax.tree.map(lambda leaf: _snapshot(leaf) if _is_data(leaf) else None, tree, is_leaf=_is_per_run)
    _check_whole_numbers(kept)
    return kept


def _is_data(leaf: object) -> bool:
    return is_numeric(leaf) or _is_per_run(leaf)


def afresh(fun: Callable[..., object], *args: object) -> tuple[ClosedJaxpr, list[Array], PyTree[ShapeDtypeStruct]]:
    """`closure_free`, past JAX's memory of functions that were given to `jit`, `scan`, `cond` and the like."""
    traced = closure_free(lambda *args: fun(*args), *args)
    if not _may_be_remembered(traced[0].jaxpr):
        return traced
    with _revision(next(_revisions)):  # this also forgets all of jax.numpy, which makes it five times as slow
        return closure_free(lambda *args: fun(*args), *args)


def _may_be_remembered(jaxpr: Jaxpr) -> bool:
    for equation in jaxpr.eqns:
        for body in jaxprs_in_params(equation.params):
            jaxs_own = (body.debug_info.func_filename or "").startswith(_JAX)
            if equation.primitive.name not in ("jit", "custom_jvp_call") or not jaxs_own or _may_be_remembered(body):
                return True
    return False
