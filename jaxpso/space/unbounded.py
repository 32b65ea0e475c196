"""Open bounds. A coordinate from -1 to 1 stands for the whole line: even near a centre, and ever faster beyond.

The centre is the start, with two exceptions that have it at 0. Beside a large start, small values would be lost in
rounding. A tiny start may or may not tell the size of the answer, so it gets a *zoom*: the middle of the box has values
of its size, and a logarithmic bridge leads from those to 1.
"""

import math
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxpso.base.arrays import as_arrays, namespace
from jaxpso.base.checks import USE_FLOAT64, is_traced
from jaxpso.base.types import AnyArray, Point, Vector
from jaxpso.space.kinds import Kind, Real, clip_for_rounding

_FARTHEST = 1e9  # scales from the centre
_REACH = math.asinh(_FARTHEST)
_BEND = 1 - 1 / _REACH
_FIRST = math.asinh(1) * 2 / (1 + math.sqrt(1 + 4 * _BEND * math.asinh(1) ** 2))  # the coordinate of one scale
_TOO_FAR = 0.996  # that of about 5e7 scales
_TINY = 1e-3  # a start below this gets a zoom
_ZOOMED_START = 0.1  # in scales
_BRIDGE_BEGINS = 0.2317  # so that no round number lies on a joint
_BRIDGE_ENDS = 0.4713
_BRIDGE = math.log(_BRIDGE_ENDS / _BRIDGE_BEGINS)
_DESCENT_REACH = 500  # times a value's size, or 1
NEEDS_START = "open bounds need x0, a point to search around, and may take scale=, how far the first points lie from it"


class Unbounded(Kind):
    """Numbers of which some lack a bound on one side or both. The others keep their plain coordinates."""

    low: AnyArray  # flat
    high: AnyArray
    centre: AnyArray
    scale: AnyArray
    zoom: AnyArray | None = None  # the logarithm of the factor by which values near the centre are smaller
    starts: AnyArray | None = None  # a column for each. Unless the only start is the centre, rounding would move them
    start_coordinates: AnyArray | None = None

    @property
    def rounded(self) -> bool:
        return False

    @property
    def continuous(self) -> bool:
        return True

    @property
    def is_open(self) -> AnyArray:
        return namespace(self).isinf(self.low) | namespace(self).isinf(self.high)

    def _coordinates(self, values: AnyArray) -> AnyArray:
        xp = namespace(self, values)
        far = xp.isinf(values)
        coordinates = self._from_centre((xp.where(far, self.centre, values) - self.centre) / self.scale)
        return xp.where(self.is_open, xp.where(far, xp.sign(values), coordinates), values)

    def _from_centre(self, offsets: AnyArray) -> AnyArray:
        xp = namespace(self, offsets)
        unzoomed = offsets
        if self.zoom is not None:
            size = xp.clip(xp.abs(offsets), _BRIDGE_BEGINS * xp.exp(self.zoom), _BRIDGE_ENDS)
            unzoomed = offsets * xp.exp(-self.zoom * xp.log(_BRIDGE_ENDS / size) / (_BRIDGE - self.zoom))
        stretched = xp.clip(xp.arcsinh(unzoomed), -_REACH, _REACH)
        return xp.where(self.is_open, 2 * stretched / (1 + xp.sqrt(1 + 4 * _BEND * stretched**2)), offsets)

    def of_offsets(self, offsets: AnyArray) -> AnyArray:
        """The coordinates of open variables that lie so many scales from the first start. The others stay."""
        if self.starts is None:
            return self._from_centre(offsets)
        start = (self.starts[:, 0] - self.centre) / self.scale
        return self._from_centre(offsets + namespace(self).where(self.is_open, start, 0))

    def box(self, name: str) -> tuple[AnyArray, AnyArray]:
        return self._coordinates(self.low), self._coordinates(self.high)

    def first_range(self) -> tuple[AnyArray, AnyArray]:
        xp = namespace(self)
        if self.starts is None:
            return xp.where(self.is_open, -_FIRST, -np.inf), xp.where(self.is_open, _FIRST, np.inf)
        low, high = self.of_offsets(np.array([[-1], [1]], np.float32))
        return xp.where(self.is_open, low, -np.inf), xp.where(self.is_open, high, np.inf)

    def in_precision(self, name: str, dtype: np.dtype) -> Self:
        if is_traced(self):
            return self
        largest = float(np.finfo(dtype).max)
        if np.any(self.is_open & (np.abs(self.centre) / _FARTHEST + self.scale > largest / _FARTHEST)):
            advice = "rescale the variable"
            if dtype == np.float32:
                advice = USE_FLOAT64
            raise ValueError(
                f"with open bounds in {dtype}, the scale of {name}, by default the size of x0, must be below "
                f"{largest / _FARTHEST:.0e}: give finite bounds, or {advice}"
            )
        return jax.tree.map(lambda leaf: leaf.astype(dtype), self)

    def decode(self, coordinates: AnyArray) -> AnyArray:
        xp = namespace(self, coordinates)
        low, high, centre, scale = (
            xp.asarray(one, coordinates.dtype) for one in (self.low, self.high, self.centre, self.scale)
        )
        within = xp.where(self.is_open, xp.where(xp.abs(coordinates) <= 1, coordinates, xp.sign(coordinates)), 0)
        value = xp.where(self.is_open, centre + scale * self._offsets(within), coordinates)
        if self.starts is not None:
            value = self._with_exact_starts(value, coordinates)
        return self._reshape(np.clip(value, low, high) if xp is np else clip_for_rounding(value, low, high))

    def _offsets(self, coordinates: AnyArray) -> AnyArray:
        """From the centre, in scales."""
        xp = namespace(self, coordinates)
        offsets = xp.sinh(coordinates / (1 - _BEND * coordinates**2))
        if self.zoom is None:
            return offsets
        share = xp.log(_BRIDGE_ENDS / xp.clip(xp.abs(offsets), _BRIDGE_BEGINS, _BRIDGE_ENDS)) / _BRIDGE
        return offsets * xp.exp(xp.asarray(self.zoom, offsets.dtype) * share)

    def _with_exact_starts(self, value: AnyArray, coordinates: AnyArray) -> AnyArray:
        xp = namespace(self, coordinates)
        matches = coordinates[..., None] == xp.asarray(self.start_coordinates, value.dtype)
        start = xp.where(matches, xp.asarray(self.starts, value.dtype), -np.inf).max(-1)
        if xp is jnp:
            start += value - lax.stop_gradient(value)
        return xp.where(matches.any(-1), start, value)

    def recode(self, coordinates: AnyArray, value: AnyArray) -> AnyArray:
        xp = namespace(self, coordinates, value)
        flat = value.reshape(coordinates.shape)
        distance = xp.abs(self.decode(coordinates).reshape(flat.shape) - flat)
        rounding = np.finfo(flat.dtype).eps ** 0.6 * (xp.abs(flat) + xp.abs(self.centre))
        anew = self._coordinates(xp.clip(flat, self.low, self.high))
        if self.starts is not None:
            matches = flat[..., None] == self.starts
            anew = xp.where(matches.any(-1), xp.where(matches, self.start_coordinates, -np.inf).max(-1), anew)
        return xp.where(distance <= rounding, coordinates, anew.astype(flat.dtype))

    def encode(self, name: str, value: Point) -> AnyArray:
        with np.errstate(invalid="ignore"):
            return self._coordinates(self._start(name, value, self.low, self.high, whole_numbers=False))

    def stretch(self, coordinates: Vector) -> Vector:
        bent = _BEND * jnp.minimum(coordinates**2, 1)
        stretch = (1 + bent) / (1 - bent) ** 2
        if self.starts is not None:  # a large scale would dwarf a value near 0
            size = jnp.maximum(jnp.abs(coordinates), 1 / self.scale)
            stretch = jnp.maximum(stretch, (self.centre == 0) / (_DESCENT_REACH * size))
        return jnp.where(self.is_open, stretch, 1).astype(coordinates.dtype)

    def has_escaped(self, coordinates: AnyArray) -> AnyArray:
        xp = namespace(self, coordinates)
        return xp.any(
            xp.isinf(xp.where(coordinates > 0, self.high, self.low)) & (xp.abs(coordinates) > _TOO_FAR), axis=-1
        )


