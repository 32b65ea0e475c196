"""Operations that combine many elements: reductions, products of matrices, running totals and sorts."""

import math
from collections.abc import Sequence

import numpy as np
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import stablehlo

from jaxpso.cuda.combiners import Combiner, in_any_order
from jaxpso.cuda.elements import Layout, strides_of
from jaxpso.cuda.expressions import BOOL, INT, MOST_IN_REGISTERS, SELECT, Argument, Formula, Shape, Value
from jaxpso.cuda.graph import Graph
from jaxpso.cuda.grids import MIDDLING_BLOCK
from jaxpso.cuda.operations.arithmetic import convert
from jaxpso.cuda.operations.registry import Operation, rule
from jaxpso.cuda.operations.shapes import broadcast, pad_value
from jaxpso.cuda.operations.templates import template_of

_MOST_FOR_ONE_WARP = 256  # terms; more are worth a barrier, to share them among the warps
_MOST_REPEATED = 8192  # terms of a running total that adds up each prefix anew; more are worth a few barriers


def _reduce_terms(
    graph: Graph, terms: Sequence[Value], initial: Sequence[Value], combiner: Combiner, shape: Shape, adjacent: bool
) -> Sequence[Value]:
    """The terms of one result are consecutive. As StableHLO allows, `initial` may enter more than once."""
    results = math.prod(shape)
    count = terms[0].size // max(results, 1)
    if not count:
        return [broadcast(graph, one, (), shape, ()) for one in initial]
    if count == 1:
        return [graph.elementwise(formula, shape, *initial, *terms) for formula in combiner]
    if results <= MOST_IN_REGISTERS and count > _MOST_FOR_ONE_WARP:
        parts = 2 * MOST_IN_REGISTERS
        share = math.ceil(count / parts)
        pairs = zip(terms, initial, strict=True)
        even = [
            pad_value(graph, one, (results, count), end, (results, parts * share), (0, 0), (0, 0)) for one, end in pairs
        ]
        terms = graph.reduce([*even, *initial], (results * parts,), combiner, share, True)
        count = parts
    return graph.reduce([*terms, *initial], shape, combiner, count, adjacent)


def _ends_on(shape: Shape, axes: Sequence[int]) -> bool:
    """Whether the axis along which elements are neighbours is one of these."""
    return max((axis for axis, size in enumerate(shape) if size > 1), default=None) in axes


def _others(shape: Shape, axes: Sequence[int]) -> list[int]:
    return [axis for axis in range(len(shape)) if axis not in axes]


@rule("reduce")
def _reduce(graph: Graph, op: Operation) -> Sequence[Value]:
    half = len(op.operands) // 2
    axes = sorted(op.integers("dimensions"))
    own = op.shapes[0]
    terms = [graph.view(one, Layout.transpose(own, _others(own, axes) + axes)) for one in op.operands[:half]]
    return _reduce_terms(graph, terms, op.operands[half:], in_any_order(op.formulas()), op.shape, _ends_on(own, axes))


@rule("dot_general")
def _dot(graph: Graph, op: Operation) -> Sequence[Value]:
    axes = stablehlo.DotDimensionNumbers(op.attributes["dot_dimension_numbers"])
    batches = axes.lhs_batching_dimensions, axes.rhs_batching_dimensions
    summed = axes.lhs_contracting_dimensions, axes.rhs_contracting_dimensions
    shape = (*op.shape, *(op.shapes[0][axis] for axis in summed[0]))
    larger = int(op.operands[1].size > op.operands[0].size)
    adjacent = math.prod(op.shape) < MIDDLING_BLOCK and _ends_on(op.shapes[larger], summed[larger])
    lanes_run_along = max((axis for axis, size in enumerate(shape if adjacent else op.shape) if size > 1), default=None)
    factors = []
    next_free = len(batches[0])
    for operand, own, batch, inner in zip(op.operands, op.shapes, batches, summed, strict=True):
        free = _others(own, batch + inner)
        places = dict(zip(batch, range(len(batch)), strict=True))
        places |= {axis: next_free + place for place, axis in enumerate(free)}
        places |= {axis: len(op.shape) + place for place, axis in enumerate(inner)}
        last = [axis for axis, place in places.items() if place == lanes_run_along]
        order = _others(own, last) + last
        # Neighbouring lanes should read neighbouring elements of a matrix.
        if last and (turned := graph.turned_once(operand, own, order)):
            spread = broadcast(
                graph, turned, tuple(own[axis] for axis in order), shape, [places[axis] for axis in order]
            )
        else:
            spread = broadcast(graph, operand, own, shape, [places[axis] for axis in range(len(own))])
        factors.append(convert(graph, spread, op.dtype))
        next_free += len(free)
    products = graph.compute(template_of("multiply", op.dtype), op.dtype, shape, *factors)
    add = Formula(op.dtype, template_of("add", op.dtype), (Argument(op.dtype, 0), Argument(op.dtype, 1)))
    return _reduce_terms(graph, [products], [graph.constant(0, op.dtype)], (add,), op.shape, adjacent)


