"""An objective whose values are worked out elsewhere, and told afterwards."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpso.core.arrays import clip, take
from jaxpso.core.frozen import Frozen, static
from jaxpso.xla.sums import running_total


class Told(Frozen):
    table: Any  # for each evaluation its value, any returned constraints, and 1; then at least one row of zeros
    first: Any  # the evaluation that the first row belongs to
    largest_batch: int = static()

    @classmethod
    def nothing(cls, width: int, dtype: np.dtype) -> Self:
        return cls(table=np.zeros((1, width + 1), dtype), first=np.int32(0), largest_batch=0)

    def __call__(self, mask: Array, spent: Array) -> tuple[Array, Array]:
        """The numbers of the masked rows, which follow `spent` evaluations, and which of them are known."""
        place = spent - self.first + running_total(mask.astype(jnp.int32)) - 1
        rows = take(jnp.asarray(self.table), clip(place, 0, len(self.table) - 1))
        return rows[:, :-1], mask & (rows[:, -1] > 0)

    def asked(self, points: Array, wanted: Array) -> Array:
        """The points with a last column that marks the wanted ones, in one shape for every batch."""
        marked = jnp.concatenate([points, wanted[:, None].astype(points.dtype)], axis=1)
        return jnp.pad(marked, ((0, self.largest_batch - len(points)), (0, 0)))
