"""Random changes to some coordinates of a point."""

import math

import jax.numpy as jnp
from chex import Numeric
from jax import Array

from jaxpso.core.arrays import indices
from jaxpso.core.search import Search
from jaxpso.xla.barriers import once


def one_coordinate(search: Search, rows: int) -> Array:
    """A mask with one random coordinate in each row."""
    return indices(search.dim) == search.integers(search.dim, rows, 1)


def some_coordinates(search: Search, rows: int) -> Array:
    """A mask with a log-uniform number of random coordinates in each row."""
    share = jnp.exp(-math.log(search.dim) * search.uniform(rows, 1)) - 1 / search.dim
    return (search.uniform(rows, search.dim) < share) | one_coordinate(search, rows)


def mutated(search: Search, points: Array, rate: Numeric) -> Array:
    """Each coordinate is redrawn in the box with probability `rate`."""
    return once(jnp.where(search.uniform(*points.shape) < rate, search.anywhere(len(points)), points))
