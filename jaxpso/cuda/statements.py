"""The kernel as statements, which every thread of a block goes through together."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jaxpso.cuda.expressions import COLUMN, Expression, Fold, Index, Load, Total, Value, load, loads
from jaxpso.cuda.grids import WARP, WHOLE_BLOCK, Grid, Owner, is_by_lane

MOST_HANDED_OVER = 64  # registers, from a warp that has run a loop alone. `threads.cuh` has room for them


class Access(NamedTuple):
    value: Value
    writes: bool
    owner: Owner | None = None
    address: Index | None = None
    by_lane: bool = False  # see `is_by_lane`
    by_all: bool = False  # every thread has the same address, and for a store the same element


def _reading(element: Load, owner: Owner | None, lanes: int) -> Access:
    by_lane = is_by_lane(element.value, element.index, lanes)
    return Access(element.value, False, owner, element.index, by_lane, by_all=not element.varies_with)


class Count(NamedTuple):
    counters: tuple[Value, ...]  # the carries that hold the number of the turn, from 0
    turns: int


@dataclasses.dataclass(eq=False)
class Statement:
    def accesses(self) -> Iterator[Access]:
        """Its own, without those of the blocks inside it."""
        return iter(())

    def blocks(self) -> Sequence["Block"]:
        return ()

    def inside(self) -> list["Statement"]:
        """At any depth."""
        return [statement for block in self.blocks() for statement in block.everything()]

    def takes(self) -> Sequence[Value]:
        """The values that it needs whole, without loading their elements."""
        return ()

    def makes(self) -> Sequence[Value]:
        return [access.value for access in self.accesses() if access.writes]

    def reads(self) -> list[Value]:
        """At any depth."""
        found = [*self.takes(), *(access.value for access in self.accesses() if not access.writes)]
        return list(dict.fromkeys(found + [value for block in self.blocks() for value in block.reads()]))

    def can_overwrite(self, new: Value, old: Value) -> bool:
        """Whether each element of `old` that it reads is the one that the same thread then writes."""
        places = {(one.owner, one.address) for one in self.accesses() if one.value in (new, old)}
        is_read = any(access.value is old for access in self.accesses())
        return not is_read or (len(places) == 1 and None not in places.pop())


@dataclasses.dataclass(eq=False)
class Block:
    statements: list[Statement]
    results: list[Value]

    def everything(self) -> Iterator[Statement]:
        for statement in self.statements:
            yield statement
            for block in statement.blocks():
                yield from block.everything()

    def all_blocks(self) -> list["Block"]:
        """Itself, and those inside it."""
        return [self, *(block for statement in self.everything() for block in statement.blocks())]

    def grids(self) -> frozenset[Grid]:
        return frozenset(one.grid for one in self.everything() if isinstance(one, Loop | Accumulate))

    def reads(self) -> list[Value]:
        return [value for statement in self.statements for value in statement.reads()] + self.results


class Barrier(Statement):
    pass


@dataclasses.dataclass(eq=False)
class Assign(Statement):
    """Every thread computes these small values for itself."""

    elements: dict[Value, Sequence[Expression]]

    def accesses(self) -> Iterator[Access]:
        for one in loads([element for elements in self.elements.values() for element in elements]):
            yield _reading(one, None, WARP)
        yield from (Access(value, True) for value in self.elements)


@dataclasses.dataclass(eq=False)
class Preload(Statement):
    """Every lane of a warp takes its own element of these vectors into a register, for the loop that follows."""

    vectors: Sequence[Value]
    blank: Sequence[Value]  # those that only the loop uses, and that need no memory

    def accesses(self) -> Iterator[Access]:
        return (Access(vector, False) for vector in self.vectors)


@dataclasses.dataclass(eq=False)
class WriteBack(Statement):
    """After that loop, the first warp stores the vectors that it has changed."""

    vectors: Sequence[Value]

    def accesses(self) -> Iterator[Access]:
        return (Access(vector, True, (vector.size, WHOLE_BLOCK)) for vector in self.vectors)


class Store(NamedTuple):
    value: Value
    address: Index
    element: Expression
    kept: bool = True  # else only later stores of the same loop use the element

    @property
    def as_load(self) -> Load:
        return load(self.value, self.address)

    @property
    def total_of_row(self) -> Total | None:
        """The element, if a team makes one of each row."""
        if isinstance(self.element, Total) and self.element.fold.variable == COLUMN:
            return self.element
        return None

    @property
    def original(self) -> Value | None:
        """What it is a plain copy of, if anything."""
        source = self.element
        if isinstance(source, Load) and source.index == self.address and source.value.size == self.value.size:
            return source.value
        return None


@dataclasses.dataclass(eq=False)
class Loop(Statement):
    grid: Grid
    stores: list[Store]
    base: Value | None = None  # the array that an update overwrites in part

    def accesses(self) -> Iterator[Access]:
        grid = self.grid
        at_hand = {store.as_load for store in self.stores}
        parts = [part for store in self.stores for part in (store.element, store.address.number())]
        for one in loads(parts):
            if one not in at_hand:
                yield _reading(one, grid.owner(one.index), grid.lanes)
        for store in self.stores:
            if store.total_of_row:
                yield Access(store.value, True, None, store.address)
            elif store.kept:
                by_lane = is_by_lane(store.value, store.address, grid.lanes)
                yield Access(store.value, True, grid.writer(store.address), store.address, by_lane, grid.is_one_element)

    def folds(self) -> list[Fold]:
        """Those that give a total for each row."""
        return list(dict.fromkeys(total.fold for store in self.stores if (total := store.total_of_row)))

    def takes(self) -> Sequence[Value]:
        if self.base is None:
            return ()
        return (self.base,)


@dataclasses.dataclass(eq=False)
class Accumulate(Statement):
    """A scatter: each column's thread makes `turns` updates, one after another."""

    grid: Grid
    turns: int
    value: Value
    address: Expression
    update: Expression
    combiner: Expression
    base: Value

    def accesses(self) -> Iterator[Access]:
        yield from (Access(one.value, False) for one in loads([self.address, self.update]))
        yield Access(self.value, True)

    def takes(self) -> Sequence[Value]:
        return (self.base,)


