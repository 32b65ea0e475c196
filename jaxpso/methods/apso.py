"""Adaptive particle swarm optimisation (Zhan, Zhang, Li and Chung 2009)."""

import jax.numpy as jnp
from jax import Array

from jaxpso.base.arrays import argmin, clip, indices, put, take
from jaxpso.base.types import Number
from jaxpso.core.search import Search
from jaxpso.core.settings import choice, number, switch
from jaxpso.methods.pso import DecreasingPSO
from jaxpso.parts.boundaries import inside
from jaxpso.parts.evolutionary_state import CONVERGENCE, Adaptation, evolutionary_factor
from jaxpso.parts.schedules import Coefficient, coefficient, linear
from jaxpso.parts.swarm import Rows, Swarm


class AdaptiveSwarm(Swarm):
    adaptation: Adaptation


class APSO(DecreasingPSO):
    """The swarm's shape tells its state, which sets the coefficients, and the leader tries mutations.

        v = w v + c1 r1 (p - x) + c2 r2 (l - x)
        w = 1 / (1 + 1.5 exp(-2.6 f)), for the evolutionary factor f

    Choose it for many local minima, if the variables act more or less separately.

    Settings:
        adaptive: The state sets w, c1 and c2.
        inertia, cognitive, social: w, c1 and c2. With `adaptive`, the last two are first values and `inertia` is not
            used.
        min_acceleration_rate, max_acceleration_rate: The range of a generation's change in c1 and c2.
        elitist, elitist_rate: Try the global best with one coordinate perturbed, with this deviation as a fraction of
            the range.
        elitist_when: The paper's text has "convergence", that state only. Its results need "always": a swarm torn
            between distant basins never reaches that state.

    `SwarmMethod` explains the symbols and the other settings.

    Source: Zhan, Zhang, Li and Chung, "Adaptive Particle Swarm Optimization" (2009).
    """

    edition = 2

    swarm_size: int = 20
    updating: str = "immediate"
    adaptive: bool = switch(True)
    elitist: bool = switch(True)
    elitist_when: str = choice("always", ("always", "convergence"))
    min_acceleration_rate: Number = number(0.05, least=0)
    max_acceleration_rate: Number = number(0.1, least=0)
    elitist_rate: Coefficient = coefficient(linear(1.0, 0.1))

    def start(self, search: Search) -> AdaptiveSwarm:
        adaptation = Adaptation.first(search, self.cognitive, self.social)
        return super().start(search).extended(AdaptiveSwarm, adaptation=adaptation)

    def advance(self, swarm: AdaptiveSwarm, search: Search) -> AdaptiveSwarm:
        """Fig. 8: estimate the state, adapt, learn, then move."""
        rate = self.min_acceleration_rate + (self.max_acceleration_rate - self.min_acceleration_rate) * search.uniform()
        swarm = swarm.replace(adaptation=swarm.adaptation.updated(evolutionary_factor(swarm), rate))
        if self.elitist:
            swarm = self.elitist_learning(swarm, search)
        return self.sweep(swarm, search)

    def coefficients(self, swarm: AdaptiveSwarm) -> tuple[Coefficient, Coefficient, Coefficient]:
        if self.adaptive:
            return swarm.adaptation.inertia, swarm.adaptation.pulls[0], swarm.adaptation.pulls[1]
        return self.inertia, self.cognitive, self.social

    def velocity(self, swarm: AdaptiveSwarm, rows: Rows, search: Search) -> Array:
        return self.classic(swarm, rows, search, *self.coefficients(swarm))

    def elitist_learning(self, swarm: AdaptiveSwarm, search: Search) -> AdaptiveSwarm:
        """Eq. 13: perturb one coordinate of the global best. A trial that fails moves the worst particle there."""
        due = (swarm.adaptation.state == CONVERGENCE) | (self.elitist_when == "always")
        chosen = indices(search.dim) == search.integers(search.dim)
        perturbed = swarm.global_best + search.span * search.at(self.elitist_rate) * search.normal()
        if self.boxed:
            perturbed = clip(perturbed, search.lower, search.upper)
        trial = jnp.where(chosen, perturbed, swarm.global_best)
        value = search.evaluate(trial[None], due[None], boxed=self.boxed)[0]

        heir = jnp.where(value < swarm.global_value, swarm.leader, self.worst(swarm, search))
        return swarm.replace(
            position=put(swarm.position, heir, jnp.where(due, trial, take(swarm.position, heir))),
            value=put(swarm.value, heir, jnp.where(due, value, take(swarm.value, heir))),
        ).credited(heir, trial, value)

    def worst(self, swarm: AdaptiveSwarm, search: Search) -> Array:
        """By present value. It is never the leader, and a particle that was skipped outside the box has no value."""
        value = swarm.value
        if self.boundary == "skip":
            value = jnp.where(inside(search, swarm.position), value, -jnp.finfo(search.dtype).max)
        return argmin(jnp.where(indices(self.swarm_size) == swarm.leader, jnp.inf, -value))

    def traces(self, swarm: AdaptiveSwarm, search: Search) -> dict[str, Array]:
        inertia, cognitive, social = map(search.at, self.coefficients(swarm))
        estimate = {"state": swarm.adaptation.state + 1, "evolutionary_factor": swarm.adaptation.factor}
        return estimate | {"inertia": inertia, "cognitive": cognitive, "social": social}
