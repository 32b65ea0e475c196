"""HPSO-TVAC (Ratnaweera et al. 2004; Montes de Oca 2006, 2.3.5)."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxpso.core.search import Search
from jaxpso.core.settings import number
from jaxpso.parts.flight import LinkedMethod
from jaxpso.parts.schedules import Coefficient, coefficient, linear
from jaxpso.parts.swarm import Rows, Swarm


class HPSOTVAC(LinkedMethod):
    """No inertia, time-varying coefficients, and a random velocity for each coordinate that comes to rest.

    `rest_speed` (a fraction of the range) is what counts as rest. `restart_speed` is a fraction of the speed limit.
    """

    cognitive: Coefficient = coefficient(linear(2.5, 0.5))
    social: Coefficient = coefficient(linear(0.5, 2.5))
    restart_speed: Coefficient = coefficient(linear(1.0, 0.1))
    rest_speed: Any = number(0.0, least=0)

    def velocity(self, swarm: Swarm, rows: Rows, search: Search) -> Array:
        velocity = self.classic(swarm, rows, search, 0.0, self.cognitive, self.social)
        restart = search.at(self.restart_speed) * self.random_velocity(search, rows.size)
        return jnp.where(jnp.abs(velocity) <= self.rest_speed * search.span, restart, velocity)
