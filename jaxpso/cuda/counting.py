"""Finding out how many turns a loop takes."""

from jaxpso.cuda.expressions import Value
from jaxpso.cuda.graph import Graph, While
from jaxpso.cuda.operations.templates import template_of
from jaxpso.cuda.statements import Count


def count_of(loop: While, graph: Graph) -> Count | None:
    """If a carry goes from 0 up to a constant in steps of 1, as in a `scan`."""
    turns = zip(loop.operands, loop.carries, loop.body.results, strict=True)
    counters = tuple(carry for first, carry, following in turns if _counts(graph, first, carry, following))
    match graph.operands_of(graph.original(loop.condition.results[0]), "{0} < {1}"):
        case (counter, limit) if counter in counters and limit in graph.scalars:
            return Count(counters, max(int(graph.scalars[limit]), 0))
    return None


def _counts(graph: Graph, first: Value, carry: Value, following: Value) -> bool:
    if carry.dtype.kind != "i" or carry.dtype.itemsize < 4 or carry.size != 1:
        return False
    added = graph.operands_of(following, template_of("add", carry.dtype))
    rises_by_1 = added[:1] == (carry,) and graph.scalars.get(added[1]) == 1
    return rises_by_1 and graph.scalars.get(graph.original(first)) == 0
