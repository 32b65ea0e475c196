"""Finding out how many turns a loop takes."""

from jaxpso.cuda.graph import Graph, While
from jaxpso.cuda.operations.templates import template_of
from jaxpso.cuda.statements import Count


def count_of(loop: While, graph: Graph) -> Count | None:
    """If a carry goes from 0 up to a constant in steps of 1, as in a `scan`."""
    compared = graph.operands_of(graph.original(loop.condition.results[0]), "{0} < {1}")
    if not compared or compared[0] not in loop.carries or compared[1] not in graph.scalars:
        return None
    counter, limit = compared
    place = loop.carries.index(counter)
    added = graph.operands_of(loop.body.results[place], template_of("add", counter.dtype))
    starts_at_0 = graph.scalars.get(graph.original(loop.operands[place])) == 0
    rises_by_1 = added[:1] == (counter,) and graph.scalars.get(added[1]) == 1
    if counter.dtype.kind == "i" and starts_at_0 and rises_by_1:
        return Count(counter, max(int(graph.scalars[limit]), 0))
    return None
