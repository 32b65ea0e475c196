"""Short vectors stay in registers during an inner loop: an element in each lane.

NVRTC cannot do that itself, since it must assume that a barrier changes any memory. A vector that the loop only reads,
such as a bound, may be kept by every warp. One that it writes may be kept if a single warp runs the loop.
"""

import collections

from jaxpso.cuda.expressions import Value
from jaxpso.cuda.grids import WARP
from jaxpso.cuda.statements import Access, Block, Preload, Repeat, Statement, WriteBack
from jaxpso.cuda.storage import Storage

_MOST_VECTORS = 12  # each takes a register in every thread


def keep_in_registers(kernel: Block, storage: Storage) -> None:
    uses = {buffer: len(accesses) for buffer, accesses in _by_buffer(list(kernel.everything()), storage).items()}
    outer_loops = [one for one in kernel.everything() if isinstance(one, Repeat)]
    nested = (one for loop in outer_loops for one in loop.inside())
    for loop in dict.fromkeys(one for one in nested if isinstance(one, Repeat)):
        if not any(isinstance(one, Repeat) for one in loop.inside()):
            _settle(loop, kernel, storage, uses)


def _by_buffer(statements: list[Statement], storage: Storage) -> dict[Value, list[Access]]:
    found = collections.defaultdict(list)
    for statement in statements:
        for buffer, access in storage.in_memory(statement):
            found[buffer].append(access)
    return found


def _settle(loop: Repeat, kernel: Block, storage: Storage, uses: dict[Value, int]) -> None:
    inside = _by_buffer(loop.inside(), storage)
    changed = [buffer for buffer, accesses in inside.items() if any(one.writes for one in accesses)]
    constant = [buffer for buffer in inside if buffer not in changed and any(one.by_lane for one in inside[buffer])]
    private = []
    if loop.suits_one_warp():
        private = [buffer for buffer in changed if _suits_registers(buffer, inside[buffer])][:_MOST_VECTORS]
    lasting = [buffer for buffer in private if len(inside[buffer]) < uses[buffer]]
    passing = [buffer for buffer in private if buffer not in lasting]
    storage.in_registers |= dict.fromkeys(loop.inside(), frozenset(private))

    block = next(one for one in kernel.all_blocks() if loop in one.statements)
    place = block.statements.index(loop)
    preload = Preload(lasting + constant[: _MOST_VECTORS - len(private)], passing)
    block.statements[place : place + 1] = preload, loop, WriteBack(lasting)


def _suits_registers(buffer: Value, accesses: list[Access]) -> bool:
    return buffer.size <= WARP and all(one.by_lane or one.by_all for one in accesses)
