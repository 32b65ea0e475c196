"""Restarts around any method (Montes de Oca 2006, 5.2)."""

import contextlib
from typing import Self

import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from jaxpso.base.frozen import Frozen
from jaxpso.base.types import Number, Points
from jaxpso.core.method import Method
from jaxpso.core.search import Search
from jaxpso.core.settings import number
from jaxpso.parts.measures import speed
from jaxpso.parts.swarm_method import SwarmMethod


class Attempt(Frozen):
    swarm: PyTree[Array]
    began: Array  # the evaluation count at which this swarm started
    restarts: Array


class Restarting(Method):
    method: Method
    every: Number | None = number(None, least=1, optional=True)
    min_speed: Number = number(0.01, least=0)

    def first_evals(self, dim: int) -> int:
        return self.method.first_evals(dim)

    def particles(self, attempt: Attempt) -> PyTree[Array]:
        return self.method.particles(attempt.swarm)

    def clock(self, began: Array, search: Search) -> contextlib.AbstractContextManager[None]:
        """Schedules start again, and span the interval or what is left of the budget."""
        left = jnp.maximum(search.problem.max_evals - began, 1)
        return search.clock(began, left if self.every is None else jnp.minimum(self.every, left))

    def start(self, search: Search) -> Attempt:
        began = search.ledger.evals
        with self.clock(began, search):
            return Attempt(swarm=self.method.start(search), began=began, restarts=jnp.int32(0))

    def advance(self, attempt: Attempt, search: Search) -> Attempt:
        with self.clock(attempt.began, search):
            attempt = attempt.replace(swarm=self.method.advance(attempt.swarm, search))
            due = self.too_slow(attempt, search) if self.every is None else search.evals >= self.every
        due &= search.remaining > 0
        return search.when(due, lambda ended: self.start(search).replace(restarts=ended.restarts + 1), attempt)

    @property
    def uses_gradients(self) -> bool:
        return self.method.uses_gradients

    @property
    def lazy_start(self) -> int:
        return self.method.lazy_start

    def in_batches_of(self, size: int) -> Self:
        return self.replace(method=self.method.in_batches_of(size))

    def denoised(self, attempt: Attempt, search: Search) -> Attempt:
        return attempt.replace(swarm=self.method.denoised(attempt.swarm, search))

    def candidates(self, attempt: Attempt, search: Search) -> Points:
        return self.method.candidates(attempt.swarm, search)

    def rescored(self, attempt: Attempt, search: Search) -> Attempt:
        return attempt.replace(swarm=self.method.rescored(attempt.swarm, search))

    def too_slow(self, attempt: Attempt, search: Search) -> Array:
        """Whether the mean speed is below `min_speed` of the fastest that the limit allows."""
        swarm = self.particles(attempt)
        limit = self.method.speed_limit(search) if isinstance(self.method, SwarmMethod) else search.span / 2
        relative = jnp.where(limit > 0, swarm.velocity / limit, 0)
        return speed(relative, swarm.active) < self.min_speed * jnp.sqrt(jnp.sum(limit > 0, dtype=search.dtype))

    def traces(self, attempt: Attempt, search: Search) -> dict[str, Array]:
        with self.clock(attempt.began, search):
            return self.method.traces(attempt.swarm, search) | {"restarts": attempt.restarts}
