"""Statements as CUDA C++. The macros and helpers that it uses are in `prelude.cuh`."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from jaxpso.cuda.expressions import (
    COLUMN,
    ROW,
    TURN,
    Counter,
    Expression,
    Fold,
    Formula,
    Index,
    Load,
    Position,
    Total,
    Value,
    c_type,
    substituted,
)
from jaxpso.cuda.grids import Grid
from jaxpso.cuda.statements import Accumulate, Assign, Barrier, Block, Branch, Loop, Repeat, Statement

_COUNTERS = {ROW: "row", COLUMN: "column", TURN: "turn"}


@dataclasses.dataclass
class _Scope:
    variables: int  # the counters of this loop and of those around it
    lines: list[str] = dataclasses.field(default_factory=list)
    names: dict[Expression, list[str]] = dataclasses.field(default_factory=dict)


class Writer:
    def __init__(self, array_of: Callable[[Value], str]) -> None:
        """`array_of` names the array in which a value lies, unless it is in registers."""
        self.array_of, self.scopes, self.serial = array_of, [_Scope(0)], itertools.count()
        self.registers: dict[Value, Sequence[str]] = {}

    @property
    def lines(self) -> list[str]:
        return self.scopes[0].lines

    def line(self, text: str) -> None:
        self.scopes[-1].lines.append(text)

    def declared(self, dtype: np.dtype, text: str, qualifier: str = "const ") -> str:
        name = f"v{next(self.serial)}"
        self.line(f"{qualifier}{c_type(dtype)} {name} = {text};")
        return name

    @contextlib.contextmanager
    def braces(self, head: str, variable: int = 0) -> Iterator[None]:
        self.scopes.append(_Scope(self.scopes[-1].variables | variable))
        yield
        inner = self.scopes.pop()
        self.scopes[-1].lines += [f"{head} {{".lstrip(), *(f"  {line}" for line in inner.lines), "}"]

    def block(self, block: Block, targets: Sequence[Value] = ()) -> None:
        """Results in registers are then moved to those of `targets`. The others are in their place already."""
        for statement in block.statements:
            self.statement(statement)
        pairs = [(target, result) for target, result in zip(targets, block.results, strict=False) if target.small]
        moves = [
            (name, self.declared(target.dtype, new))  # by way of a copy, since carries may swap
            for target, result in pairs
            for name, new in zip(self.registers[target], self.elements(result), strict=True)
            if name != new
        ]
        for name, new in moves:
            self.line(f"{name} = {new};")

    def statement(self, statement: Statement) -> None:
        # Nothing moves out of its statement, or it might pass a barrier.
        outer, self.scopes = self.scopes, [_Scope(0, self.scopes[-1].lines)]
        match statement:
            case Barrier():
                self.line("__syncthreads();")
            case Assign(elements=elements):
                self.registers |= {value: list(map(self.name, own)) for value, own in elements.items()}
            case Loop():
                self.loop(statement)
            case Accumulate():
                self.accumulate(statement)
            case Repeat():
                self.repeat(statement)
            case Branch():
                self.branch(statement)
        self.scopes = outer

    @contextlib.contextmanager
    def over(self, grid: Grid) -> Iterator[None]:
        with contextlib.ExitStack() as loops:
            if grid.rows > 1:
                loops.enter_context(self.braces(f"EACH_ROW({grid.rows}, {grid.lanes})", ROW))
            if not grid.reducing:
                loops.enter_context(self.braces(f"EACH_COLUMN({grid.columns}, {grid.lanes})", COLUMN))
            yield

    def loop(self, loop: Loop) -> None:
        only_one = f"if (lane<{loop.grid.lanes}>() == 0) " * loop.grid.reducing
        with self.over(loop.grid):
            for store in loop.stores:
                element = self.name(store.element)
                if store.kept:
                    self.line(f"{only_one}{self.array_of(store.value)}[{self.sum(store.address)}] = {element};")
                self.scopes[-1].names[store.as_load] = [element]

    def accumulate(self, scatter: Accumulate) -> None:
        with self.over(scatter.grid), self.braces(f"EACH_TURN({scatter.turns})", TURN):
            address, update = self.name(scatter.address), self.name(scatter.update)
            place, dtype = f"{self.array_of(scatter.value)}[{address}]", scatter.value.dtype
            with self.braces(f"if ({address} >= 0)"):
                self.combine([scatter.combiner], [dtype], [place], [update])

    def repeat(self, loop: Repeat) -> None:
        for initial, carry, output in zip(loop.initial, loop.carries, loop.outputs, strict=True):
            if carry.small:
                names = [self.declared(carry.dtype, element, "") for element in self.elements(initial)]
                self.registers[carry] = self.registers[output] = names
        with self.braces("while (true)"):
            self.block(loop.condition)
            self.line(f"if (!{self.elements(loop.condition.results[0])[0]}) break;")
            self.block(loop.body, loop.carries)

    def branch(self, choice: Branch) -> None:
        for output in choice.outputs:
            if output.small:
                self.registers[output] = [self.declared(output.dtype, "0", "") for _ in range(output.size)]
        (index,), last = self.elements(choice.index), len(choice.branches) - 1
        for number, block in enumerate(choice.branches):
            with self.braces("else " * (number > 0) + f"if ({index} == {number})" * (number < last)):
                self.block(block, choice.outputs)

    def elements(self, small: Value) -> Sequence[str]:
        if small in self.registers:
            return self.registers[small]
        return [f"{self.array_of(small)}[{place}]" for place in range(small.size)]

    def name(self, expression: Expression, position: int = 0) -> str:
        """Each expression is computed once, and outside the loops that it does not depend on."""
        for scope in self.scopes:
            if expression in scope.names:
                return scope.names[expression][position]
        scopes = self.scopes
        depth = next(depth for depth, scope in enumerate(scopes) if not expression.varies_with & ~scope.variables)
        self.scopes = scopes[: depth + 1]
        names = scopes[depth].names[expression] = self.computed(expression)
        self.scopes = scopes
        return names[position]

    def computed(self, expression: Expression) -> list[str]:
        match expression:
            case Counter(variable=variable):
                return [_COUNTERS[variable]]
            case Fold():
                return self.fold(expression)
            case Total(fold=fold, position=position):
                return [self.name(fold, position)]
            case Formula(template=template, operands=()):
                return [template]
            case Formula(template=template, operands=operands):
                text = template.format(*map(self.name, operands))
            case Position(index=index):
                text = self.sum(index)
            case Load(value=value, index=index) if value not in self.registers:
                text = f"{self.array_of(value)}[{self.sum(index)}]"
            case Load(value=value, index=index):
                if not index.terms:
                    return [self.registers[value][index.constant]]
                *others, last = self.registers[value]
                chosen = self.name(index.number())
                text = "".join(f"{chosen} == {place} ? {name} : " for place, name in enumerate(others)) + last
        return [self.declared(expression.dtype, text)]

    def sum(self, index: Index) -> str:
        terms = [self.name(term.atom) + f" * {term.factor}" * (term.factor != 1) for term in index.terms]
        return " + ".join(terms + [str(index.constant)] * bool(index.constant or not terms))

    def fold(self, fold: Fold) -> list[str]:
        dtypes, lanes = [one.dtype for one in fold.initial], fold.lanes
        totals = [self.declared(one.dtype, self.name(one), "") for one in fold.initial]
        head = f"EACH_TURN({fold.count})" if fold.variable == TURN else f"EACH_COLUMN({fold.count}, {lanes})"
        with self.braces(head, fold.variable):
            self.combine(fold.combiner, dtypes, totals, list(map(self.name, fold.terms)))
        if lanes > 1:
            with self.braces(f"EACH_HALVING({lanes})"):
                pairs = zip(dtypes, totals, strict=True)
                above = [self.declared(dtype, f"from_above<{lanes}>({total}, half)") for dtype, total in pairs]
                self.combine(fold.combiner, dtypes, totals, above)
            if not fold.varies_with:  # it may steer a branch, so all lanes must have the very same bits
                for total in totals:
                    self.line(f"{total} = from_first<{lanes}>({total});")
        return totals

    def combine(
        self, combiner: Sequence[Expression], dtypes: Sequence[np.dtype], totals: Sequence[str], terms: Sequence[str]
    ) -> None:
        outer, self.scopes = self.scopes, [_Scope(0, self.scopes[-1].lines)]
        before = [self.declared(dtype, total) for dtype, total in zip(dtypes, totals, strict=True)]
        arguments = [Formula(dtype, name, ()) for dtype, name in zip([*dtypes] * 2, [*before, *terms], strict=True)]
        for total, new in zip(totals, substituted(combiner, arguments), strict=True):
            self.line(f"{total} = {self.name(new)};")
        self.scopes = outer
