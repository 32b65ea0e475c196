"""Open bounds. A coordinate from -1 to 1 stands for the whole line: even near the start, and ever faster beyond."""

import math
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxpso.base.arrays import as_arrays, namespace
from jaxpso.base.checks import is_traced
from jaxpso.base.types import AnyArray, Point, Vector
from jaxpso.space.kinds import Kind, Real, clipped_for_rounding

_REACH = math.asinh(1e9)  # scales from the start
_BEND = 1 - 1 / _REACH
_FIRST = math.asinh(1) * 2 / (1 + math.sqrt(1 + 4 * _BEND * math.asinh(1) ** 2))  # the coordinate of one scale
_TOO_FAR = 0.996  # that of about 5e7 scales
NEEDS_START = "open bounds need x0, a point to search around, and may take scale=, how far the first points lie from it"


class Unbounded(Kind):
    """Numbers of which some lack a bound on one side or both. The others keep their plain coordinates."""

    low: AnyArray  # flat
    high: AnyArray
    centre: AnyArray
    scale: AnyArray

    @property
    def rounded(self) -> bool:
        return False

    @property
    def continuous(self) -> bool:
        return True

    @property
    def _open(self) -> AnyArray:
        return namespace(self).isinf(self.low) | namespace(self).isinf(self.high)

    def _coordinates(self, values: AnyArray) -> AnyArray:
        xp = namespace(self, values)
        far = xp.isinf(values)
        stretched = xp.clip(
            xp.arcsinh((xp.where(far, self.centre, values) - self.centre) / self.scale), -_REACH, _REACH
        )
        coordinates = 2 * stretched / (1 + xp.sqrt(1 + 4 * _BEND * stretched**2))
        return xp.where(self._open, xp.where(far, xp.sign(values), coordinates), values)

    def box(self, name: str) -> tuple[AnyArray, AnyArray]:
        return self._coordinates(self.low), self._coordinates(self.high)

    def first_range(self) -> tuple[AnyArray, AnyArray]:
        return namespace(self).where(self._open, -_FIRST, -np.inf), namespace(self).where(self._open, _FIRST, np.inf)

    def in_precision(self, name: str, dtype: np.dtype) -> Self:
        return self if is_traced(self) else jax.tree.map(lambda leaf: leaf.astype(dtype), self)

    def decoded(self, coordinates: AnyArray) -> AnyArray:
        xp = namespace(self, coordinates)
        low, high, centre, scale = (
            xp.asarray(one, coordinates.dtype) for one in (self.low, self.high, self.centre, self.scale)
        )
        within = xp.where(self._open, xp.where(xp.abs(coordinates) <= 1, coordinates, xp.sign(coordinates)), 0)
        value = xp.where(self._open, centre + scale * xp.sinh(within / (1 - _BEND * within**2)), coordinates)
        return self._shaped(np.clip(value, low, high) if xp is np else clipped_for_rounding(value, low, high))

    def encoded(self, name: str, value: Point) -> AnyArray:
        with np.errstate(invalid="ignore"):
            return self._coordinates(self._start(name, value, self.low, self.high, whole_numbers=False))

    def stretch(self, coordinates: Vector) -> Vector:
        bent = _BEND * jnp.minimum(coordinates**2, 1)
        return jnp.where(self._open, (1 + bent) / (1 - bent) ** 2, 1)

    def escaped(self, coordinates: AnyArray) -> AnyArray:
        xp = namespace(self, coordinates)
        return xp.any(
            xp.isinf(xp.where(coordinates > 0, self.high, self.low)) & (xp.abs(coordinates) > _TOO_FAR), axis=-1
        )


def is_open(*ends: AnyArray) -> bool:
    return any(not is_traced(end) and bool(np.isinf(end).any()) for end in ends)


def around(name: str, bounded: Real, x0: object, scale: object) -> Unbounded:
    """The kind for one array of variables. The centre is the first start, and the default scale its size, or 1."""
    shape, start = bounded.shape, as_arrays(f"x0: {name}", x0)
    if not hasattr(start, "shape") or start.shape[start.ndim - len(shape) :] != shape or start.ndim > len(shape) + 1:
        raise ValueError(f"x0: {name} must have shape {shape}, or one more axis for several starts")
    centre = start.reshape(-1, math.prod(shape))[0] * 1.0
    xp = namespace(centre, scale)
    try:
        lengths = (
            xp.maximum(abs(centre), 1)
            if scale is None
            else xp.broadcast_to(as_arrays("scale", scale), shape).ravel() * 1.0
        )
    except ValueError:
        raise ValueError(f"scale must be a number, or have the shape {shape} of {name}") from None
    if xp is np and not (np.isfinite(centre).all() and np.isfinite(lengths).all() and (lengths > 0).all()):
        raise ValueError(f"for {name}, x0 must be finite and scale above 0, not {centre} and {lengths}")
    if xp is jnp:  # a minimum does not depend on where the search began
        centre, lengths = lax.stop_gradient((centre, lengths))
    return Unbounded(shape=shape, low=bounded.low, high=bounded.high, centre=centre, scale=lengths)
