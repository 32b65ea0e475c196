"""Walking and editing traced programs."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import jax
import jax.extend.core
from jax import Array, ShapeDtypeStruct
from jax.extend.core import Jaxpr, JaxprEqn, Primitive, jaxpr_as_fun, jaxprs_in_params
from jax.interpreters import mlir
from jaxtyping import PyTree

# A jaxpr with the values of its constants. Newer JAX has one class for both.
if TYPE_CHECKING:
    Program = Jaxpr
else:
    Program = getattr(jax.extend.core, "ClosedJaxpr", Jaxpr)

# The operations whose bodies are entered. For those that only call theirs, the parameter that holds it.
SMALL_CALL = "jaxpso_small_call"
CALLS = {"jit": "jaxpr", "remat2": "jaxpr", SMALL_CALL: "jaxpr"} | dict.fromkeys(
    ["closed_call", "custom_jvp_call", "custom_vjp_call"], "call_jaxpr"
)
WITH_BODIES = frozenset([*CALLS, "cond", "while", "scan", "custom_vmap_call"])
_USERS_CODE = "jaxpso_objective"


class KernelError(ValueError):
    """Something in a program keeps it from being one kernel."""

    def __init__(self, operation: str, reason: str) -> None:
        super().__init__(operation, reason)

    @property
    def cause(self) -> str:
        return "{} cannot go into one kernel: {}".format(*self.args)

    def __str__(self) -> str:
        return f"{self.cause}. Leave out kernel= to use XLA's program"


def users_code() -> contextlib.AbstractContextManager[None]:
    """A scope for the objective and the constraints. It also names their operations in profiles."""
    return jax.named_scope(_USERS_CODE)


def avals(variables: Sequence[Any]) -> list[jax.core.ShapedArray]:
    """The shapes and dtypes of an operation's operands or outputs."""
    return [variable.aval for variable in variables]


def open_jaxpr(program: Any) -> Jaxpr:
    if isinstance(program, Jaxpr):
        return program
    return program.jaxpr


def shapes_of_inputs(program: Program) -> list[ShapeDtypeStruct]:
    return [
        ShapeDtypeStruct(one.shape, one.dtype, weak_type=one.weak_type) for one in avals(open_jaxpr(program).invars)
    ]


def closure_free(fun: Callable[..., object], *args: object) -> tuple[Program, list[Array], PyTree[ShapeDtypeStruct]]:
    """The program of `fun(*args)`, the arrays that it closes over, which become its first inputs, and its outputs.

    A `Ref` that it reads is taken as the array that it holds now.
    """
    closed, outputs = jax.make_jaxpr(fun, return_shape=True)(*args)
    if not closed.consts:
        return closed, [], outputs
    is_ref = [isinstance(jax.typeof(one), jax.ref.AbstractRef) for one in closed.consts]
    if any(is_ref) and any(type(effect).__name__ in ("WriteEffect", "AccumEffect") for effect in closed.effects):
        raise ValueError("a function may read a jax.Ref but not write to one, since many points are evaluated at once")
    constants = [one[...] if ref else one for one, ref in zip(closed.consts, is_ref, strict=True)]

    def run(constants: list[Array], leaves: list[Array]) -> list[Array]:
        given = [jax.new_ref(one) if ref else one for one, ref in zip(constants, is_ref, strict=True)]
        return jax.core.eval_jaxpr(open_jaxpr(closed), given, *leaves)

    return jax.make_jaxpr(run)(constants, jax.tree.leaves(args)), constants, outputs


def without_high_operations(program: Program) -> Program:
    """JAX's "high" operations are objects that expand later, into code that cannot be seen before."""
    if not getattr(open_jaxpr(program), "is_high", False):
        return program
    return jax.jit(jaxpr_as_fun(program)).trace(*shapes_of_inputs(program)).lojax.jaxpr


