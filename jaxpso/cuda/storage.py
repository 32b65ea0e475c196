"""Which values take over another's buffer. Updates and loops' carries do so where they can, and else get a copy."""

import collections
from collections.abc import Iterator, Sequence

from jaxpso.cuda.expressions import Value
from jaxpso.cuda.statements import Access, Accumulate, Block, Branch, Loop, Repeat, Statement, make_copy


class Storage:
    def __init__(self, block: Block, outputs: Sequence[Value]) -> None:
        """The block's results are to end up in `outputs`."""
        self.previous: dict[Value, Value] = {}  # in the same buffer
        self.needs: dict[Statement, set[Statement]] = {}  # what must come earlier in its block
        self.in_registers: dict[Statement, frozenset[Value]] = {}  # buffers whose memory a statement leaves alone
        _Overwriting(self, block, outputs).settle()

    def in_memory(self, statement: Statement) -> Iterator[tuple[Value, Access]]:
        """Its accesses that go to a buffer, each with that."""
        for access in statement.accesses():
            buffer = self.buffer(access.value)
            if not buffer.small and buffer not in self.in_registers.get(statement, ()):
                yield buffer, access

    def buffer(self, value: Value) -> Value:
        """Known by the first value that it holds."""
        while value in self.previous:
            value = self.previous[value]
        return value


class _Overwriting:
    """One block. It may overwrite what it makes, and the `homes` of its results."""

    def __init__(self, storage: Storage, block: Block, homes: Sequence[Value]) -> None:
        self.storage = storage
        self.block = block
        self.homes = homes
        self.makers: dict[Value, Statement] = {}
        self.readers: dict[Value, list[Statement]] = collections.defaultdict(list)
        self.later: dict[Statement, list[Statement]] = collections.defaultdict(list)
        self.next: dict[Value, Value] = {}
        for statement in block.statements:
            self.enter(statement)

    def enter(self, statement: Statement) -> None:
        self.storage.needs[statement] = set()
        for value in statement.reads():
            self.readers[value].append(statement)
            if value in self.makers:
                self.order(self.makers[value], statement)
        self.makers |= dict.fromkeys(statement.makes(), statement)

    def order(self, first: Statement, second: Statement) -> None:
        self.storage.needs[second].add(first)
        self.later[first].append(second)

    def copy(self, value: Value) -> Value:
        copy, statement = make_copy(value)
        self.block.statements.append(statement)
        self.enter(statement)
        return copy

    def settle(self) -> None:
        statements = self.block.statements[::-1]  # of several that want a buffer, the last can have it
        for statement in statements:
            if isinstance(statement, Repeat):
                statement.initial = list(map(self.base_for, statement.outputs, statement.initial))
                self.storage.previous |= zip(statement.carries, statement.initial, strict=True)
            elif isinstance(statement, Loop | Accumulate) and statement.base is not None:
                statement.base = self.base_for(statement.makes()[0], statement.base)
        for statement in statements:
            if isinstance(statement, Branch):
                for output, unchanged in statement.handed_on():
                    self.overwrite(output, unchanged)
        self.bring_results_home()
        for statement in statements:
            if isinstance(statement, Repeat):
                _Overwriting(self.storage, statement.condition, statement.condition.results).settle()
                _Overwriting(self.storage, statement.body, statement.carries).settle()
            elif isinstance(statement, Branch):
                homes = [self.storage.previous.get(output, output) for output in statement.outputs]
                for branch in statement.branches:
                    _Overwriting(self.storage, branch, homes).settle()

    def base_for(self, new: Value, old: Value) -> Value:
        if not old.small and not self.overwrite(new, old):
            old = self.copy(old)
            self.order(self.makers[old], self.makers[new])
            self.next[old] = new
            self.storage.previous[new] = old
        return old

    def bring_results_home(self) -> None:
        results = self.block.results
        stray = [place for place, home in enumerate(self.homes) if not home.small and not self.arrives(place)]
        for place in stray:
            results[place] = self.copy(results[place])
        for place in stray:
            while not self.arrives(place):  # carries that swap need a second copy
                results[place] = self.copy(results[place])

    def arrives(self, place: int) -> bool:
        """Whether a result is in its home, or can be made there."""
        first = self.block.results[place]
        last = self.homes[place]
        while first in self.makers and first in self.storage.previous:
            first = self.storage.previous[first]
        if first is last:
            return True
        while last in self.next:
            last = self.next[last]
        return self.overwrite(first, last)

    def overwrite(self, new: Value, old: Value) -> bool:
        """Make `new` in the buffer of `old`, if all else that reads `old` can come first."""
        if new.small or new not in self.makers or new in self.storage.previous:
            return False
        if old in self.next or old in self.block.results or not (old in self.makers or old in self.homes):
            return False
        maker = self.makers[new]
        if maker is self.makers.get(old) or not maker.can_overwrite(new, old):
            return False
        earlier = [one for one in (*self.readers[old], self.makers.get(old)) if one is not None and one is not maker]
        if not self.after(maker).isdisjoint(earlier):
            return False
        for statement in earlier:
            self.order(statement, maker)
        self.next[old] = new
        self.storage.previous[new] = old
        return True

    def after(self, statement: Statement) -> set[Statement]:
        found = set()
        stack = list(self.later[statement])
        while stack:
            if (one := stack.pop()) not in found:
                found.add(one)
                stack += self.later[one]
        return found
