"""A function as it is now, sealed into a program that is safe to cache.

Its operations are structure. Every array and every callback that it reads is data. So no program can be stale, and a
new `lambda` with other arrays in its closure compiles nothing.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import jax
import numpy as np
from jax import Array, lax
from jax.extend.core import JaxprEqn, jaxpr_as_fun
from jax.typing import ArrayLike
from jaxtyping import PyTree

from jaxpso.base.frozen import Frozen, static
from jaxpso.base.types import AnyArray
from jaxpso.objective.fingerprint import fingerprint
from jaxpso.objective.tokens import Registered, registry
from jaxpso.xla.interpreting import applied, interpreted
from jaxpso.xla.jaxprs import Program, all_equations, shapes_of_inputs, users_code, without_high_operations

_CALLBACKS = ("pure_callback", "io_callback", "debug_callback")


class Code:
    """A program without its data. Equal if the operations are proved to be."""

    def __init__(self, program: Program, outputs: object) -> None:
        self.program, self.outputs = program, jax.tree.structure(outputs)
        self.fingerprint = fingerprint(program)

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and (self.fingerprint, self.outputs) == (other.fingerprint, other.outputs)


class Callbacks(Registered):
    def __init__(self) -> None:
        super().__init__()
        self.functions: list[Callable[..., object]] = []


@dataclasses.dataclass(frozen=True)
class _Dispatch:
    """Stands for one of a program's callbacks. Under `vmap` the token may have gained axes."""

    place: int
    transparent: ClassVar[bool] = True  # to a fingerprint

    def __call__(self, token: np.ndarray, *operands: object) -> object:
        return registry[int(np.ravel(token)[0])].functions[self.place](*operands)


class Sealed(Frozen):
    """Call it with the inputs that it was traced for."""

    constants: list[AnyArray]
    token: ArrayLike | None  # of its callbacks
    code: Code = static()
    callbacks: Callbacks | None = static()

    @classmethod
    def of(cls, program: Program, constants: Sequence[Array], outputs: object) -> Self:
        """From what `closure_free` gives. Derivative rules may be lost or stale, so never differentiate it."""
        program, callbacks = without_high_operations(program), None
        if any(equation.primitive.name in _CALLBACKS for equation in all_equations(program)):
            callbacks = Callbacks()
            program = _with_token(program, callbacks)
        token = None if callbacks is None else np.int32(callbacks.token)
        return cls(
            constants=list(map(snapshot, constants)), token=token, code=Code(program, outputs), callbacks=callbacks
        )

    def operands(self, *inputs: object) -> list[Array]:
        """In the program's dtypes, for all its inputs or the first ones."""
        leaves = jax.tree.leaves((self.token, self.constants, inputs))
        return [
            leaf if jax.typeof(leaf).dtype == kind.dtype else lax.convert_element_type(leaf, kind.dtype)
            for leaf, kind in zip(leaves, self.code.program.in_avals, strict=False)
        ]

    def __call__(self, *inputs: object) -> PyTree[Array]:
        with users_code():
            return jax.tree.unflatten(self.code.outputs, jaxpr_as_fun(self.code.program)(*self.operands(*inputs)))


def _with_token(program: Program, callbacks: Callbacks) -> Program:
    """The program with a first input that says whose callbacks it calls."""

    def run(token: Array, *operands: Array) -> list[Array]:
        def rule(equation: JaxprEqn, operands: list[Array], note: None) -> tuple[list[Array], None]:
            if equation.primitive.name not in _CALLBACKS:
                return applied(equation, operands), None
            callbacks.functions.append(equation.params["callback"])
            return applied(equation, [token, *operands], callback=_Dispatch(len(callbacks.functions) - 1)), None

        return interpreted(program, operands, rule, None)[0]

    return jax.make_jaxpr(run)(np.int32(0), *shapes_of_inputs(program))


def snapshot(leaf: Any) -> AnyArray:
    """NumPy's arrays can change in place."""
    return np.array(leaf) if isinstance(leaf, np.ndarray) else leaf