def all_equations(program: Program) -> Iterator[JaxprEqn]:
    for equation in open_jaxpr(program).eqns:
        yield equation
        for body in jaxprs_in_params(equation.params):
            yield from all_equations(body)


def all_bodies(program: Program) -> Iterator[Program]:
    """Of its calls, branches and loops at any depth, with their constants."""
    for equation in all_equations(program):
        for value in equation.params.values():
            if isinstance(value, tuple):
                parts = value
            else:
                parts = (value,)
            yield from (part for part in parts if isinstance(part, Jaxpr | Program))


def equations(program: Program, platform: str, users: bool = False) -> Iterator[tuple[JaxprEqn, bool]]:
    """Every operation that runs on the platform, those in loops and calls included, and whether it is the user's."""
    for equation in open_jaxpr(program).eqns:
        own = users or _USERS_CODE in str(equation.source_info.name_stack)
        yield equation, own
        for body in bodies_on(equation, platform):
            yield from equations(body, platform, own)


def bodies_on(equation: JaxprEqn, platform: str) -> list[Jaxpr]:
    found = list(jaxprs_in_params(equation.params))
    for body, platforms in zip(found, equation.params.get("branches_platforms") or (), strict=False):
        if platforms is None or platform in platforms:
            return [body]
    return found


def largest_of_users(program: Program) -> int:
    """The number of elements in the largest array that the user's code makes."""
    outputs = [out for equation, own in equations(program, "cpu") if own for out in avals(equation.outvars)]
    return max((output.size for output in outputs), default=0)


def lower_as(name: str, fun: Callable[..., PyTree[Array]]) -> Callable[..., JaxprEqn]:
    """Makes an operation compute `fun(*operands, **params)` instead, with the same outputs.

    It is for programs that are about to be lowered: the new operation has no derivative and no batching rule.
    """

    def compute(*operands: Array, outputs: Sequence[jax.core.ShapedArray], **params: object) -> list[Array]:
        results = jax.tree.leaves(fun(*operands, **params))
        return [result.astype(output.dtype) for result, output in zip(results, outputs, strict=True)]

    primitive = Primitive(name)
    primitive.multiple_results = True
    primitive.def_abstract_eval(lambda *operands, outputs, **params: outputs)
    mlir.register_lowering(primitive, mlir.lower_fun(compute))
    return lambda equation, **params: equation.replace(
        primitive=primitive, params=params | {"outputs": tuple(avals(equation.outvars))}
    )


def edit_program(node: Any, edit: Callable[[JaxprEqn], JaxprEqn], everywhere: bool = False) -> Any:
    """A program with `edit` applied to each operation, also in known bodies. What does not change stays the same.

    An edit that keeps the kind of each operation is safe `everywhere`, in the bodies of unknown operations too.
    """
    if isinstance(node, Jaxpr):
        equations = [edit(_with_edited_bodies(equation, edit, everywhere)) for equation in node.eqns]
        if _same(node.eqns, equations):
            return node
        return node.replace(eqns=equations)
    if isinstance(node, Program):  # where that is a class of its own
        inner = edit_program(open_jaxpr(node), edit, everywhere)
        if inner is open_jaxpr(node):
            return node
        return type(node)(inner, node.consts)
    if isinstance(node, tuple):
        items = [edit_program(item, edit, everywhere) for item in node]
        if _same(node, items):
            return node
        return getattr(node, "_make", tuple)(items)
    return node


def _with_edited_bodies(equation: JaxprEqn, edit: Callable[[JaxprEqn], JaxprEqn], everywhere: bool) -> JaxprEqn:
    if not everywhere and equation.primitive.name not in WITH_BODIES:
        return equation
    params = {name: edit_program(value, edit, everywhere) for name, value in equation.params.items()}
    if _same(equation.params.values(), params.values()):
        return equation
    return equation.replace(params=params)


def _same(old: Iterable[object], new: Iterable[object]) -> bool:
    return all(one is other for one, other in zip(old, new, strict=True))
