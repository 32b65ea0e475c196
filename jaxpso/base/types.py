"""Names for arrays by their shapes, and for the forms that simple arguments may take."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int, UInt32

# Inside a run a point is flat, with `dim` coordinates, and a batch has a point in each of its `rows`.
Scalar: TypeAlias = Float[Array, ""]
Flag: TypeAlias = Bool[Array, ""]
Counter: TypeAlias = Int[Array, ""]
Vector: TypeAlias = Float[Array, " dim"]
Points: TypeAlias = Float[Array, "rows dim"]
Values: TypeAlias = Float[Array, " rows"]
Mask: TypeAlias = Bool[Array, " rows"]
RandomKey: TypeAlias = UInt32[Array, "2"]
# What is known before a run stays in NumPy, so that checking it compiles nothing.
AnyArray: TypeAlias = Array | np.ndarray

# As the user sees a point: an array or any pytree, in the structure of the bounds. No static type can follow that.
Point: TypeAlias = Any
# What a user may write for one: lists of numbers too.
PointLike: TypeAlias = ArrayLike | Sequence[object] | Mapping[Any, object]

Number: TypeAlias = float | Array
Count: TypeAlias = int | float | np.integer | Array  # a float such as 2e5 must be whole
Seed: TypeAlias = (
    int | np.integer | Array | np.ndarray | np.random.Generator | np.random.SeedSequence | np.random.RandomState | None
)
Objective: TypeAlias = Callable[..., ArrayLike | tuple[ArrayLike, PointLike]]
Progress: TypeAlias = Callable[[float], object]  # takes the share of the work that is done
JsonObject: TypeAlias = dict[str, Any]
