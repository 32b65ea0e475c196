"""Sines and cosines that vectorise. In the single kernel XLA calls the C library for each element."""

import functools
import math
from fractions import Fraction

import jax
import numpy as np
from jax import Array, lax
from jax.extend.core import JaxprEqn

from jaxpso.xla.jaxprs import Program, avals, edited, equations, lowered_as

_QUARTER_TURNS = {"sin": 0, "cos": 1}
_LEAST_SIZE = 16
_MOST_SITES = 24  # each one adds to the compile time
_LIMIT = 2.0**20  # larger arguments go to the C library
_HALF_PI = Fraction("1.57079632679489661923132169163975144209858469968755291048747229615")
# Chebyshev fits in s = x^2, for |x| up to pi / 4: sin x = x + x s P(s), and cos x = 1 + s Q(s).
_SINE = (
    -1 / 6,
    8.333333333330936e-3,
    -1.9841269836740532e-4,
    2.7557316093198404e-6,
    -2.5051129896450185e-8,
    1.5917988979397435e-10,
)
_COSINE = (
    -1 / 2,
    1 / 24,
    -1.3888888888887389e-3,
    2.48015872987544e-5,
    -2.755731726587808e-7,
    2.087614504941318e-9,
    -1.138254464534925e-11,
)


def _pieces_of_half_pi() -> list[float]:
    """The first two have 33 bits, so their products with a count of quarter turns are exact (Cody and Waite)."""
    first = Fraction(math.floor(_HALF_PI * 2**32), 2**32)
    second = Fraction(math.floor((_HALF_PI - first) * 2**65), 2**65)
    return [float(first), float(second), float(_HALF_PI - first - second)]


def power_series(square: Array, coefficients: tuple[float, ...]) -> Array:
    """c1 s + c2 s^2 + ..., by Horner's rule."""
    *lower, last = coefficients
    return functools.reduce(lambda total, term: (total + term) * square, reversed(lower), last * square)


def _polynomial(x: Array, quarter_turns: int) -> Array:
    """sin(x + quarter_turns pi / 2), to two units in the last place."""
    rest, turns = x, lax.round(x * (2 / math.pi), lax.RoundingMethod.TO_NEAREST_EVEN)
    for piece in _pieces_of_half_pi():
        rest = rest - turns * piece
    square = rest * rest
    sine, cosine = rest + rest * power_series(square, _SINE), 1 + power_series(square, _COSINE)
    # Beside 1.5 x 2^52 a whole number fills the lowest bits. The last picks the series, and the next the sign.
    quadrant = lax.bitcast_convert_type(turns + (1.5 * 2**52 + quarter_turns), np.int64)
    value = lax.bitcast_convert_type(lax.select(quadrant << 63 < 0, cosine, sine), np.int64)
    return lax.bitcast_convert_type(value ^ (quadrant << 62 & np.int64(-(2**63))), np.float64)


def sine(x: Array, *, quarter_turns: int) -> Array:
    """An element's value does not depend on the others, whichever branch they force."""

    def quick(x: Array) -> Array:
        value = _polynomial(x.astype(np.float64), quarter_turns).astype(x.dtype)
        return value if quarter_turns else lax.select(x == 0, x, value)  # which keeps the sign of a zero

    def mixed(x: Array) -> Array:
        return lax.select(lax.abs(x) <= _LIMIT, quick(x), lax.cos(x) if quarter_turns else lax.sin(x))

    flat = x.ravel()
    near = lax.dot(flat, flat) <= _LIMIT**2  # the one reduction that vectorises well
    with jax.enable_x64(True):
        return lax.cond(near, quick, mixed, flat).reshape(x.shape)


_as_sine = lowered_as("vector_sine", sine)


def _is_slow(equation: JaxprEqn) -> bool:
    if equation.primitive.name not in _QUARTER_TURNS or equation.params.get("accuracy") is not None:
        return False
    (output,) = avals(equation.outvars)
    return output.dtype in (np.float32, np.float64) and output.size >= _LEAST_SIZE


def _swapped(equation: JaxprEqn) -> JaxprEqn:
    return _as_sine(equation, quarter_turns=_QUARTER_TURNS[equation.primitive.name]) if _is_slow(equation) else equation


def with_vector_sines(program: Program) -> Program:
    sites = sum(_is_slow(equation) for equation, _ in equations(program, "cpu"))
    return edited(program, _swapped) if 0 < sites <= _MOST_SITES else program
