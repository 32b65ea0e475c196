"""Walking and editing traced programs."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import jax
from jax import Array, ShapeDtypeStruct
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Primitive, jaxprs_in_params
from jax.interpreters import mlir
from jaxtyping import PyTree

_USERS_CODE = "jaxpso_objective"


class KernelError(ValueError):
    """Something in a program keeps it from being one kernel."""

    def __init__(self, operation: str, reason: str) -> None:
        super().__init__(operation, reason)

    def __str__(self) -> str:
        return "{} cannot go into one kernel: {}. Leave out kernel= to use XLA's program".format(*self.args)


def users_code() -> contextlib.AbstractContextManager[None]:
    """A scope for the objective and the constraints. It also names their operations in profiles."""
    return jax.named_scope(_USERS_CODE)


def avals(variables: Sequence[Any]) -> list[jax.core.ShapedArray]:
    """The shapes and dtypes of an operation's operands or outputs."""
    return [variable.aval for variable in variables]


def closure_free(
    fun: Callable[..., object], *args: object
) -> tuple[ClosedJaxpr, list[Array], PyTree[ShapeDtypeStruct]]:
    """The program of `fun(*args)`, the arrays that it closes over, which become its first inputs, and its outputs."""
    closed, outputs = jax.make_jaxpr(fun, return_shape=True)(*args)
    if not closed.consts:
        return closed, [], outputs
    run = jax.make_jaxpr(lambda constants, leaves: jax.core.eval_jaxpr(closed.jaxpr, constants, *leaves))
    return run(closed.consts, jax.tree.leaves(args)), list(closed.consts), outputs


def equations(jaxpr: Jaxpr, platform: str, users: bool = False) -> Iterator[tuple[JaxprEqn, bool]]:
    """Every operation that runs on the platform, those in loops and calls included, and whether it is the user's."""
    for equation in jaxpr.eqns:
        own = users or _USERS_CODE in str(equation.source_info.name_stack)
        yield equation, own
        for body in bodies(equation, platform):
            yield from equations(body, platform, own)


def largest_of_users(jaxpr: Jaxpr) -> int:
    """The number of elements in the largest array that the user's code makes."""
    outputs = [out for equation, own in equations(jaxpr, "cpu") if own for out in avals(equation.outvars)]
    return max((output.size for output in outputs), default=0)


def bodies(equation: JaxprEqn, platform: str) -> list[Jaxpr]:
    found = list(jaxprs_in_params(equation.params))
    for body, platforms in zip(found, equation.params.get("branches_platforms") or (), strict=False):
        if platforms is None or platform in platforms:
            return [body]
    return found


def lowered_as(name: str, fun: Callable[..., Array]) -> Callable[..., JaxprEqn]:
    """Makes an operation compute `fun(*operands, **params)` instead, with the same output.

    It is for programs that are about to be lowered: the new operation has no derivative and no batching rule.
    """
    primitive = Primitive(name)
    primitive.def_abstract_eval(lambda *operands, output, **params: output)
    rule = mlir.lower_fun(
        lambda *operands, output, **params: fun(*operands, **params).astype(output.dtype), multiple_results=False
    )
    mlir.register_lowering(primitive, rule)
    return lambda equation, **params: equation.replace(
        primitive=primitive, params=params | {"output": equation.outvars[0].aval}
    )


def edited(node: Any, edit: Callable[[JaxprEqn], JaxprEqn]) -> Any:
    """A program with `edit` applied to each operation, at any depth. What does not change stays the same object."""
    if isinstance(node, Jaxpr):
        old, new = node.eqns, [edit(_with_edited_bodies(equation, edit)) for equation in node.eqns]
        return node if _same(old, new) else node.replace(eqns=new)
    if isinstance(node, ClosedJaxpr):
        inner = edited(node.jaxpr, edit)
        return node if inner is node.jaxpr else node.replace(jaxpr=inner)
    if type(node) is tuple:
        items = tuple(edited(item, edit) for item in node)
        return node if _same(node, items) else items
    return node


def _with_edited_bodies(equation: JaxprEqn, edit: Callable[[JaxprEqn], JaxprEqn]) -> JaxprEqn:
    params = {name: edited(value, edit) for name, value in equation.params.items()}
    return equation if _same(equation.params.values(), params.values()) else equation.replace(params=params)


def _same(old: Iterable[object], new: Iterable[object]) -> bool:
    return all(one is other for one, other in zip(old, new, strict=True))
