"""How the elements of an array are dealt out to the threads of a block."""

import dataclasses
import math
from typing import Self

from jaxpso.cuda.expressions import COLUMN, ROW, Index, Shape

WARP = 32
THREADS = 4 * WARP  # a multiprocessor issues for four warps at once, and every warp repeats the scalar work

# Accesses with the same owner, a row's length and its lanes, give each element to the same thread.
Owner = tuple[int, int]


@dataclasses.dataclass(frozen=True)
class Grid:
    """A team of `lanes` neighbouring threads takes a row at a time, and neighbouring elements within it."""

    rows: int
    columns: int
    lanes: int
    reducing: bool = False  # the team makes one value of each row

    @classmethod
    def over(cls, shape: Shape) -> Self:
        *leading, columns = [size for size in shape if size > 1] or [1]
        rows = math.prod(leading)
        return cls(rows, columns, _best_lanes(rows, columns, THREADS) if leading else THREADS)

    @classmethod
    def reducing_rows(cls, rows: int, columns: int) -> Self:
        return cls(rows, columns, _best_lanes(rows, columns, WARP), True)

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
        return (self.columns, self.lanes) if rest == Index() or (self.rows == 1 and whole_rows) else None

    def writer(self, address: Index) -> Owner | None:
        """`owner`, for a store."""
        return None if self.reducing else (1, THREADS) if self.rows == self.columns == 1 else self.owner(address)


def _best_lanes(rows: int, columns: int, most: int) -> int:
    """The fewest turns, and then the widest team. Eight lanes fill one 32-byte sector of global memory."""
    choices = [2**power for power in range(most.bit_length()) if 2**power >= min(columns, 8)]
    return min(choices, key=lambda lanes: (math.ceil(rows * lanes / THREADS) * math.ceil(columns / lanes), -lanes))
