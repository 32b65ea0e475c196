"""Recognising the reductions that need, or allow, something else than shuffling and combining as they stand."""

from collections.abc import Sequence

import numpy as np

from jaxpso.cuda.expressions import BOOL, INT, SELECT, Argument, Expression, Fold, Formula
from jaxpso.cuda.operations.templates import template_of

_FOR_A_TEAM = {
    (template_of("or", BOOL), BOOL): "team_any",
    (template_of("and", BOOL), BOOL): "team_all",
    (template_of("add", INT), INT): "team_sum",
}
_MOST_DEPTH = 5

Combiner = tuple[Expression, ...]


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
    if [one.dtype for one in fold.initial] != [np.float32, INT]:
        return False
    without_nan = "((a < c) || ((a == c) && (b < d)))"
    is_plain = list(map(_spell, fold.combiner)) == [f"({without_nan} ? a : c)", f"({without_nan} ? b : d)"]
    return is_plain or fold.combiner == _first_extreme("<", fold.combiner)


def in_any_order(combiner: Combiner) -> Combiner:
    """JAX's `argmin` and `argmax` find the first of several NaNs only if they take their terms in order."""
    for relation in "<", ">":
        beats = f"((a {relation} c) || (a != a))"
        if list(map(_spell, combiner)) == [f"({beats} ? a : c)", f"(({beats} || ((a == c) && (b < d))) ? b : d)"]:
            return _first_extreme(relation, combiner)
    return combiner


def _first_extreme(relation: str, like: Combiner) -> Combiner:
    value, index, other, others_index = (Argument(like[place % 2].dtype, place) for place in range(4))
    template = "{0} != {0} ? {1} == {1} || {2} < {3} : {0} == {1} ? {2} < {3} : {0} " + relation + " {1}"
    wins = Formula(BOOL, template, (value, other, index, others_index))
    return Formula(value.dtype, SELECT, (wins, value, other)), Formula(index.dtype, SELECT, (wins, index, others_index))


def _operation_of(fold: Fold) -> str:
    """The combiner's template, if that is all of it."""
    match fold.combiner:
        case [Formula(template=template, operands=(Argument(position=0), Argument(position=1)))]:
            return template
    return ""


def _spell(expression: Expression, depth: int = 0) -> str:
    """For a value and an index, those so far are a and b, and the next c and d."""
    if isinstance(expression, Argument):
        return chr(ord("a") + expression.position)
    if not isinstance(expression, Formula) or depth > _MOST_DEPTH:
        return "..."
    return f"({expression.template.format(*(_spell(one, depth + 1) for one in expression.operands))})"
