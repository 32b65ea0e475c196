"""An order of statements that needs few barriers, and in which loops over the same grid become one."""

import collections

from jaxpso.cuda.barriers import Touches
from jaxpso.cuda.statements import Assign, Block, Loop, Statement
from jaxpso.cuda.storage import Storage


def schedule(kernel: Block, storage: Storage) -> None:
    statements = list(kernel.everything())
    blocks = kernel.all_blocks()
    needed = {value for one in statements for value in one.takes()} | {value for one in blocks for value in one.results}
    needed.update(value for one in statements if _changes_nothing(one, storage) for value in one.reads())
    for block in blocks:
        block.statements = _order(block.statements, storage)
    needed.update(kernel.reads())
    for loop in kernel.everything():
        if isinstance(loop, Loop):  # what only its own loop reads stays in a register
            loop.stores = [store._replace(kept=store.value in needed) for store in loop.stores]


def _changes_nothing(statement: Statement, storage: Storage) -> bool:
    """A copy that storage has put in the buffer of its original."""
    return isinstance(statement, Loop) and all(
        store.original is not None and storage.buffer(store.original) is storage.buffer(store.value)
        for store in statement.stores
    )


def _order(statements: list[Statement], storage: Storage) -> list[Statement]:
    """All that can be done without a barrier comes before the next one."""
    touches = {one: Touches.of(Block([one], []).everything(), storage) for one in statements}
    waiting = {one: len(storage.needs[one]) for one in statements}
    followers = collections.defaultdict(list)
    for statement in statements:
        for needed in storage.needs[statement]:
            followers[needed].append(statement)
    ready = [one for one in statements if not waiting[one]]
    pending = Touches()
    ordered: list[Statement] = []

    def joins(one: Statement) -> bool:
        last = ordered[-1] if ordered else None
        if not (isinstance(one, Loop) and isinstance(last, Loop) and one.grid == last.grid):
            return False
        return not touches[last].race_with(touches[one])

    while ready:
        idle = [one for one in ready if _changes_nothing(one, storage)]
        free = idle or [one for one in ready if not pending.race_with(touches[one])]
        if not free:  # a barrier will come here, and no loop may be joined across it
            free = ready
            pending = Touches()
            ordered.append(Statement())
        chosen = min(free, key=lambda one: (not joins(one), not isinstance(one, Assign), bool(one.blocks())))
        ready.remove(chosen)
        for follower in followers[chosen]:
            waiting[follower] -= 1
            if not waiting[follower]:
                ready.append(follower)
        if idle:
            continue
        pending |= touches[chosen]
        if joins(chosen):
            assert isinstance(chosen, Loop) and isinstance(ordered[-1], Loop)
            ordered[-1].stores += chosen.stores
            touches[ordered[-1]] |= touches[chosen]
        else:
            ordered.append(chosen)
    return [one for one in ordered if type(one) is not Statement]
