"""APSO's evolutionary state estimation and parameter control (Zhan et al. 2009, III-B and IV-A), for any swarm."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpso.base.arrays import argmin, clip, indices, take
from jaxpso.base.frozen import Frozen
from jaxpso.core.search import Search
from jaxpso.parts.measures import separations
from jaxpso.parts.schedules import Coefficient
from jaxpso.parts.swarm import Swarm

EXPLORATION, EXPLOITATION, CONVERGENCE, JUMPING_OUT = range(4)

# Table II: how the cognitive and social coefficients move in each state, in units of the acceleration rate.
_STRATEGIES = np.array([[1, -1], [0.5, -0.5], [0.5, 0.5], [-1, 1]])


def evolutionary_factor(swarm: Swarm) -> Array:
    """Eq. 8: where the leader's mean distance to the others lies between the least and the greatest."""
    distance = separations(swarm.position)
    least, greatest = distance.min(), distance.max()
    return clip((take(distance, swarm.leader) - least) / (greatest - least), 0, 1)


def memberships(factor: Array) -> Array:
    """Eq. 9: four trapezoids."""
    exploration = jnp.minimum(5 * factor - 2, 8 - 10 * factor)
    exploitation = jnp.minimum(10 * factor - 2, 3 - 5 * factor)
    convergence = 1.5 - 5 * factor
    jumping_out = 5 * factor - 3.5
    return clip(jnp.stack([exploration, exploitation, convergence, jumping_out]), 0, 1)


def classify(factor: Array, previous: Array) -> Array:
    """The rule base: stay if the factor allows it, else go to the next state in the cycle, else to the strongest."""
    degree = memberships(factor)
    bonus = jnp.where(indices(4) == previous, 4, jnp.where(indices(4) == (previous + 1) % 4, 2, 0))
    return argmin(-jnp.where(degree > 0, degree + bonus, 0))


def adapted_inertia(factor: Array) -> Array:
    """Eq. 10."""
    return 1 / (1 + 1.5 * jnp.exp(-2.6 * factor))


class Adaptation(Frozen):
    state: Array
    factor: Array
    inertia: Array
    pulls: Array  # cognitive, social

    @classmethod
    def first(cls, search: Search, cognitive: Coefficient, social: Coefficient) -> "Adaptation":
        pulls = jnp.stack([search.at(cognitive), search.at(social)])
        return cls(state=jnp.int32(EXPLORATION), factor=search.at(1.0), inertia=search.at(0.9), pulls=pulls)

    def updated(self, factor: Array, rate: Array) -> "Adaptation":
        """Eqs. 11 and 12, with `rate` the acceleration rate."""
        state = classify(factor, self.state)
        pulls = clip(self.pulls + rate * take(jnp.asarray(_STRATEGIES, factor.dtype), state), 1.5, 2.5)
        return Adaptation(
            state=state,
            factor=factor,
            inertia=adapted_inertia(factor),
            pulls=pulls * jnp.minimum(4 / pulls.sum(), 1),
        )
