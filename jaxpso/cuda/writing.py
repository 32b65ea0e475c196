"""Statements as CUDA C++. The macros and helpers that it uses are in the `.cuh` files."""

import contextlib
from collections.abc import Callable, Iterator, Sequence

from jaxpso.cuda.combiners import for_a_team
from jaxpso.cuda.expressions import COLUMN, ROW, SELECT, TURN, Expression, Fold, Formula, Load, Value, c_type
from jaxpso.cuda.grids import WARP, Grid
from jaxpso.cuda.naming import Namer, halves_of
from jaxpso.cuda.statements import (
    Accumulate,
    Assign,
    Barrier,
    Block,
    Branch,
    Loop,
    Preload,
    Repeat,
    Statement,
    Store,
    WriteBack,
)

_BLOCKS_BARRIER = "BARRIER();"
_WARPS_BARRIER = "__syncwarp();"
_MOST_LINES_OF_A_BATCH = 480


class Writer(Namer):
    def __init__(self, array_of: Callable[[Value], str]) -> None:
        super().__init__(array_of)
        self.barrier = _BLOCKS_BARRIER

    def block(self, block: Block, targets: Sequence[Value] = ()) -> None:
        """Results in registers are then moved to those of `targets`. The others are in their place already."""
        for statement in block.statements:
            with self.in_place():  # or an expression might pass a barrier
                self.statement(statement)
        moves = []
        for target, result in zip(targets, block.results, strict=False):
            if not target.small:
                continue
            for name, new in zip(self.registers[target], self.elements(result), strict=True):
                if name != new:
                    moves.append((name, self.declare(target.dtype, new)))  # by way of a copy, since carries may swap
        for name, new in moves:
            self.line(f"{name} = {new};")

    def statement(self, statement: Statement) -> None:
        match statement:
            case Barrier():
                self.wait()
            case Assign(elements=elements):
                self.registers |= {value: list(map(self.name, own)) for value, own in elements.items()}
            case Preload():
                self.preload(statement)
            case WriteBack():
                self.write_back(statement)
            case Loop() if statement.folds():
                self.loop_in_batches(statement)
            case Loop():
                with self.over(statement.grid):
                    for store in statement.stores:
                        self.store(store, statement)
            case Accumulate():
                self.accumulate(statement)
            case Repeat():
                self.repeat(statement)
            case Branch():
                self.branch(statement)

    def wait(self) -> None:
        if self.scopes[-1].lines[-1:] != [self.barrier]:
            self.line(self.barrier)

    def preload(self, preload: Preload) -> None:
        for vector in preload.vectors:
            array = self.array_of(vector)
            element = f"{array}[lesser(lane<{WARP}>(), {vector.size - 1})]"
            self.residents[array] = self.declare(vector.dtype, element, "")
        for vector in preload.blank:
            self.residents[self.array_of(vector)] = self.declare(vector.dtype, "0", "")

    def write_back(self, write_back: WriteBack) -> None:
        for vector in write_back.vectors:
            array = self.array_of(vector)
            self.line(f"if (thread() < {vector.size}) {array}[thread()] = {self.residents[array]};")
        self.residents = {}

    @contextlib.contextmanager
    def over(self, grid: Grid) -> Iterator[None]:
        loops = [self.each_column(grid.columns, grid.lanes)]
        if grid.rows > 1:
            loops.append(self.braces(f"EACH_ROW({grid.rows}, {grid.lanes}, {{unrolled}})", ROW))
        if grid.columns > grid.lanes:  # or else a thread keeps its column, and loads only once what all rows share
            loops.reverse()
        with contextlib.ExitStack() as nested:
            for loop in loops:
                nested.enter_context(loop)
            yield

    def store(self, store: Store, loop: Loop) -> None:
        if store.kept and loop.grid.is_one_element and (own := self.resident(store.value)):
            # By every lane, and so before the loop, which only the first enters.
            is_own = f"lane<{WARP}>() == {self.sum(store.address)}"
            self.scopes[0].lines.append(f"{own} = {is_own} ? {self.name(store.element)} : {own};")
        elif store.kept:
            place = self.place(store.value, store.address)
            if change := self.change_made_by(store, loop):
                self.line(f"if ({change[0]}) {place} = {self.name(change[1])};")
            else:
                self.line(f"{place} = {self.name(store.element)};")
        self.scopes[-1].names[store.as_load] = [self.name(store.element)]

    def change_made_by(self, store: Store, loop: Loop) -> tuple[str, Expression] | None:
        """If it chooses between what is in its place already and something new: when it takes that, and what it is."""
        array = self.array_of(store.value)
        if sum(one.kept and self.array_of(one.value) == array for one in loop.stores) > 1:
            return None

        def is_in_place(one: Expression) -> bool:
            if not isinstance(one, Load) or one.value.small or one in at_hand:
                return False
            return one.index == store.address and self.array_of(one.value) == array

        at_hand: dict[Expression, Expression] = {one.as_load: one.element for one in loop.stores}
        choice = at_hand.get(store.element, store.element)
        if not isinstance(choice, Formula) or choice.template != SELECT:
            return None
        condition, chosen, otherwise = choice.operands
        if condition.varies_with & COLUMN:  # the lanes would part
            return None
        if is_in_place(otherwise):
            return self.name(condition), chosen
        if is_in_place(chosen):
            return f"!{self.name(condition)}", otherwise
        return None

    def loop_in_batches(self, loop: Loop) -> None:
        """A team takes a few rows, and then finds their totals together, which shares the shuffles among them."""
        grid = loop.grid
        sizes = f"{grid.rows}, {grid.lanes}"
        keeps_column = grid.columns <= grid.lanes
        self.lanes = grid.lanes
        with contextlib.ExitStack() as nested:
            if keeps_column:
                nested.enter_context(self.braces(f"OWN_COLUMN({grid.columns}, {grid.lanes})", COLUMN))
            nested.enter_context(self.braces(f"EACH_BATCH({sizes}, {{unrolled}})", most_lines=_MOST_LINES_OF_A_BATCH))
            totals = {fold: list(map(self.begin_totals, fold.initial)) for fold in loop.folds()}
            if keeps_column:
                rows = self.braces(f"if (lane<{grid.lanes}>() < {grid.columns}) EACH_ROW_OF_BATCH({sizes})", ROW)
                columns: contextlib.AbstractContextManager[None] = contextlib.nullcontext()
            else:
                rows = self.braces(f"EACH_ROW_OF_BATCH({sizes})", ROW)
                columns = self.each_column(grid.columns, grid.lanes)
            with rows, columns:
                self.stores_and_terms(loop, totals)
            for fold, own in totals.items():
                self.combine_rows(fold, own)
            with self.braces(f"ROW_OF_TOTAL({sizes})", ROW):
                for store in loop.stores:
                    if total := store.total_of_row:
                        self.line(
                            f"{self.place(store.value, store.address)} = {totals[total.fold][total.position]}[0];"
                        )

    def begin_totals(self, initial: Expression) -> str:
        name = self.new_name()
        self.line(f"TOTALS({c_type(initial.dtype)}, {name}, {self.name(initial)});")
        return name

    def stores_and_terms(self, loop: Loop, totals: dict[Fold, list[str]]) -> None:
        """In their order, since a later store may overwrite what a term reads."""
        waiting = dict(totals)
        for store in loop.stores:
            if (total := store.total_of_row) is None:
                self.store(store, loop)
            elif total.fold in waiting:
                self.take_terms(total.fold, [f"{name}[slot]" for name in waiting.pop(total.fold)])

    def combine_rows(self, fold: Fold, totals: Sequence[str]) -> None:
        lanes = fold.lanes
        if function := for_a_team(fold):
            self.line(f"FOR_TEAMS({lanes}, {totals[0]}, {function});")
            return
        for half in halves_of(lanes):
            with self.braces(f"EACH_PAIR({lanes}, {half})"):
                pairs = [self.new_name() for _ in totals]
                for pair, total in zip(pairs, totals, strict=True):
                    self.line(f"const auto {pair} = paired<{lanes}, {half}>({total}, slot);")
                targets = [f"{total}[slot]" for total in totals]
                self.combine(
                    fold.combiner, targets, [f"{one}.lower" for one in pairs], [f"{one}.upper" for one in pairs]
                )

    def accumulate(self, scatter: Accumulate) -> None:
        with self.over(scatter.grid), self.braces(f"EACH_TURN({scatter.turns})", TURN):
            address = self.name(scatter.address)
            update = self.name(scatter.update)
            place = f"{self.array_of(scatter.value)}[{address}]"
            with self.braces(f"if ({address} >= 0)"):
                self.combine([scatter.combiner], [place], [place], [update])

    def repeat(self, loop: Repeat) -> None:
        for initial, carry, output in zip(loop.initial, loop.carries, loop.outputs, strict=True):
            if carry.small:
                names = [self.declare(carry.dtype, element, "") for element in self.elements(initial)]
                self.registers[carry] = self.registers[output] = names
        alone = self.barrier == _BLOCKS_BARRIER and loop.suits_one_warp()
        with self.by_one_warp(loop.carries) if alone else contextlib.nullcontext():
            self.loop_depth += 1
            with self.braces("while (true)"):
                self.block(loop.condition)
                self.line(f"if (!{self.elements(loop.condition.results[0])[0]}) break;")
                self.block(loop.body, loop.carries)
            self.loop_depth -= 1

    @contextlib.contextmanager
    def by_one_warp(self, carries: Sequence[Value]) -> Iterator[None]:
        """The other warps would only repeat its scalar work. They wait, and are then handed its registers."""
        registers = [name for carry in carries if carry.small for name in self.registers[carry]]
        self.wait()
        self.barrier = _WARPS_BARRIER
        with self.braces(f"if (thread() < {WARP})"):
            yield
            for place, name in enumerate(registers):
                self.line(f"hand_over({place}, {name});")
        self.barrier = _BLOCKS_BARRIER
        self.line(self.barrier)
        for place, name in enumerate(registers):
            self.line(f"take_over({place}, {name});")

    def branch(self, choice: Branch) -> None:
        for output in choice.outputs:
            if output.small:
                self.registers[output] = [self.declare(output.dtype, "0", "") for _ in range(output.size)]
        (index,) = self.elements(choice.index)
        last = len(choice.branches) - 1
        for number, block in enumerate(choice.branches):
            head = ""
            if number > 0:
                head += "else "
            if number < last:
                head += f"if ({index} == {number})"
            with self.braces(head):
                self.block(block, choice.outputs)

    def elements(self, small: Value) -> Sequence[str]:
        if small in self.registers:
            return self.registers[small]
        return [f"{self.array_of(small)}[{place}]" for place in range(small.size)]
