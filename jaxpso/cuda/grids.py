"""How the elements of an array are dealt out to the threads of a block.

Nothing here depends on the size of the block. So a sum adds its terms in the same order in a block of any size, and a
run gives the same bits among 3 runs as among 3,000.
"""

import dataclasses
import math
from typing import Self

from jaxpso.cuda.expressions import COLUMN, ROW, Counter, Expression, Formula, Index, Shape, Value

WARP = 32
WHOLE_BLOCK = 1024  # as the lanes of a team: however many threads there are
MIDDLING_BLOCK = 4 * WARP  # the choices below are made for this many threads

# Without rows a thread must divide to find its column, and load again what all rows share.
_COST_WITHOUT_ROWS = 1.25

# Accesses with the same owner, a row's length and its lanes, give each element to the same thread.
Owner = tuple[int, int]


@dataclasses.dataclass(frozen=True)
class Grid:
    """A team of `lanes` neighbouring threads takes a row at a time, and neighbouring elements within it."""

    rows: int
    columns: int
    lanes: int

    @classmethod
    def over(cls, shape: Shape) -> Self:
        """By rows, unless that leaves many lanes of a warp idle, or many warps of a block."""
        *leading, columns = [size for size in shape if size > 1] or [1]
        rows = math.prod(leading)
        flat = cls(1, rows * columns, WHOLE_BLOCK)
        if rows == 1:
            return flat
        by_rows = cls.by_rows(rows, columns)
        idle_lanes = by_rows.turns(WARP) > _COST_WITHOUT_ROWS * flat.turns(WARP)
        idle_warps = by_rows.warps < min(flat.warps, WHOLE_BLOCK // WARP) / 4
        if idle_lanes or idle_warps:
            return flat
        return by_rows

    @classmethod
    def by_rows(cls, rows: int, columns: int) -> Self:
        return cls(rows, columns, _best_lanes(rows, columns))

    @property
    def warps(self) -> int:
        """As many as can have work."""
        if self.lanes == WHOLE_BLOCK:
            return math.ceil(self.columns / WARP)
        return math.ceil(self.rows * self.lanes / WARP)

    @property
    def is_one_element(self) -> bool:
        return self.rows == self.columns == 1

    def turns(self, threads: int) -> int:
        team = min(self.lanes, threads)
        return math.ceil(self.rows * team / threads) * math.ceil(self.columns / team)

    @property
    def row(self) -> Index:
        return Index.counting(ROW, self.rows)

    @property
    def index(self) -> Index:
        return self.row * self.columns + Index.counting(COLUMN, self.columns)

    def owner(self, address: Index) -> Owner | None:
        """None unless the address alone tells which thread makes the access."""
        if self.columns == 1:  # a load that does not vary is lifted out of the loop, and made by every thread
            return None
        rest = address + self.index * -1
        # A single row may be any row of the array, even another for each column.
        whole_rows = all(number % self.columns == 0 for number in (rest.constant, *(one.factor for one in rest.terms)))
        if rest == Index() or (self.rows == 1 and whole_rows):
            return (self.columns, self.lanes)
        return None

    def writer(self, address: Index) -> Owner | None:
        """`owner`, for a store."""
        if self.is_one_element:
            return (1, WHOLE_BLOCK)
        return self.owner(address)


def lane_stride(address: Index) -> int:
    """How far apart the elements of two neighbouring lanes mostly are, unless that depends on data."""

    def rises_by_lane(atom: Expression) -> bool:
        is_remainder = isinstance(atom, Formula) and "%" in atom.template
        return bool(atom.varies_with & COLUMN) and (isinstance(atom, Counter) or is_remainder)

    return sum(abs(term.factor) for term in address.terms if rises_by_lane(term.atom))


def is_by_lane(vector: Value, address: Index, lanes: int) -> bool:
    """Whether lane i of a warp takes element i, and no other, when teams of so many lanes share the columns."""
    return vector.size <= WARP <= lanes and address == Index.counting(COLUMN, vector.size)


def _best_lanes(rows: int, columns: int) -> int:
    """The fewest turns, and then the widest team. Eight lanes fill one 32-byte sector of global memory."""
    choices = [lanes for lanes in (32, 16, 8, 4, 2, 1) if lanes >= min(columns, 8)]
    return min(choices, key=lambda lanes: Grid(rows, columns, lanes).turns(MIDDLING_BLOCK))
