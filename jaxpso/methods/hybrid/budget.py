"""Sharing a budget among searches, with more for those that are gaining."""

from collections.abc import Callable
from typing import Self, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpso.base.frozen import Frozen
from jaxpso.core.search import Search

Part = TypeVar("Part")

_BOOST = 8  # a search that has just improved the best point weighs this much more
_MEMORY = 30  # evaluations for each variable, over which that boost fades
_LEAST_GAIN = 1e-12  # relative; less is rounding


class Budgets(Frozen):
    """One entry for each search, in evaluations."""

    left: Array
    idle: Array  # spent since it last improved the best point
    spent: Array
    finder: Array  # the search that found the best point

    @classmethod
    def none(cls, search: Search, searches: int) -> Self:
        zeros = jnp.zeros(searches, search.dtype)
        return cls(left=zeros, idle=zeros, spent=zeros, finder=jnp.int32(0))

    def granted(self, search: Search, weights: Array, first: int) -> Self:
        """The first search gets `first` evaluations, and the others theirs in proportion."""
        weights *= 1 + _BOOST * jnp.exp(-self.idle / (_MEMORY * (search.dim + 5)))
        return self.replace(left=self.left + first * weights / weights[0])

    def once(
        self, search: Search, who: int, work: Callable[[Part], Part], part: Part, least: float = 1
    ) -> tuple[Self, Part]:
        """`work(part)`, charged at its evaluations or at `least`."""
        before, part = search.ledger, work(part)
        after, own = search.ledger, np.arange(len(self.left)) == who
        cost = own * jnp.maximum(search.at(after.evals - before.evals), least)
        gained = before.best_score - after.best_score > _LEAST_GAIN * jnp.abs(after.best_score)
        idle, finder = jnp.where(own & gained, 0, self.idle + cost), jnp.where(gained, who, self.finder)
        left = jnp.where(after.room(search.problem) <= 0, 0, self.left - cost)
        return self.replace(left=left, idle=idle, spent=self.spent + cost, finder=finder), part

    def spend(
        self, search: Search, who: int, work: Callable[[Part], Part], part: Part, least: float = 1
    ) -> tuple[Self, Part]:
        """`work` again and again while its budget lasts. A debt is carried over."""
        return search.loop(
            lambda now: now[0].left[who] > 0, lambda now: now[0].once(search, who, work, now[1], least), (self, part)
        )
