"""A place for each buffer. Two share one only if a barrier always lies between their uses."""

import bisect
import functools
from collections.abc import Collection, Sequence
from typing import NamedTuple

from scipy.cluster.hierarchy import DisjointSet

from jaxpso.cuda.expressions import Value
from jaxpso.cuda.statements import MOST_HANDED_OVER, Barrier, Block, Branch, Repeat
from jaxpso.cuda.storage import Storage

HANDED_OVER_BYTES = 8 * MOST_HANDED_OVER
MOST_SHARED = 48 * 1024 - HANDED_OVER_BYTES  # bytes. Every GPU gives a block 48 KB
_ALIGNMENT = 16


class Arena(NamedTuple):
    offsets: dict[Value, int]
    size: int


def room_for(value: Value) -> int:
    return -(-value.nbytes // _ALIGNMENT) * _ALIGNMENT


def place_buffers(kernel: Block, storage: Storage, elsewhere: Collection[Value]) -> tuple[Arena, Arena]:
    """Shared memory, and the scratch buffer that takes the largest arrays if not all fit."""
    lives = _Lives(storage)
    lives.follow(kernel, 0)
    epochs = {buffer: lives.epochs_of(buffer) for buffer in lives.spans if buffer not in elsewhere}
    buffers = sorted(epochs, key=room_for, reverse=True)

    @functools.cache
    def shared(left_out: int) -> Arena:
        return _first_fit(buffers[left_out:], epochs)

    def fits(left_out: int) -> bool:
        return shared(left_out).size <= MOST_SHARED

    left_out = 0
    if not fits(0):
        left_out = bisect.bisect_left(range(len(buffers)), True, key=fits)
    return shared(left_out), _first_fit(buffers[:left_out], epochs)


def _first_fit(buffers: Sequence[Value], epochs: dict[Value, int]) -> Arena:
    offsets: dict[Value, int] = {}
    taken: list[tuple[int, int, int]] = []
    for buffer in buffers:
        offset = 0
        room = room_for(buffer)
        own = epochs[buffer]
        for start, end, others in taken:
            if others & own and start < offset + room:
                offset = max(offset, end)
        offsets[buffer] = offset
        bisect.insort(taken, (offset, offset + room, own))
    return Arena(offsets, max((end for _, end, _ in taken), default=0))


class _Lives:
    """An epoch is all the code between which a thread can pass without meeting a barrier."""

    def __init__(self, storage: Storage) -> None:
        self.storage = storage
        self.same = DisjointSet([0])
        self.epochs: list[int] = []  # of each statement, in the order of the text
        self.spans: dict[Value, range] = {}  # of statements

    def follow(self, block: Block, epoch: int) -> int:
        for statement in block.statements:
            start = len(self.epochs)
            self.epochs.append(epoch)
            for buffer, _ in self.storage.in_memory(statement):
                self.extend(buffer)
            if isinstance(statement, Barrier):
                self.same.add(epoch := len(self.same))
            elif isinstance(statement, Branch):
                epoch, *others = [self.follow(branch, epoch) for branch in statement.branches]
                for other in others:
                    self.same.merge(epoch, other)
            elif isinstance(statement, Repeat):
                head = epoch
                epoch = self.follow(statement.condition, epoch)
                self.same.merge(head, self.follow(statement.body, epoch))
                for buffer, span in self.spans.items():
                    if span.start < start < span.stop:  # the next turn needs it again
                        self.extend(buffer)
        return epoch

    def extend(self, buffer: Value) -> None:
        now = len(self.epochs)
        self.spans[buffer] = range(self.spans[buffer].start if buffer in self.spans else now - 1, now)

    def epochs_of(self, buffer: Value) -> int:
        """As a set of bits."""
        span = self.spans[buffer]
        return sum({1 << self.same[epoch] for epoch in set(self.epochs[span.start : span.stop])})
