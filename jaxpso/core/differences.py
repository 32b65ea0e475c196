"""Finite differences, for functions of which JAX has no gradient."""

import jax.numpy as jnp

from jaxpso.base.arrays import clip
from jaxpso.base.types import Points, Vector
from jaxpso.space.domain import Domain


def along_axes(point: Vector, *sides: Vector) -> Points:
    """For each side, a row for each coordinate: the point with that one coordinate taken from the side."""
    axes = jnp.eye(len(point), dtype=bool)
    return jnp.concatenate([jnp.where(axes, side, point) for side in sides])


def both_sides(domain: Domain, point: Vector, step: Vector) -> tuple[Vector, Vector]:
    """A step ahead and a step behind, as far as the box allows."""
    return clip(point + step, domain.lower, domain.upper), clip(point - step, domain.lower, domain.upper)
