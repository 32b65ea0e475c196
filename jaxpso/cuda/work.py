"""About how many instructions one step of a kernel takes, and what XLA's program would do for the same step."""

import collections
import dataclasses
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxpso.cuda.combiners import factors_of_term
from jaxpso.cuda.expressions import TURN, Expression, Fold, Formula, Load, Value, subexpressions
from jaxpso.cuda.grids import WARP, Grid, lane_stride
from jaxpso.cuda.statements import Accumulate, Assign, Block, Loop, Repeat, Statement

_LIBRARY_CALL = re.compile(r"sine|exp|log|pow|tan|cbrt|fmod")
_DIVISION = re.compile(r"\} / \{|sqrt|quotient|remainder")
_FREE = re.compile(r"[iu]32\(\{0\}\)$|bits_as")
_SHUFFLING = 12  # instructions that combine the lanes of one warp
_GLOBAL_LOAD = 2  # with its address, which has 64 bits
_FURTHER_LINE = 4  # the cache serves one in a cycle, in which four instructions could be issued
_LINE_BYTES = 128


class Instructions(NamedTuple):
    plain: float = 0
    doubles: float = 0  # arithmetic in float64, at which most cards are slow

    def plus(self, other: "Instructions", times: float = 1) -> "Instructions":
        return Instructions(self.plain + times * other.plain, self.doubles + times * other.doubles)


class Share(NamedTuple):
    """How some instructions are dealt out to the warps."""

    grid: Grid | None  # they are for each element of this. With None, every warp repeats them
    alone: bool  # only one warp is at work


@dataclasses.dataclass
class Work:
    """Of one run. A loop whose length is not known counts for one turn, and each branch as if it were taken."""

    shares: dict[Share, Instructions] = dataclasses.field(default_factory=lambda: collections.defaultdict(Instructions))
    # XLA's program has a launch for each pass over an array, and multiplies matrices with a library.
    launches: float = 0
    waits: float = 0  # for the host, which decides whether a loop goes on
    stored_bytes: float = 0
    by_library: Instructions = Instructions()  # of all warps: what it saves of those in `shares`

    def scalars(self) -> Instructions:
        return _sum((own, 1) for share, own in self.shares.items() if share.grid is None)

    def path(self, warps: int) -> Instructions:
        """What must be issued one after another."""
        return _sum((own, share.grid.turns(warps * WARP) if share.grid else 1) for share, own in self.shares.items())

    def total(self, warps: int) -> Instructions:
        """Of all warps."""

        def times(share: Share) -> int:
            if share.grid is not None:
                return share.grid.turns(WARP)
            return 1 if share.alone else warps

        return _sum((own, times(share)) for share, own in self.shares.items())


def _sum(terms: Iterable[tuple[Instructions, float]]) -> Instructions:
    total = Instructions()
    for instructions, times in terms:
        total = total.plus(instructions, times)
    return total


def work_of_step(kernel: Block, is_far: Callable[[Value], bool]) -> Work:
    """Of a turn of the longest loop that has no known end, or else of all. What `is_far` is in global memory."""
    loops = [one for one in kernel.statements if isinstance(one, Repeat) and one.count is None]
    candidates = [(_turn_of(loop), loop.suits_one_warp()) for loop in loops] or [(kernel.statements, False)]
    works = []
    for statements, alone in candidates:
        counter = _Counter(is_far)
        counter.count(statements, 1, alone)
        works.append(counter.work)
    return max(works, key=lambda work: sum(work.total(1)))


def _turn_of(loop: Repeat) -> list[Statement]:
    return loop.condition.statements + loop.body.statements


