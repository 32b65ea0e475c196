"""Work that does not depend on a loop's earlier turns, such as its random numbers, is done before it, for all turns.

That pays where one warp runs the loop and the others would wait, as when particles move one by one.
"""

import dataclasses
import functools

from jaxpso.cuda.expressions import (
    COLUMN,
    INT,
    Counter,
    Expression,
    Formula,
    Index,
    Load,
    Position,
    Value,
    c_type,
    load,
    subexpressions,
)
from jaxpso.cuda.grids import Grid
from jaxpso.cuda.statements import Assign, Block, Loop, Repeat, Statement, Store

_LEAST_WORK = 8  # operations that a table must save
_MOST_BYTES = 8192  # of one loop's tables


def tabulate(kernel: Block) -> None:
    for block in kernel.all_blocks():
        statements: list[Statement] = []
        for statement in block.statements:
            if isinstance(statement, Repeat) and statement.count is not None and statement.suits_one_warp():
                statements += _Tables(statement).take_out()
            statements.append(statement)
        block.statements = statements


class _Tables:
    """Each has a row for each turn."""

    def __init__(self, loop: Repeat) -> None:
        assert loop.count is not None
        self.body = loop.body
        self.counters, self.turns = loop.count
        self.changing = {*loop.carries, *(value for one in loop.inside() for value in one.makes())}
        assignments = (one.elements for one in loop.body.statements if isinstance(one, Assign))
        self.formulas = {value: own for elements in assignments for value, own in elements.items()}
        self.fillers: list[Loop] = []
        self.room = _MOST_BYTES
        self.looked_up = functools.cache(self._looked_up)
        self.for_all_turns = functools.cache(self._for_all_turns)

    def take_out(self) -> list[Loop]:
        """Makes the loop read tables, and returns what fills them."""
        for loop in self.body.statements:
            if isinstance(loop, Loop) and loop.grid.rows == 1:
                columns = loop.grid.columns
                loop.stores = [one._replace(element=self.looked_up(one.element, columns)) for one in loop.stores]
        return self.fillers

    def _looked_up(self, expression: Expression, columns: int) -> Expression:
        if not isinstance(expression, Formula) or not expression.varies_with:
            return expression
        ahead = self.for_all_turns(expression, columns)
        if ahead is None:
            operands = tuple(self.looked_up(one, columns) for one in expression.operands)
            return Formula(expression.dtype, expression.template, operands)
        work = sum(isinstance(one, Formula) and bool(one.varies_with) for one in subexpressions([expression]))
        table = Value(expression.dtype, (self.turns, columns))
        if work < _LEAST_WORK or table.small or table.nbytes > self.room:
            return expression
        self.room -= table.nbytes
        grid = Grid.over(table.shape)
        self.fillers.append(Loop(grid, [Store(table, grid.index, ahead)]))
        turn = Index.of(Formula(INT, "i32({0})", (load(self.counters[0], Index()),)), self.turns)
        return load(table, turn * columns + Index.counting(COLUMN, columns))

    def _for_all_turns(self, expression: Expression, columns: int) -> Expression | None:
        """As an element of a table, or None if it depends on an earlier turn."""
        turn, column = divmod(Grid.over((self.turns, columns)).index, columns)
        match expression:
            case Counter(variable=variable) if variable == COLUMN:
                return column.number()
            case Load(value=value) if value in self.counters:
                return Formula(value.dtype, f"{c_type(value.dtype)}({{0}})", (turn.number(),))
            case Load(value=value, index=Index(constant=place, terms=())) if value in self.formulas:
                return self.for_all_turns(self.formulas[value][place], columns)
            case Load(value=value) if value in self.changing:
                return None
            case Load() | Position() | Formula():
                found = [self.for_all_turns(one, columns) for one in expression.parts()]
                parts = [one for one in found if one is not None]
                if len(parts) == len(found):
                    return _with_parts(expression, parts)
        return None


def _with_parts(expression: Load | Position | Formula, parts: list[Expression]) -> Expression:
    if isinstance(expression, Formula):
        return Formula(expression.dtype, expression.template, tuple(parts))
    pairs = zip(expression.index.terms, parts, strict=True)
    index = Index(expression.index.constant, tuple(dataclasses.replace(term, atom=part) for term, part in pairs))
    if isinstance(expression, Load):
        return load(expression.value, index)
    return index.number()
