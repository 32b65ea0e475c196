"""The plumbing that all swarms share: launching particles, and moving them by a velocity rule."""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from jaxpso.base.arrays import clip, select
from jaxpso.base.types import Number, Points
from jaxpso.core.method import Method
from jaxpso.core.scores import Evaluation
from jaxpso.core.search import Search
from jaxpso.core.settings import choice, number, size
from jaxpso.parts import topologies
from jaxpso.parts.boundaries import BOUNDARIES, CLIPPING, confine, inside
from jaxpso.parts.immediate_updating import one_by_one
from jaxpso.parts.swarm import AnySwarm, Rows, Scorer, Swarm
from jaxpso.xla.barriers import once

# Clerc and Kennedy's constriction for phi = 4.1, as an inertia and a coefficient.
CONSTRICTION = 2 / abs(2 - 4.1 - math.sqrt(4.1**2 - 4 * 4.1))
CONSTRICTED_PULL = 2.05 * CONSTRICTION


def as_repaired(search: Search, position: Points, evaluation: Evaluation) -> Array:
    """Particles stay where a repair has put them. Integer variables keep their fractions."""
    if not search.problem.constraints:
        return position
    return jnp.where((evaluation.scores < jnp.inf)[:, None] & search.problem.movable, evaluation.points, position)