@dataclasses.dataclass(eq=False)
class Repeat(Statement):
    initial: list[Value]
    carries: Sequence[Value]
    outputs: Sequence[Value]
    condition: Block
    body: Block
    count: Count | None  # if the number of turns is known

    def blocks(self) -> Sequence[Block]:
        return self.condition, self.body

    def takes(self) -> Sequence[Value]:
        return self.initial

    def makes(self) -> Sequence[Value]:
        return self.outputs

    def can_overwrite(self, new: Value, old: Value) -> bool:
        return all(old not in block.reads() for block in self.blocks())

    def suits_one_warp(self) -> bool:
        """Whether no other warp has an element of its own anywhere in the loop, as when one particle moves."""
        registers = sum(carry.size for carry in self.carries if carry.small)
        return registers <= MOST_HANDED_OVER and all(grid.warps == 1 for one in self.blocks() for grid in one.grids())


@dataclasses.dataclass(eq=False)
class Branch(Statement):
    index: Value
    outputs: Sequence[Value]
    branches: list[Block]

    def blocks(self) -> Sequence[Block]:
        return self.branches

    def takes(self) -> Sequence[Value]:
        return (self.index,)

    def makes(self) -> Sequence[Value]:
        return self.outputs

    def handed_on(self) -> Iterator[tuple[Value, Value]]:
        """Each output with a value that some branch merely copies to it."""
        for branch in self.branches:
            stores = [store for one in branch.statements if isinstance(one, Loop) for store in one.stores]
            originals = {store.value: store.original for store in stores}
            for output, result in zip(self.outputs, branch.results, strict=True):
                if (original := originals.get(result)) is not None:
                    yield output, original


def make_copy(array: Value) -> tuple[Value, Loop]:
    copy = Value(array.dtype, array.shape)
    grid = Grid.over(array.shape)
    return copy, Loop(grid, [Store(copy, grid.index, load(array, grid.index))])
