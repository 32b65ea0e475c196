"""Sines and cosines that vectorise. In the single kernel XLA calls the C library for each element."""

import functools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from jax import Array, lax
from jax.extend.core import JaxprEqn

from jaxpso.xla.jaxprs import Program, avals, edit_program, equations, lower_as
from jaxpso.xla.own_loops import reduce_in_own_loop
from jaxpso.xla.reuse import apart

_QUARTER_TURNS = {"sin": 0, "cos": 1}
_LEAST_SIZE = 16
_LONG_LOOP = 64
_MOST_TERMS = 16  # of a sum that LLVM unrolls
_MOST_SITES = 24  # each one adds to the compile time
_HALF_PI = Fraction("1.57079632679489661923132169163975144209858469968755291048747229615")


def split_half_pi(bits: int, count: int, rounded: Callable[[Fraction], int] = round) -> tuple[float, ...]:
    """All pieces but the last have so few bits that their products with a count of turns are exact (Cody and Waite)."""
    pieces = []
    rest = _HALF_PI
    for _ in range(count - 1):
        unit = Fraction(2) ** (math.frexp(rest)[1] - bits)
        pieces.append(rounded(rest / unit) * unit)
        rest -= pieces[-1]
    return tuple(map(float, [*pieces, rest]))


class _Recipe(NamedTuple):
    """The series are Chebyshev fits in s = x^2, for |x| up to pi / 4: sin x = x + x s P(s), and cos x = 1 + s Q(s)."""

    integer: type[np.signedinteger]  # as wide as the float
    limit: float  # larger arguments go to the C library
    half_pi: tuple[float, ...]
    sine: tuple[float, ...]
    cosine: tuple[float, ...]


RECIPES = {
    "float32": _Recipe(
        np.int32,
        limit=6400.0,
        half_pi=split_half_pi(bits=12, count=4),
        sine=(-0.1666666463773111, 8.332743502510719e-3, -1.9586862824714544e-4),
        cosine=(-1 / 2, 0.04166665044805873, -1.388757856476541e-3, 2.4462417875972625e-5),
    ),
    "float64": _Recipe(
        np.int64,
        limit=2.0**20,
        half_pi=split_half_pi(bits=33, count=3),
        sine=(
            -1 / 6,
            8.333333333330936e-3,
            -1.9841269836740532e-4,
            2.7557316093198404e-6,
            -2.5051129896450185e-8,
            1.5917988979397435e-10,
        ),
        cosine=(
            -1 / 2,
            1 / 24,
            -1.3888888888887389e-3,
            2.48015872987544e-5,
            -2.755731726587808e-7,
            2.087614504941318e-9,
            -1.138254464534925e-11,
        ),
    ),
}


def power_series(square: Array, coefficients: tuple[float, ...]) -> Array:
    """c1 s + c2 s^2 + ..., by Horner's rule."""
    *lower, last = coefficients
    return functools.reduce(lambda total, term: (total + term) * square, reversed(lower), last * square)


def _polynomial(x: Array, quarter_turns: int, in_two_loops: bool) -> Array:
    """sin(x + quarter_turns pi / 2), to two units in the last place.

    One series over a half turn would be a tenth faster, but not exact at the crests, which is where searches end.
    """
    recipe = RECIPES[x.dtype.name]
    turns = lax.round(x * (2 / math.pi), lax.RoundingMethod.TO_NEAREST_EVEN)
    rest = x
    for piece in recipe.half_pi:
        rest = rest - turns * piece
    if in_two_loops:  # a CPU overlaps more turns of a loop whose chain of operations is short
        rest = apart(rest)
    square = rest * rest
    sine = rest + rest * power_series(square, recipe.sine)
    cosine = 1 + power_series(square, recipe.cosine)

    # Beside this offset a whole number fills the lowest bits. The last picks the series, and the next the sign.
    offset = 1.5 / float(np.finfo(x.dtype).eps)
    quadrant = lax.bitcast_convert_type(turns + (offset + quarter_turns), recipe.integer)
    top = 8 * x.dtype.itemsize - 1
    value = lax.bitcast_convert_type(lax.select(quadrant << top < 0, cosine, sine), recipe.integer)
    value = lax.bitcast_convert_type(value ^ (quadrant << top - 1 & recipe.integer(-(2**top))), x.dtype)
    if quarter_turns:  # which keeps the sign of a zero
        return value
    return lax.select(x == 0, x, value)


def _all_within(flat: Array, limit: float) -> Array:
    """It may be false although they are. Short sums of squares vectorise, and a reduction of flags does not."""
    terms = max(count for count in range(1, _MOST_TERMS + 1) if len(flat) % count == 0)
    table = flat.reshape(terms, -1)
    return (apart(reduce_in_own_loop(table * table, kind="reduce_sum", axes=(0,))) < limit**2).all()


def sine(x: Array, *, quarter_turns: int) -> Array:
    """An element's value does not depend on the others, whichever branch they force."""
    recipe = RECIPES[x.dtype.name]

    def quick(x: Array) -> Array:
        return _polynomial(x, quarter_turns, in_two_loops=x.size >= _LONG_LOOP)

    def mixed(x: Array) -> Array:
        by_library = lax.cos(x) if quarter_turns else lax.sin(x)
        return lax.select(lax.abs(x) <= recipe.limit, _polynomial(x, quarter_turns, in_two_loops=False), by_library)

    flat = apart(x.ravel())
    return lax.cond(_all_within(flat, recipe.limit), quick, mixed, flat).reshape(x.shape)


_as_sine = lower_as("vector_sine", sine)


def _is_slow(equation: JaxprEqn) -> bool:
    if equation.primitive.name not in _QUARTER_TURNS or equation.params.get("accuracy") is not None:
        return False
    (output,) = avals(equation.outvars)
    return output.dtype in (np.float32, np.float64) and output.size >= _LEAST_SIZE


def _swap(equation: JaxprEqn) -> JaxprEqn:
    if not _is_slow(equation):
        return equation
    return _as_sine(equation, quarter_turns=_QUARTER_TURNS[equation.primitive.name])


def with_vector_sines(program: Program) -> Program:
    sites = sum(_is_slow(equation) for equation, _ in equations(program, "cpu"))
    if 0 < sites <= _MOST_SITES:
        return edit_program(program, _swap)
    return program
