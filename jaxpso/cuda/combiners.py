"""Recognising the reductions for which there is something quicker than shuffling and combining."""

from collections.abc import Sequence

import numpy as np

from jaxpso.cuda.expressions import BOOL, INT, Argument, Expression, Fold, Formula
from jaxpso.cuda.operations.templates import template_of

_FOR_A_TEAM = {
    (template_of("or", BOOL), BOOL): "team_any",
    (template_of("and", BOOL), BOOL): "team_all",
    (template_of("add", INT), INT): "team_sum",
}
# Of a value and an index so far, a and b, and the next two, c and d: JAX's `argmin`, and one for values without NaN.
_IS_LESS = "((a < c) || (a != a))"
_IS_EARLIER = "((a == c) && (b < d))"
_FIRST_LEAST = (
    [f"({_IS_LESS} ? a : c)", f"(({_IS_LESS} || {_IS_EARLIER}) ? b : d)"],
    [f"(((a < c) || {_IS_EARLIER}) ? {choice})" for choice in ("a : c", "b : d")],
)
_MOST_DEPTH = 5


def for_a_team(fold: Fold) -> str | None:
    """The function that gives its total for a whole team, if a GPU has one instruction for that."""
    return _FOR_A_TEAM.get((_operation_of(fold), fold.dtype))


def is_sum_of_floats(fold: Fold) -> bool:
    return fold.dtype.kind == "f" and _operation_of(fold) == template_of("add", fold.dtype)


def factors_of_term(fold: Fold) -> Sequence[Expression]:
    """If it adds up products of floats. Otherwise none."""
    term = fold.terms[0]
    if is_sum_of_floats(fold) and isinstance(term, Formula) and term.template == template_of("multiply", fold.dtype):
        return term.operands
    return ()


def finds_first_least(fold: Fold) -> bool:
    """Of floats, with its index."""
    dtypes = [one.dtype for one in fold.initial]
    return dtypes == [np.float32, INT] and list(map(_spell, fold.combiner)) in _FIRST_LEAST


def _operation_of(fold: Fold) -> str:
    """The combiner's template, if that is all of it."""
    match fold.combiner:
        case [Formula(template=template, operands=(Argument(position=0), Argument(position=1)))]:
            return template
    return ""


def _spell(expression: Expression, depth: int = 0) -> str:
    if isinstance(expression, Argument):
        return "abcd"[expression.position]
    if not isinstance(expression, Formula) or depth > _MOST_DEPTH:
        return "..."
    return f"({expression.template.format(*(_spell(one, depth + 1) for one in expression.operands))})"
