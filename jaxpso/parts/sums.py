"""Sums over all particles or coordinates, whose terms are whole tables."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

# Beyond either size, XLA's CPU backend stores every term of a reduction, which is 7 to 90 times as slow as a loop.
_MAX_TERMS, _MAX_ELEMENTS = 32, 2**16


def sum_over(term: Callable[..., Array], *arrays: Array) -> Array:
    """The sum of `term(*rows)` over the rows of `arrays`."""
    terms = jax.eval_shape(jax.vmap(term), *arrays)

    def together() -> Array:
        return jnp.sum(jax.vmap(term)(*arrays), axis=0, dtype=terms.dtype)

    def in_turn() -> Array:
        nothing = jnp.zeros(terms.shape[1:], terms.dtype)
        return lax.scan(lambda total, rows: (total + term(*rows), None), nothing, arrays, unroll=4)[0]

    if len(terms) <= _MAX_TERMS and terms.size <= _MAX_ELEMENTS:
        return together()
    return lax.platform_dependent(cpu=in_turn, default=together)