class _Counter:
    def __init__(self, is_far: Callable[[Value], bool]) -> None:
        self.is_far = is_far
        self.work = Work()

    def count(self, statements: Sequence[Statement], times: float, alone: bool) -> None:
        self.work.launches += times  # for the scalars
        for statement in statements:
            match statement:
                case Assign(elements=elements):
                    self.count_scalars([one for own in elements.values() for one in own], times, alone)
                case Loop(grid=grid, stores=stores):
                    self.count_pass(grid, [store.element for store in stores], times, alone)
                    stored = sum(
                        store.value.dtype.itemsize for store in stores if store.kept and not store.total_of_row
                    )
                    self.work.stored_bytes += times * stored * grid.rows * grid.columns
                case Accumulate(grid=grid, turns=turns):
                    self.count_pass(grid, [statement.address, statement.update], times, alone, turns)
                case Repeat(count=count):
                    self.work.waits += times * (count is None)
                    turns = 1 if count is None else count.turns
                    self.count(_turn_of(statement), times * turns, alone or statement.suits_one_warp())
                case _:
                    for block in statement.blocks():
                        self.count(block.statements, times, alone)

    def add(self, share: Share, instructions: Instructions, times: float) -> None:
        self.work.shares[share] = self.work.shares[share].plus(instructions, times)

    def count_scalars(self, elements: Sequence[Expression], times: float, alone: bool) -> None:
        parts = list(subexpressions(elements))
        repeated = [(self.price(one), 1.0) for one in parts if not one.varies_with]
        for fold in _folds(parts):
            repeated.append((self.price_of_term(fold), math.ceil(fold.count / fold.lanes)))
            repeated.append((Instructions(_SHUFFLING), fold.lanes > 1))
            self.work.launches += times * (fold.lanes > 1)
        self.add(Share(None, alone), _sum(repeated), times)

    def count_pass(self, grid: Grid, elements: Sequence[Expression], times: float, alone: bool, turns: int = 1) -> None:
        parts = list(subexpressions(elements))
        self.add(Share(None, alone), _sum((self.price(one), 1) for one in parts if not one.varies_with), times)
        of_element: list[tuple[Instructions, float]] = [
            (self.price(one), turns) for one in parts if one.varies_with and not one.varies_with & TURN
        ]
        of_element.append((Instructions(len(elements)), turns))
        for fold in _folds(parts):
            term = self.price_of_term(fold)
            terms = fold.count if fold.variable == TURN else 1
            if fold.variable == TURN:
                of_element.append((term, terms))
            else:
                of_element.append((Instructions(_SHUFFLING / 2), 1 / math.ceil(fold.count / fold.lanes)))
            if factors := factors_of_term(fold):  # the library keeps them in registers
                loading = _sum((self.price(one), 1) for one in factors if isinstance(one, Load))
                self.work.by_library = self.work.by_library.plus(loading, times * terms * grid.turns(WARP))
        self.add(Share(grid, alone), _sum(of_element), times)
        self.work.launches += times

    def price_of_term(self, fold: Fold) -> Instructions:
        own = [one for one in subexpressions(fold.terms) if one.varies_with & fold.variable]
        if not factors_of_term(fold):
            own += subexpressions(fold.combiner)
        return _sum((self.price(one), 1) for one in own)

    def price(self, expression: Expression) -> Instructions:
        """Without its parts."""
        if isinstance(expression, Load) and not expression.value.small:
            if not self.is_far(expression.value):
                return Instructions(1)
            return Instructions(_GLOBAL_LOAD + _FURTHER_LINE * (_lines_read_by_a_warp(expression) - 1))
        if not isinstance(expression, Formula) or not expression.operands or _FREE.match(expression.template):
            return Instructions()
        count = 1
        if _LIBRARY_CALL.search(expression.template):
            count = 22
        elif _DIVISION.search(expression.template):
            count = 8
        if expression.dtype == np.float64:
            return Instructions(doubles=count)
        return Instructions(count)


def _lines_read_by_a_warp(element: Load) -> int:
    apart = max(lane_stride(element.index), 1) * element.dtype.itemsize
    return min(math.ceil(WARP * apart / _LINE_BYTES), WARP)


def _folds(parts: Sequence[Expression]) -> Iterator[Fold]:
    return (one for one in parts if isinstance(one, Fold))