def is_open(*ends: AnyArray) -> bool:
    return any(not is_traced(end) and bool(np.isinf(np.asarray(end)).any()) for end in ends)


def around(name: str, bounded: Real, x0: object, scale: object) -> Unbounded:
    """The kind for one array of variables. The default scale is the first start's size, or 1."""
    shape = bounded.shape
    given = as_arrays(f"x0: {name}", x0)
    if not hasattr(given, "shape") or given.shape[given.ndim - len(shape) :] != shape or given.ndim > len(shape) + 1:
        raise ValueError(f"x0: {name} must have shape {shape}, or one more axis for several starts")
    starts = given.reshape(-1, math.prod(shape)) * 1.0
    if not is_traced(starts):  # as they are encoded later
        starts = np.asarray(starts, float)
    lengths = _read_scale(name, shape, scale, starts[0])
    if is_traced(starts, lengths):  # a minimum does not depend on where the search began
        starts, lengths = lax.stop_gradient((starts, lengths))
    elif not (np.isfinite(starts[0]).all() and np.isfinite(np.asarray(lengths)).all() and (lengths > 0).all()):
        raise ValueError(f"for {name}, x0 must be finite and scale above 0, not {starts[0]} and {lengths}")
    kind = Unbounded(shape=shape, low=bounded.low, high=bounded.high, centre=starts[0], scale=lengths)
    return _fit_to_starts(kind, starts, may_zoom=scale is None)


def _read_scale(name: str, shape: tuple[int, ...], scale: object, start: AnyArray) -> AnyArray:
    xp = namespace(start, scale)
    if scale is None:
        return xp.maximum(abs(start), 1)
    try:
        return xp.broadcast_to(as_arrays("scale", scale), shape).ravel() * 1.0
    except ValueError:
        raise ValueError(f"scale must be a number, or have the shape {shape} of {name}") from None


def _fit_to_starts(kind: Unbounded, starts: AnyArray, may_zoom: bool) -> Unbounded:
    xp = namespace(kind, starts)
    size = xp.abs(starts[0])
    is_tiny = kind.is_open & (size > 0) & (size < _TINY) & may_zoom
    is_large = kind.is_open & (size > 1) & (size <= 2 * kind.scale)
    if xp is np and len(starts) == 1 and not np.any(is_tiny | is_large):
        return kind
    kind = kind.replace(centre=xp.where(is_tiny | is_large, 0, kind.centre))
    if may_zoom and (xp is jnp or is_tiny.any()):
        kind = kind.replace(zoom=xp.log(xp.where(is_tiny, size / _ZOOMED_START, 1)))
    coordinates = kind._coordinates(starts)
    return kind.replace(
        starts=starts.T, start_coordinates=coordinates.T if xp is np else lax.stop_gradient(coordinates.T)
    )
