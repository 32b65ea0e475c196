"""Telling whether two traced programs compute the same."""

import dataclasses
import enum
import functools
import hashlib
import types
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Var

from jaxpso.base.frozen import Opaque

_PLAIN = (bool, int, float, complex, str, bytes, type(None), np.dtype, np.generic, enum.Enum)
# Their rules are new objects in every trace. They give gradients only, never a value that is reported.
_DERIVATIVE_RULES = ("custom_jvp_call", "custom_vjp_call")


@dataclasses.dataclass(frozen=True)
class Fingerprint:
    digest: str  # of the operations and the numbers in them; the same in every process
    objects: tuple[object, ...] = dataclasses.field(hash=False)  # what has no text, such as a callback


def fingerprint(*parts: object) -> Fingerprint:
    """Of programs, arrays and plain values."""
    objects: list[object] = []
    return Fingerprint(_digest(_text(parts, objects, {})), tuple(objects))


def _digest(content: str | bytes) -> str:
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()


def _text(node: Any, objects: list[object], seen: dict[int, str]) -> str:
    text = functools.partial(_text, objects=objects, seen=seen)
    if isinstance(node, _PLAIN):
        return repr(node)
    if isinstance(node, tuple | list):
        return f"({','.join(map(text, node))})"
    if isinstance(node, Jaxpr | ClosedJaxpr):
        if id(node) not in seen:
            seen[id(node)] = _digest(_program(node, text))
        return seen[id(node)]
    if isinstance(node, jax.Array) and jax.dtypes.issubdtype(node.dtype, jax.dtypes.prng_key):
        node = jax.random.key_data(node)
    if hasattr(node, "__array__") and hasattr(node, "shape") and not isinstance(node, jax.core.Tracer):
        array = np.asarray(node)
        return f"{array.dtype}{array.shape}{_digest(array.tobytes())}"
    if isinstance(node, dict):
        return text(sorted(node.items()))
    if isinstance(node, functools.partial):
        return text((node.func, node.args, node.keywords))
    if isinstance(node, types.FunctionType):
        # A `lambda` inside the objective is new each time, but it is the same if it reads the same variables.
        scope = (node.__globals__, *(node.__closure__ or ()), *(node.__defaults__ or ()), node.__kwdefaults__)
        objects.append((node.__code__, *map(_Identity, scope)))
        return node.__qualname__
    if callable(node) and dataclasses.is_dataclass(node) and not isinstance(node, type):
        return type(node).__name__ + text([getattr(node, field.name) for field in dataclasses.fields(node)])
    objects.append(Opaque(node))
    return type(node).__name__


def _program(program: Jaxpr | ClosedJaxpr, text: Callable[[object], str]) -> str:
    jaxpr, places = getattr(program, "jaxpr", program), dict[Var, int]()

    def made(variables: Sequence[Var]) -> str:
        return " ".join(f"{places.setdefault(one, len(places))}:{one.aval.str_short()}" for one in variables)

    def used(atoms: Sequence[Var | Literal]) -> str:
        return " ".join(
            one.aval.str_short() + text(one.val) if isinstance(one, Literal) else str(places[one]) for one in atoms
        )

    lines = [text(getattr(program, "consts", ())), made(jaxpr.constvars), made(jaxpr.invars)]
    for equation in jaxpr.eqns:
        name, params = equation.primitive.name, equation.params
        params = params["call_jaxpr"] if name in _DERIVATIVE_RULES else params
        lines.append(f"{name} {text(params)} {used(equation.invars)} -> {made(equation.outvars)}")
    return "\n".join([*lines, used(jaxpr.outvars)])


class _Identity:
    def __init__(self, value: object) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and self.value is other.value
