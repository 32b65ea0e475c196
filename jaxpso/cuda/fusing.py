"""Which values are stored, and the statement that makes each. All others are computed where they are read."""

import functools
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from jaxpso.cuda.counting import count_of
from jaxpso.cuda.elements import Addresses, Concatenation, Elementwise, Take, View
from jaxpso.cuda.expressions import COLUMN, TURN, Expression, Fold, Index, Total, Value, load
from jaxpso.cuda.graph import Case, Elements, Graph, Node, Reduce, Region, Scatter, Update, While
from jaxpso.cuda.grids import WARP, Grid
from jaxpso.cuda.statements import Accumulate, Assign, Block, Branch, Loop, Repeat, Statement, Store

_MOST_REPEATED_WORK = 12  # operations in a value that each reader may compute again
_DEEPEST = 40  # operations in a fused chain, which is followed by recursion
_FEW_TERMS = 8
_FEW_RESULTS = 16


class _Use(NamedTuple):
    """A statement, and the chain of views through which it reads a value."""

    path: Hashable
    region: Region | None
    depth: int


_SHARED = _Use("by several readers, or repeatedly", None, 0)
_STORED = _Use("where it must be stored", None, 0)


def fuse(graph: Graph) -> Block:
    return _Fusion(graph).block(graph.top)


def _cheap_values(graph: Graph) -> set[Value]:
    """Views, and arithmetic on nothing but indices and scalars."""
    work: dict[Value, int] = {}
    generated: set[Value] = set()
    for value, node in graph.makers.items():
        if not isinstance(node, Elements):
            continue
        from_nothing = all(one in generated or one.size == 1 for one in node.operands)
        if isinstance(node.rule, View | Concatenation):
            # A few elements of an array in memory are better fetched once, into registers.
            cheap = not value.small or node.operands[0].small
        else:
            whole = all(one.dtype.kind != "f" for one in node.operands)
            cheap = not node.operands or (from_nothing and whole and not value.small)
        own = 1 + sum(work.get(one, 1) for one in node.operands if one not in graph.scalars)
        if cheap and own <= _MOST_REPEATED_WORK:
            work[value] = own
            if from_nothing:
                generated.add(value)
    return set(work)


class _Fusion:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.cheap = _cheap_values(graph)
        self.uses: dict[Value, _Use] = {}
        self.inlined: dict[Value, Elements] = {}
        self.decide(graph.top)
        self.element = functools.cache(self._element)

    def note(self, values: Sequence[Value], use: _Use) -> None:
        for value in values:
            before = self.uses.setdefault(value, use)
            if before.path != use.path:
                if _STORED in (before, use):
                    self.uses[value] = _STORED
                else:
                    self.uses[value] = _SHARED
            elif use.depth > before.depth:
                self.uses[value] = use

    def decide(self, region: Region) -> None:
        """From the results backwards. A value is fused if that computes each of its elements about once."""
        self.note(region.results, _STORED)
        for node in filter(self.is_used, reversed(region.nodes)):
            own = _Use(node, region, 0)
            match node:
                case Elements():
                    self.decide_elements(node, own)
                case Reduce():
                    self.note(node.operands[: len(node.outputs)], own)
                    self.note(node.operands[len(node.outputs) :], _SHARED)
                case Update():
                    self.note(node.operands[:2], _STORED)  # the update may read the very array that it overwrites
                    self.note(node.operands[2:], _SHARED)
                case Scatter():
                    self.note(node.operands[:1], _STORED)
                    self.note(node.operands[1:], own)
                case While() | Case():
                    self.note(node.operands, _STORED)
                    for inner in node.branches if isinstance(node, Case) else (node.body, node.condition):
                        self.decide(inner)

    def decide_elements(self, node: Elements, own: _Use) -> None:
        (value,) = node.outputs
        use = self.uses[value]
        if use is not _STORED and (value in self.cheap or (use.region is own.region and use.depth < _DEEPEST)):
            self.inlined[value] = node
            if use is _SHARED:
                own = use
            else:
                own = use._replace(depth=use.depth + 1)
        for place, operand in enumerate(node.operands):
            in_place = isinstance(node.rule, Elementwise | Addresses) or (isinstance(node.rule, Take) and place == 1)
            if own is _SHARED or value.size > 1.25 * operand.size:
                self.note([operand], _SHARED)
            else:
                self.note([operand], own if in_place else own._replace(path=(own.path, node)))

    def is_used(self, node: Node) -> bool:
        return any(output in self.uses for output in node.outputs)

    def _element(self, value: Value, index: Index) -> Expression:
        if (node := self.inlined.get(value)) is None:
            return load(value, index)
        return node.rule.element(index, node.operands, self.element)

    def block(self, region: Region) -> Block:
        stored = [node for node in region.nodes if self.is_used(node) and node.outputs[0] not in self.inlined]
        return Block(list(map(self.statement, stored)), list(region.results))

    def statement(self, node: Node) -> Statement:
        output = node.outputs[0]
        operands = node.operands
        grid = Grid.over(output.shape)
        match node:
            case Elements(rule=rule) if output.small:
                return Assign({output: [rule.element(Index(i), operands, self.element) for i in range(output.size)]})
            case Elements(rule=rule):
                return Loop(grid, [Store(output, grid.index, rule.element(grid.index, operands, self.element))])
            case Reduce():
                return self.reduction(node)
            case Update(layout=layout):
                grid = Grid.over(layout.shape)
                address = layout.address(grid.index, operands[2:], self.element)
                return Loop(grid, [Store(output, address, load(operands[1], grid.index))], operands[0])
            case Scatter(rows=rows):
                grid = Grid.over((rows,))
                turns = operands[1].size // rows
                turn = grid.index * turns + Index.counting(TURN, turns)
                target, update = (self.element(one, turn) for one in operands[1:])
                return Accumulate(grid, turns, output, target, update, node.combiner, operands[0])
            case While():
                condition = self.block(node.condition)
                count = count_of(node, self.graph)
                return Repeat(list(operands), node.carries, node.outputs, condition, self.block(node.body), count)
        assert isinstance(node, Case)
        return Branch(operands[0], node.outputs, list(map(self.block, node.branches)))

    def reduction(self, node: Reduce) -> Statement:
        """Lanes share the terms if these are neighbours in memory, or if there are too few results to go round."""
        outputs = node.outputs
        count = node.count
        shared = count > _FEW_TERMS and (node.adjacent or outputs[0].size < _FEW_RESULTS)
        initial = tuple(self.element(one, Index()) for one in node.operands[len(outputs) :])

        def totals(result: Index, lanes: int) -> list[Total]:
            variable = COLUMN
            if not shared:
                variable = TURN
                lanes = 1
            term = result * count + Index.counting(variable, count)
            terms = tuple(self.element(one, term) for one in node.operands[: len(outputs)])
            fold = Fold(outputs[0].dtype, node.combiner, initial, terms, variable, count, lanes)
            return [Total(output.dtype, fold, position) for position, output in enumerate(outputs)]

        if outputs[0].small:  # each warp reduces for itself, which spares a barrier
            each = [totals(Index(place), WARP) for place in range(outputs[0].size)]
            return Assign({output: [one[position] for one in each] for position, output in enumerate(outputs)})
        if shared:
            grid = Grid.by_rows(outputs[0].size, count)
            place = grid.row
        else:
            grid = Grid.over(outputs[0].shape)
            place = grid.index
        stores = [Store(one, place, total) for one, total in zip(outputs, totals(place, grid.lanes), strict=True)]
        return Loop(grid, stores)
