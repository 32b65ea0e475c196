"""Expressions as lines of CUDA C++. Each gets a name, outside the loops that it does not depend on."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from jaxpso.cuda.combiners import factors_of_term, finds_first_least, for_a_team, is_sum_of_floats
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
    substitute,
)
from jaxpso.cuda.grids import WARP, is_by_lane

_COUNTERS = {ROW: "row", COLUMN: "column", TURN: "turn"}
_MOST_UNROLLED_LINES = 160


@dataclasses.dataclass
class _Scope:
    variables: int  # the counters of this loop and of those around it
    lines: list[str] = dataclasses.field(default_factory=list)
    names: dict[Expression, list[str]] = dataclasses.field(default_factory=dict)


class Namer:
    def __init__(self, array_of: Callable[[Value], str]) -> None:
        """`array_of` names the array in which a value lies, unless it is small."""
        self.array_of = array_of
        self.scopes = [_Scope(0)]
        self.serial = itertools.count()
        self.registers: dict[Value, Sequence[str]] = {}
        self.residents: dict[str, str] = {}  # arrays, and the register in which each lane has its element
        self.lanes = WARP  # of the team that shares the present columns
        self.loop_depth = 0  # of the `while` loops around what is being written

    @property
    def lines(self) -> list[str]:
        return self.scopes[0].lines

    def line(self, text: str) -> None:
        self.scopes[-1].lines.append(text)

    def new_name(self) -> str:
        return f"v{next(self.serial)}"

    def declare(self, dtype: np.dtype, text: str, qualifier: str = "const ") -> str:
        name = self.new_name()
        self.line(f"{qualifier}{c_type(dtype)} {name} = {text};")
        return name

    @contextlib.contextmanager
    def braces(self, head: str, variable: int = 0, most_lines: int = _MOST_UNROLLED_LINES) -> Iterator[None]:
        """`{unrolled}` in the head becomes the number of turns that a loop takes at once."""
        self.scopes.append(_Scope(self.scopes[-1].variables | variable))
        yield
        inner = self.scopes.pop()
        head = head.format(unrolled=self.turns_at_once(len(inner.lines), most_lines))
        self.scopes[-1].lines += [f"{head} {{".lstrip(), *(f"  {line}" for line in inner.lines), "}"]

    def turns_at_once(self, lines: int, most_lines: int) -> int:
        """A warp overlaps the loads and the arithmetic of unrolled turns. What runs only once is not worth the code."""
        if not self.loop_depth:
            return 1
        return next((turns for turns in (4, 2) if turns * lines <= most_lines), 1)

    @contextlib.contextmanager
    def in_place(self) -> Iterator[None]:
        """Nothing that is written inside moves out, or takes a name from before."""
        outer = self.scopes
        self.scopes = [_Scope(0, self.scopes[-1].lines)]
        yield
        self.scopes = outer

    def each_column(self, columns: int, lanes: int) -> contextlib.AbstractContextManager[None]:
        self.lanes = lanes
        return self.braces(f"EACH_COLUMN({columns}, {lanes}, {{unrolled}})", COLUMN)

    def place(self, value: Value, index: Index) -> str:
        """Where an element lies."""
        if is_by_lane(value, index, self.lanes) and (own := self.resident(value)):
            return own
        return f"{self.array_of(value)}[{self.sum(index)}]"

    def resident(self, value: Value) -> str | None:
        if value.small:
            return None
        return self.residents.get(self.array_of(value))

    def name(self, expression: Expression, position: int = 0) -> str:
        for scope in self.scopes:
            if expression in scope.names:
                return scope.names[expression][position]
        scopes = self.scopes
        depth = next(depth for depth, scope in enumerate(scopes) if not expression.varies_with & ~scope.variables)
        self.scopes = scopes[: depth + 1]
        names = scopes[depth].names[expression] = self.compute(expression)
        self.scopes = scopes
        return names[position]

    def compute(self, expression: Expression) -> list[str]:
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
            case Load(value=value, index=index) if not expression.varies_with and (own := self.resident(value)):
                text = f"from_lane({own}, {self.sum(index)})"
            case Load(value=value, index=index) if value not in self.registers:
                text = self.place(value, index)
            case Load(value=value, index=index):
                if not index.terms:
                    return [self.registers[value][index.constant]]
                *others, last = self.registers[value]
                chosen = self.name(index.number())
                text = "".join(f"{chosen} == {place} ? {name} : " for place, name in enumerate(others)) + last
        return [self.declare(expression.dtype, text)]

    def sum(self, index: Index) -> str:
        terms = []
        for term in index.terms:
            name = self.name(term.atom)
            terms.append(name if term.factor == 1 else f"{name} * {term.factor}")
        if index.constant or not terms:
            terms.append(str(index.constant))
        return " + ".join(terms)

    def fold(self, fold: Fold) -> list[str]:
        totals = [self.declare(one.dtype, self.name(one), "") for one in fold.initial]
        loop: contextlib.AbstractContextManager[None]
        if fold.variable == TURN:
            loop = self.braces(f"EACH_TURN({fold.count})", TURN)
        else:
            loop = self.each_column(fold.count, fold.lanes)
        with loop:
            self.take_terms(fold, totals)
        if fold.lanes > 1:
            self.combine_lanes(fold, totals)
        return totals

    def take_terms(self, fold: Fold, totals: Sequence[str]) -> None:
        if fold.count < fold.lanes:  # a lane has one term, and the idle lanes bring in the initial values
            for total, term in zip(totals, fold.terms, strict=True):
                self.line(f"{total} = {self.name(term)};")
        elif factors := factors_of_term(fold):
            self.line(f"{totals[0]} = fused({', '.join(map(self.name, factors))}, {totals[0]});")
        else:
            self.combine(fold.combiner, totals, totals, list(map(self.name, fold.terms)))

    def combine_lanes(self, fold: Fold, totals: Sequence[str]) -> None:
        """Every lane gets the very same bits, since a total may steer a branch."""
        lanes = fold.lanes
        if function := for_a_team(fold):
            self.line(f"{totals[0]} = {function}<{lanes}>({totals[0]});")
            return
        if finds_first_least(fold):
            self.line(f"take_first_least({', '.join(totals)});")
            return
        for half in halves_of(lanes):
            pairs = zip(fold.initial, totals, strict=True)
            across = [self.declare(one.dtype, f"from_across<{lanes}, {half}>({total})") for one, total in pairs]
            self.combine(fold.combiner, totals, totals, across)
        function = "agreed" if is_sum_of_floats(fold) else "from_first"
        for total in totals:
            self.line(f"{total} = {function}<{lanes}>({total});")

    def combine(
        self, combiner: Sequence[Expression], targets: Sequence[str], firsts: Sequence[str], seconds: Sequence[str]
    ) -> None:
        dtypes = [one.dtype for one in combiner]
        with self.in_place():
            copies = list(map(self.declare, dtypes, firsts))  # they may be the targets
            arguments = [Formula(dtype, name, ()) for dtype, name in zip(dtypes * 2, [*copies, *seconds], strict=True)]
            for target, new in zip(targets, substitute(combiner, arguments), strict=True):
                self.line(f"{target} = {self.name(new)};")


def halves_of(lanes: int) -> list[int]:
    """The distances between lanes that combine their totals, in order."""
    return [half for half in (16, 8, 4, 2, 1) if half < lanes]
