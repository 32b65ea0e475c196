"""The comprehensive learning swarm (Liang et al. 2006; Côté Allard et al., III-A)."""

import jax.numpy as jnp
from jax import Array

from jaxpso.base.arrays import indices, select
from jaxpso.base.types import Number
from jaxpso.core.search import Search
from jaxpso.core.settings import number, size, switch
from jaxpso.parts.evolutionary_state import adapted_inertia, evolutionary_factor
from jaxpso.parts.exemplars import assemble, comprehensive, learning_curve
from jaxpso.parts.schedules import Coefficient, coefficient, linear
from jaxpso.parts.swarm import Rows, Swarm
from jaxpso.parts.swarm_method import SwarmMethod


class LearningSwarm(Swarm):
    teachers: Array  # whose personal best each coordinate follows
    inertia: Array


class CLPSO(SwarmMethod):
    """Comprehensive learning: each coordinate follows some particle's personal best.

        v = w v + c r (e - x)

    The exemplar e takes a coordinate from the better of two others with the particle's learning probability, and else
    from its own best.

    Choose it for many local minima in variables that act separately. It is slow to converge on a single basin.

    Settings:
        inertia, acceleration: w and c. The default c is 1.49445, but 2 with `adaptive`, as in the APSO paper.
        refresh_gap: The failures in a row after which e is rebuilt.
        min_learning, max_learning: The learning probability of the first and the last particle.
        adaptive: APSO's rule sets w.

    `SwarmMethod` explains the symbols and the other settings.

    Source: Liang et al. (2006), as in Côté Allard et al., "Time Adaptive Dual Particle Swarm Optimization", III-A.
    """

    swarm_size: int = size(40, least=3)
    inertia: Coefficient = coefficient(linear(0.9, 0.4))
    acceleration: Coefficient | None = coefficient(None)
    refresh_gap: Number = number(7, least=1)
    min_learning: Number = number(0.05, least=0, most=1)
    max_learning: Number = number(0.5, least=0, most=1)
    adaptive: bool = switch(False)

    def __post_init__(self) -> None:
        if self.acceleration is None:
            vars(self)["acceleration"] = 2.0 if self.adaptive else 1.49445
        super().__post_init__()

    def teachers(self, swarm: Swarm, search: Search) -> Array:
        curve = jnp.asarray(learning_curve(self.swarm_size), search.dtype)
        probability = self.min_learning + (self.max_learning - self.min_learning) * curve  # eq. 5
        return comprehensive(search, swarm.personal_value, indices(self.swarm_size), probability, self.swarm_size)

    def start(self, search: Search) -> LearningSwarm:
        swarm = super().start(search)
        return swarm.extended(LearningSwarm, teachers=self.teachers(swarm, search), inertia=search.at(self.inertia))

    def advance(self, swarm: LearningSwarm, search: Search) -> LearningSwarm:
        due = swarm.failures >= self.refresh_gap
        swarm = swarm.replace(
            teachers=select(due, self.teachers(swarm, search), swarm.teachers),
            failures=jnp.where(due, 0, swarm.failures),
            inertia=adapted_inertia(evolutionary_factor(swarm)) if self.adaptive else search.at(self.inertia),
        )
        return self.sweep(swarm, search)

    def velocity(self, swarm: LearningSwarm, rows: Rows, search: Search) -> Array:
        exemplar = assemble(swarm.personal_best, rows(swarm.teachers))
        return self.guided(swarm, rows, search, swarm.inertia, self.acceleration, exemplar)

    def traces(self, swarm: LearningSwarm, search: Search) -> dict[str, Array]:
        return {"inertia": swarm.inertia}