class SwarmMethod(Method):
    """A method that moves particles. A subclass writes `velocity`, and extends `start` and `advance` if it has more.

    A particle has a position x, a velocity v and a personal best p, and moves to x + v. The best of the swarm is g, and
    that of the particle's neighbourhood l. Each r is a fresh uniform number. A coefficient is a number, a pair (start,
    end) or a schedule.

    Settings:
        swarm_size: The number of particles.
        boundary: What happens outside the box: "skip", "clip", "press", "bounce", "reflect", "periodic", "random",
            "backtrack" or "none".
        max_speed: The limit on each coordinate of v, as a fraction of its range; or None.
        updating: "deferred" moves all particles together, and "immediate" one by one.
        draws: A new r for each "coordinate" or each "particle".
        topology, radius: Where the method has neighbourhoods: "global", "ring" with its radius, "von_neumann", "wheel",
            "random", or a matrix whose row i marks whom particle i learns from.
    """

    swarm_size: int = size(40, least=2)
    boundary: str = choice("skip", BOUNDARIES)
    max_speed: Number | None = number(0.2, least=1e-30, optional=True)
    updating: str = choice("deferred", ("deferred", "immediate"))
    draws: str = choice("coordinate", ("coordinate", "particle"))

    def velocity(self, swarm: PyTree[Array], rows: Rows, search: Search) -> Points:
        """Compute the new velocity of some particles, before the speed limit.

        Args:
            swarm: A `Swarm`.
            rows: The particles that move now. `rows(array)` is their part of an array, and `rows.size` their number.
            search: A `Search`.

        Returns:
            A row for each of those particles.
        """
        raise NotImplementedError

    def first_evals(self, dim: int) -> int:
        return self.swarm_size

    def start(self, search: Search) -> PyTree[Array]:
        position = once(search.first_positions(self.first_evals(search.dim)))
        velocity, evaluation = self.random_velocity(search, len(position)), search.submit(position)
        return Swarm.at(as_repaired(search, position, evaluation), velocity, evaluation.scores)

    def advance(self, swarm: PyTree[Array], search: Search) -> PyTree[Array]:
        return self.sweep(swarm, search)

    def rescored(self, swarm: PyTree[Array], search: Search) -> PyTree[Array]:
        return swarm.rescored(self.scorer(search)) if isinstance(swarm, Swarm) else self.start(search)

    def denoised(self, swarm: PyTree[Array], search: Search) -> PyTree[Array]:
        return self.rescored(swarm, search) if isinstance(swarm, Swarm) else swarm

    def candidates(self, swarm: PyTree[Array], search: Search) -> Points:
        return swarm.candidates() if isinstance(swarm, Swarm) else super().candidates(swarm, search)

    def scorer(self, search: Search) -> Scorer:
        """For points that are remembered, and so must stay where they are."""
        return lambda points, known: search.submit(points, known, boxed=self.boxed, repair=False).scores

    @property
    def boxed(self) -> bool:
        return self.boundary != "none"

    def speed_limit(self, search: Search) -> Array:
        """For each coordinate. Without `max_speed`, half the range sets the scale of random velocities."""
        return search.span * (0.5 if self.max_speed is None else self.max_speed)

    def random_velocity(self, search: Search, rows: int) -> Array:
        return self.speed_limit(search) * (2 * search.uniform(rows, search.dim) - 1)

    def factors(self, search: Search, rows: int) -> Array:
        """Fresh for each coordinate or each particle."""
        return search.uniform(rows, search.dim if self.draws == "coordinate" else 1)

    def pull(self, search: Search, towards: Array, position: Points) -> Array:
        """r (towards - position)."""
        return self.factors(search, len(position)) * (towards - position)

    def classic(
        self, swarm: Swarm, rows: Rows, search: Search, inertia: object, cognitive: object, social: object
    ) -> Points:
        """w v + c1 r1 (p - x) + c2 r2 (l - x), where l is the neighbourhood's best."""
        position = rows(swarm.position)
        return (
            search.at(inertia) * rows(swarm.velocity)
            + search.at(cognitive) * self.pull(search, rows(swarm.personal_best), position)
            + search.at(social) * self.pull(search, swarm.neighbourhood_best(rows), position)
        )

    def guided(
        self, swarm: Swarm, rows: Rows, search: Search, inertia: object, strength: object, guide: Points
    ) -> Points:
        """w v + c r (e - x), for one exemplar e."""
        attraction = search.at(strength) * self.pull(search, guide, rows(swarm.position))
        return search.at(inertia) * rows(swarm.velocity) + attraction

    def sweep(self, swarm: AnySwarm, search: Search) -> AnySwarm:
        """Move every particle once."""
        everyone = Rows(0, len(swarm.position))
        return self.fly(swarm, search, everyone, self.velocity, immediate=self.updating == "immediate")

    def fly(
        self,
        swarm: AnySwarm,
        search: Search,
        rows: Rows,
        rule: Callable[[AnySwarm, Rows, Search], Array],
        immediate: bool = False,
    ) -> AnySwarm:
        """Move some particles: together, or one by one so that each sees what those before it found."""
        if immediate:
            return one_by_one(search, swarm, rows, lambda now, one: self.fly(now, search, one, rule))
        position, velocity = self.displace(swarm, rows, search, rule(swarm, rows, search))
        position, velocity = confine(self.boundary, search, position, velocity)
        mask = None
        if swarm.active is not None:
            mask = rows(swarm.active)
            position, velocity = select(mask, (position, velocity), (rows(swarm.position), rows(swarm.velocity)))
        position = once(position)
        if self.boundary == "skip":
            mask = inside(search, position) if mask is None else mask & inside(search, position)
        clipped = mask is None and self.boundary in CLIPPING
        evaluation = search.submit(position, mask, boxed=self.boxed, clipped=clipped)
        return swarm.moved(
            rows, as_repaired(search, position, evaluation), velocity, evaluation.scores, evaluation.counted
        )

    def displace(self, swarm: PyTree[Array], rows: Rows, search: Search, velocity: Points) -> tuple[Points, Points]:
        """The position that a new velocity leads to, and that velocity after the speed limit."""
        limit = jnp.finfo(search.dtype).max / 16 if self.max_speed is None else self.speed_limit(search)
        velocity = once(clip(velocity, -limit, limit))
        return rows(swarm.position) + velocity, velocity


class LinkedMethod(SwarmMethod):
    """A swarm whose particles learn from their neighbours in a topology."""

    topology: topologies.Topology = topologies.topology("global")
    radius: int = size(1)

    def check(self) -> None:
        if not isinstance(self.topology, str) and len(self.topology) != self.swarm_size:
            raise ValueError(f"topology has {len(self.topology)} rows, but swarm_size is {self.swarm_size}")
        if self.radius != 1 and self.topology != "ring":
            raise ValueError("radius applies to topology='ring' only")

    def start(self, search: Search) -> Swarm:
        swarm = super().start(search)
        if self.topology == "global":
            return swarm
        if self.topology == "random":
            return swarm.replace(links=topologies.random_links(search, len(swarm.position)))
        return swarm.replace(links=jnp.asarray(topologies.fixed_links(self.topology, len(swarm.position), self.radius)))

    def sweep(self, swarm: AnySwarm, search: Search) -> AnySwarm:
        moved = super().sweep(swarm, search)
        if self.topology != "random":
            return moved
        fresh = topologies.random_links(search, len(swarm.position))
        return moved.replace(links=select(moved.global_value < swarm.global_value, moved.links, fresh))
