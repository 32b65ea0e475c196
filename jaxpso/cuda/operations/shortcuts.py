"""Chains of elementwise operations for which a GPU has something shorter. Only a fused product changes a result."""

import numpy as np

from jaxpso.cuda.elements import View
from jaxpso.cuda.expressions import Value
from jaxpso.cuda.graph import Elements, Graph
from jaxpso.cuda.operations.registry import Operation
from jaxpso.cuda.operations.templates import template_of

_WORD = np.dtype(np.uint32)
_FLOAT = np.dtype(np.float32)
_WITH_PRODUCT = {  # by the operation and the place of the product
    ("add", 0): "fused({0}, {1}, {2})",
    ("add", 1): "fused({0}, {1}, {2})",
    ("subtract", 0): "fused({0}, {1}, -{2})",
    ("subtract", 1): "fused(-{0}, {1}, {2})",
}


def take_shortcut(graph: Graph, op: Operation) -> Value | None:
    if op.name in ("add", "subtract") and op.dtype.kind == "f":
        return _fused_product(graph, op)
    if op.name == "multiply" and op.dtype == _FLOAT:
        return _fraction(graph, op)
    if op.name == "xor" and op.dtype == _WORD:
        return _salted_shift(graph, op)
    return None


def _operands(graph: Graph, value: Value, name: str, dtype: np.dtype) -> tuple[Value, ...]:
    return graph.operands_of(value, template_of(name, dtype))


def _fused_product(graph: Graph, op: Operation) -> Value | None:
    """a b + c with one rounding, as XLA has it. A product that is also used elsewhere stays what it is there."""
    for place in (1, 0):
        product, other = op.operands[place], op.operands[1 - place]
        factors = _operands(graph, product, "multiply", op.dtype)
        if factors and product is not other and op.is_only_user_of(place):
            return graph.compute(_WITH_PRODUCT[op.name, place], op.dtype, op.shape, *factors, other)
    return None


def _fraction(graph: Graph, op: Operation) -> Value | None:
    """float(word >> 8) / 2^24, which is how a word becomes a uniform number."""
    value, scale = op.operands
    for conversion in "f32({0})", "i32({0})":
        (value,) = graph.operands_of(value, conversion) or (value,)
    shift = _operands(graph, value, "shift_right_logical", _WORD)
    if shift and value.dtype == _WORD and graph.scalars.get(shift[1]) == 8 and graph.scalars.get(scale) == 2.0**-24:
        return graph.compute("fraction({0})", _FLOAT, op.shape, value)
    return None


def _salted_shift(graph: Graph, op: Operation) -> Value | None:
    """x ^ (x >> n) for x = a ^ salt, as in a hash. If the salt is a scalar, its own part is computed only once."""
    salted, shifted = op.operands
    shift = _operands(graph, shifted, "shift_right_logical", _WORD)
    mixed = _operands(graph, salted, "xor", _WORD)
    if not mixed or shift[:1] != (salted,) or shift[1] not in graph.scalars:
        return None
    match graph.makers.get(mixed[1]):
        case Elements(rule=View(), operands=(salt,)) if salt.size == 1:
            bits = graph.constant(graph.scalars[shift[1]], _WORD)
            own_part = graph.compute("{0} ^ shifted_right({0}, {1})", _WORD, (), salt, bits)
            return graph.compute(
                "odd_bits({0}, shifted_right({0}, {1}), {2})", _WORD, op.shape, mixed[0], bits, own_part
            )
    return None
