"""Running a traced program again with a rule of our own for each operation, inside calls, branches and loops too."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from jax import Array, lax
from jax.extend.core import JaxprEqn, Literal, Var
from jax.typing import ArrayLike

from jaxpso.xla.jaxprs import CALLS, Program, avals, opened

Note = TypeVar("Note")
# From an operation, its operands and the note so far, to its outputs and the new note.
Rule = Callable[[JaxprEqn, list[Array], Note], tuple[list[Array], Note]]


def applied(equation: JaxprEqn, operands: Sequence[ArrayLike], **changes: object) -> list[Array]:
    """The operation as it stands, or with other parameters."""
    primitive = equation.primitive
    outputs = primitive.bind(*operands, **primitive.get_bind_params(equation.params | changes))
    return list(outputs) if primitive.multiple_results else [outputs]


def interpreted(program: Program, operands: Sequence[Array], rule: Rule[Note], note: Note) -> tuple[list[Array], Note]:
    """The program's outputs, and the last note: a pytree of arrays that is handed from operation to operation.

    Calls are inlined, and so lose their derivative rules. An operation with any other kind of body goes to the rule.
    """
    jaxpr = opened(program)
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*getattr(program, "consts", ()), *operands], strict=True))

    def read(atoms: Sequence[Var | Literal]) -> list[Array]:
        return [atom.val if isinstance(atom, Literal) else values[atom] for atom in atoms]

    for equation in jaxpr.eqns:
        with equation.ctx.manager:
            outputs, note = _through(equation, read(equation.invars), rule, note)
        values.update(zip(equation.outvars, outputs, strict=True))
    return read(jaxpr.outvars), note


def _through(equation: JaxprEqn, operands: list[Array], rule: Rule[Note], note: Note) -> tuple[list[Array], Note]:
    name, params = equation.primitive.name, equation.params
    if name in CALLS:
        return interpreted(params[CALLS[name]], operands, rule, note)
    if name == "cond" and not params.get("branches_platforms"):
        branches = [functools.partial(interpreted, branch, operands[1:], rule) for branch in params["branches"]]
        return lax.switch(operands[0], branches, note)
    if name == "while" and not avals(opened(params["cond_jaxpr"]).outvars)[0].shape:  # under vmap it has one for each
        return _while(params, operands, rule, note)
    if name == "scan" and len(equation.outvars) == len(opened(params["jaxpr"]).outvars):
        return _scan(equation, operands, rule, note)
    return rule(equation, operands, note)


def _while(params: dict[str, Any], operands: list[Array], rule: Rule[Note], note: Note) -> tuple[list[Array], Note]:
    first, second = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
    return lax.while_loop(
        lambda now: interpreted(params["cond_jaxpr"], [*operands[:first], *now[0]], rule, now[1])[0][0],
        lambda now: interpreted(params["body_jaxpr"], [*operands[first:second], *now[0]], rule, now[1]),
        (operands[second:], note),
    )


def _scan(equation: JaxprEqn, operands: list[Array], rule: Rule[Note], note: Note) -> tuple[list[Array], Note]:
    """Releases of JAX list the carries in different ways. In all, what is stacked has one more axis outside."""
    body, options = equation.params["jaxpr"], {name: equation.params[name] for name in ("length", "reverse", "unroll")}

    def unstacked(outside: Sequence[object], inside: Sequence[object]) -> int:
        return sum(one.ndim == other.ndim for one, other in zip(avals(outside), avals(inside), strict=True))

    fixed, carries = unstacked(equation.invars, opened(body).invars), unstacked(equation.outvars, opened(body).outvars)

    def turn(now: tuple[list[Array], Note], slices: list[Array]) -> tuple[tuple[list[Array], Note], list[Array]]:
        outputs, note = interpreted(body, [*operands[: fixed - carries], *now[0], *slices], rule, now[1])
        return (outputs[:carries], note), outputs[carries:]

    (last, note), stacked = lax.scan(turn, (operands[fixed - carries : fixed], note), operands[fixed:], **options)
    return [*last, *stacked], note
