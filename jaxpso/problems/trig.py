"""Sines as polynomials. XLA's float64 `sin` and `cos` are scalar calls on the CPU; these vectorise.

The argument is in half turns, so it reduces exactly, and the result is accurate to a few ulps near every zero.
"""

import math

import jax.numpy as jnp
from jax import Array

_TAYLOR = [(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11)]


def _reduced(x: Array) -> Array:
    """sin(pi x) up to its sign."""
    rest = x - jnp.round(x)
    square = rest * rest
    *lower, last = _TAYLOR if rest.dtype == jnp.float64 else _TAYLOR[:7]
    series = last * square
    for coefficient in reversed(lower[1:]):
        series = (series + coefficient) * square
    return (series + lower[0]) * rest


def sin2_pi(x: Array) -> Array:
    """sin(pi x)^2, which is (1 - cos(2 pi x)) / 2."""
    return jnp.square(_reduced(x))


def sin(x: Array) -> Array:
    turns = x * (1 / math.pi)
    half = jnp.round(turns) * 0.5
    return jnp.where(half == jnp.floor(half), 1, -1) * _reduced(turns)


def sin2(x: Array) -> Array:
    return sin2_pi(x * (1 / math.pi))


def cos(x: Array) -> Array:
    return 1 - 2 * sin2_pi(x * (0.5 / math.pi))
