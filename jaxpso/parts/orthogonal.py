"""Orthogonal learning: the best mix of two points, predicted from a few mixes."""

import jax.numpy as jnp
from jax import Array, lax

from jaxpso.base.arrays import argmin, indices, take
from jaxpso.core.search import Search
from jaxpso.parts.measures import finite_gaps

UNBUILT = 2**30  # a count of failures that makes the first exemplar due


def orthogonal_array(factors: int) -> Array:
    """The two-level array L_M(2^factors), with M the next power of two above `factors`.

    Column b = 2^k is bit k of the row number counted from the top, and column b + s is column b plus column s,
    modulo 2. So an entry is the parity of the bits that its column number shares with its reversed row number.
    """
    width = factors.bit_length()
    row = indices(2**width)
    reversed_row = sum(((row >> bit) & 1) << (width - 1 - bit) for bit in range(width))
    return lax.population_count(jnp.bitwise_and(indices(factors) + 1, jnp.reshape(reversed_row, (-1, 1)))) % 2 == 1


def best_levels(search: Search, own: Array, other: Array, boxed: bool) -> Array:
    """For each coordinate, whether to take it from `other`. It costs M + 1 evaluations.

    Call it for the particles that are due, one by one: a mask over all would compute 7 to 24 times the rows.
    """
    design = orthogonal_array(search.dim)
    values = search.evaluate(jnp.where(design, other, own), boxed=boxed)
    gaps = finite_gaps(values)[:, None]
    predicted = jnp.sum(jnp.where(design, -gaps, gaps), axis=0) >= 0
    predicted_value = search.evaluate(jnp.where(predicted, other, own)[None], boxed=boxed)[0]
    return jnp.where(predicted_value > values.min(), take(design, argmin(values)), predicted)
