"""Constants and elementwise operations."""

import numpy as np
from jax.extend.mlir import ir

from jaxpso.cuda.elements import Layout, strides_of
from jaxpso.cuda.expressions import BOOL, SELECT, Value, c_type
from jaxpso.cuda.graph import Graph, Unsupported
from jaxpso.cuda.operations.registry import Operation, rule
from jaxpso.cuda.operations.shortcuts import take_shortcut
from jaxpso.cuda.operations.templates import ELEMENTWISE, template_of

_RELATIONS = {"EQ": "==", "NE": "!=", "LT": "<", "LE": "<=", "GT": ">", "GE": ">="}


def convert(graph: Graph, value: Value, dtype: np.dtype) -> Value:
    if value.dtype == dtype:
        return value
    if value in graph.scalars and value.dtype.kind != "f":
        return graph.constant(graph.scalars[value].astype(dtype), dtype, value.shape)
    saturates = value.dtype.kind == "f" and dtype.kind in "iu"
    if saturates:
        template = f"truncated<{c_type(dtype)}>({{0}})"
    else:
        template = f"{c_type(dtype)}({{0}})"
    return graph.compute(template, dtype, value.shape, value)


@rule(*ELEMENTWISE)
def _elementwise(graph: Graph, op: Operation) -> Value:
    if shorter := take_shortcut(graph, op):
        return shorter
    return graph.compute(template_of(op.name, op.operands[0].dtype), op.dtype, op.shape, *op.operands)


@rule("compare")
def _compare(graph: Graph, op: Operation) -> Value:
    relation = _RELATIONS[op.word("comparison_direction")]
    if op.word("compare_type") == "TOTALORDER":
        template = f"total_order({{0}}) {relation} total_order({{1}})"
    else:
        template = f"{{0}} {relation} {{1}}"
    return graph.compute(template, op.dtype, op.shape, *op.operands)


@rule("select")
def _select(graph: Graph, op: Operation) -> Value:
    condition, chosen, otherwise = op.operands
    if condition in graph.scalars or chosen is otherwise:
        if graph.scalars.get(condition):
            return chosen
        return otherwise
    return graph.compute(SELECT, op.dtype, op.shape, *op.operands)


@rule("convert")
def _convert(graph: Graph, op: Operation) -> Value:
    return convert(graph, op.operands[0], op.dtype)


@rule("bitcast_convert")
def _bitcast(graph: Graph, op: Operation) -> Value:
    """A wider type is a last axis of narrower ones, with the low bits first."""
    (source,) = op.operands
    (shape,) = op.shapes
    if BOOL in (source.dtype, op.dtype):
        raise Unsupported("it packs booleans into bits, and here each takes a byte")
    before = source.dtype.itemsize
    after = op.dtype.itemsize
    words = graph.compute(f"bits_as<u{8 * before}>({{0}})", np.dtype(f"u{before}"), shape, source)
    word = np.dtype(f"u{after}")
    if before > after:
        spread = graph.view(words, Layout(op.shape, (*strides_of(shape), 0)))
        place = graph.iota(op.shape, len(shape))
        words = graph.compute(f"u{8 * after}({{0}} >> {8 * after} * {{1}})", word, op.shape, spread, place)
    elif before < after:
        places = range(after // before)
        parts = [graph.view(words, Layout(op.shape, strides_of(shape)[:-1], place)) for place in places]
        joined = " | ".join(f"u64({{{place}}}) << {8 * before * place}" for place in places)
        words = graph.compute(f"u{8 * after}({joined})", word, op.shape, *parts)
    return graph.compute(f"bits_as<{c_type(op.dtype)}>({{0}})", op.dtype, op.shape, words)


@rule("reduce_precision")
def _reduce_precision(graph: Graph, op: Operation) -> Value:
    """`jax.checkpoint` uses it to keep a value as it is."""
    own = np.finfo(op.dtype)
    if op.integer("exponent_bits") < own.nexp or op.integer("mantissa_bits") < own.nmant:
        raise Unsupported("it rounds to a narrower float")
    return op.operands[0]


@rule("constant")
def _constant(graph: Graph, op: Operation) -> Value:
    elements = ir.DenseElementsAttr(op.attributes["value"])
    if 0 in op.shape:
        return graph.constant(0, op.dtype, op.shape)
    array = np.asarray(elements).view(op.dtype)
    if elements.is_splat:
        return graph.constant(array.flat[0], op.dtype, op.shape)
    return graph.table(array.reshape(op.shape).copy())


@rule("iota")
def _iota(graph: Graph, op: Operation) -> Value:
    return convert(graph, graph.iota(op.shape, op.integer("iota_dimension")), op.dtype)
