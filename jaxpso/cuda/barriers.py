"""Where threads must wait for each other. No other pass decides that, so none can cause a race by its order."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import NamedTuple

from jaxpso.cuda.expressions import Value
from jaxpso.cuda.grids import Owner
from jaxpso.cuda.statements import Barrier, Block, Branch, Repeat, Statement
from jaxpso.cuda.storage import Storage


class Touch(NamedTuple):
    writes: bool
    owner: Owner | None

    def races_with(self, other: "Touch") -> bool:
        return (self.writes or other.writes) and (self.owner is None or self.owner != other.owner)


@dataclasses.dataclass
class Touches:
    """The ways in which some statements use each buffer."""

    ways: dict[Value, frozenset[Touch]] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, statements: Iterable[Statement], storage: Storage) -> "Touches":
        ways: dict[Value, frozenset[Touch]] = {}
        for statement in statements:
            for buffer, access in storage.in_memory(statement):
                ways[buffer] = ways.get(buffer, frozenset()) | {Touch(access.writes, access.owner)}
        return cls(ways)

    def __or__(self, other: "Touches") -> "Touches":
        return Touches(self.ways | {buffer: own.union(self.ways.get(buffer, ())) for buffer, own in other.ways.items()})

    def race_with(self, other: "Touches") -> bool:
        shared = self.ways.keys() & other.ways.keys()
        return any(one.races_with(two) for buffer in shared for one in self.ways[buffer] for two in other.ways[buffer])


class _Stretch(NamedTuple):
    """Code that is free of races within itself, as its neighbours see it."""

    first: Touches  # may come before any barrier in it
    last: Touches  # may come after every barrier in it
    passable: bool  # it may meet no barrier at all

    def then(self, other: "_Stretch") -> "_Stretch":
        first = self.first
        if self.passable:
            first |= other.first
        last = other.last
        if other.passable:
            last = self.last | last
        return _Stretch(first, last, self.passable & other.passable)

    def either(self, other: "_Stretch") -> "_Stretch":
        return _Stretch(self.first | other.first, self.last | other.last, self.passable | other.passable)


_NOTHING = _Stretch(Touches(), Touches(), True)
_BARRIER = _Stretch(Touches(), Touches(), False)


def synchronise(block: Block, storage: Storage, before: _Stretch = _NOTHING) -> _Stretch:
    """Puts in each barrier as late as it can come."""
    statements = block.statements
    block.statements = []
    for statement in statements:
        own = _stretch(statement, storage)
        if before.last.race_with(own.first):
            block.statements.append(Barrier())
            before = before.then(_BARRIER)
        block.statements.append(statement)
        before = before.then(own)
    return before


def _stretch(statement: Statement, storage: Storage) -> _Stretch:
    if isinstance(statement, Branch):
        return functools.reduce(_Stretch.either, [synchronise(branch, storage) for branch in statement.branches])
    if isinstance(statement, Repeat):
        test = synchronise(statement.condition, storage)
        turn = synchronise(statement.body, storage, test)
        if turn.last.race_with(turn.first):
            statement.body.statements.append(Barrier())
            turn = turn.then(_BARRIER)
        return test.either(turn.then(test))
    touches = Touches.of([statement], storage)
    return _Stretch(touches, touches, True)