@rule("reduce_window")
def _reduce_window(graph: Graph, op: Operation) -> Sequence[Value]:
    half = len(op.operands) // 2
    own = op.shapes[0]
    ones = (1,) * len(op.shape)
    arrays = op.operands[:half]
    initial = op.operands[half:]
    window = op.integers("window_dimensions")
    steps = op.integers("window_strides", ones)
    spacing = op.integers("window_dilations", ones)
    spread = op.integers("base_dilations", ones)
    edges = np.zeros((len(own), 2), int)
    if "padding" in op.attributes:
        edges[...] = np.asarray(ir.DenseElementsAttr(op.attributes["padding"]))
    low = tuple(edges[:, 0].tolist())
    wide = [axis for axis, size in enumerate(window) if size > 1]
    if steps == spacing == spread == ones and op.shape == own and len(wide) == 1:
        (axis,) = wide
        whole = window[axis] == own[axis] and np.count_nonzero(edges) == 1
        if whole and arrays[0].size * own[axis] > _MOST_REPEATED:
            return _running(graph, op, axis, 1 if low[axis] else -1)
    last_starts = (np.array(op.shape) - 1) * steps
    extents = (np.array(window) - 1) * spacing + 1
    shape = tuple((last_starts + extents).clip(0).tolist())  # of the arrays, once they are padded
    strides = strides_of(shape)
    gaps = tuple(size - 1 for size in spread)
    windows = Layout(op.shape + window, tuple(map(int.__mul__, steps + spacing, strides + strides)))
    pairs = zip(arrays, initial, strict=True)
    terms = [graph.view(pad_value(graph, array, own, filler, shape, low, gaps), windows) for array, filler in pairs]
    return _reduce_terms(graph, terms, initial, op.formulas(), op.shape, False)


def _running(graph: Graph, op: Operation, axis: int, direction: int) -> Sequence[Value]:
    """Each pass doubles the stretch that a total covers (Hillis and Steele 1986)."""
    half = len(op.operands) // 2
    shape = op.shape
    combiner = op.formulas()
    totals = op.operands[:half]
    initial = op.operands[half:]
    no_gaps = (0,) * len(shape)
    for power in range((shape[axis] - 1).bit_length()):
        low = tuple(direction * 2**power * (other == axis) for other in range(len(shape)))
        pairs = zip(totals, initial, strict=True)
        earlier = [pad_value(graph, total, shape, filler, shape, low, no_gaps) for total, filler in pairs]
        totals = [graph.elementwise(formula, shape, *earlier, *totals) for formula in combiner]
    return totals


@rule("sort")
def _sort(graph: Graph, op: Operation) -> Sequence[Value]:
    """Batcher's bitonic network, in the form whose comparisons all point one way, so that it suits any length."""
    shape = op.shape
    (precedes,) = op.formulas()
    axis = op.integer("dimension") % len(shape)
    length = shape[axis]
    stride = strides_of(shape)[axis]
    place = graph.iota(shape, axis)
    if length < 2 or 0 in shape:
        return op.operands
    merges = [2**power for power in range((length - 1).bit_length())]
    masks = []  # an element's partner in a pass is at its own place, with these bits flipped
    for half in merges:
        masks.append(2 * half - 1)
        masks += [less for less in reversed(merges) if less < half]
    table = graph.table(np.array(masks, INT))
    own = graph.addresses(Layout(shape, strides_of(shape)))

    def exchange(carries: Sequence[Value]) -> Sequence[Value]:
        turn, *arrays = carries  # the last array has the first places, which break ties
        mask = graph.view(table, Layout((), (), 0, ((1, len(masks) - 1),)), [turn])
        away = graph.compute(f"({{0}} ^ {{1}}) < {length} ? ({{0}} ^ {{1}}) - {{0}} : 0", INT, shape, place, mask)
        partner = graph.compute(f"{{0}} + {{1}} * {stride}", INT, shape, own, away)
        pairs = [(array, graph.take(array, partner, shape)) for array in arrays]
        ahead = graph.elementwise(precedes, shape, *(one for pair in pairs[:-1] for one in pair))
        behind = graph.elementwise(precedes, shape, *(one for pair in pairs[:-1] for one in reversed(pair)))
        stays = "({0} != {1} ? {0} : {2} < {3}) == ({4} > 0)"
        keeps = graph.compute(stays, BOOL, shape, ahead, behind, *pairs[-1], away)
        exchanged = [graph.compute(SELECT, pair[0].dtype, shape, keeps, *pair) for pair in pairs]
        return graph.compute(template_of("add", INT), INT, (), turn, graph.constant(1, INT)), *exchanged

    def unfinished(carries: Sequence[Value]) -> Value:
        return graph.compute("{0} < {1}", BOOL, (), carries[0], graph.constant(len(masks), INT))

    return graph.loop([graph.constant(0, INT), *op.operands, place], unfinished, exchange)[1:-1]
