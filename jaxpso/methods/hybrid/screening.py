"""With few evaluations, each probe is the most promising of several, judged by the points tried so far.

A candidate's promise is the ranks of those points, weighted by nearness (Shepard's interpolation), less its distance
from the nearest. Regis and Shoemaker's DYCORS (2013) screens the same moves with radial basis functions.
"""

import math
from typing import Self

import jax.numpy as jnp

from jaxpso.base.arrays import argmin, count, finite, indices, select, take
from jaxpso.base.frozen import Frozen
from jaxpso.base.types import Counter, Points, Scalar, Values
from jaxpso.core.gate import admitted
from jaxpso.core.scores import Evaluation
from jaxpso.core.search import Search
from jaxpso.parts.measures import squared_distances
from jaxpso.parts.probes import probes

_CANDIDATES = 8
_MOST_POINTS, _MOST_COORDINATES = 192, 20_000


class Tried(Frozen):
    """The latest points, in units of the box."""

    places: Points
    scores: Values
    count: Counter

    @classmethod
    def nothing(cls, search: Search) -> Self:
        rows = max(min(_MOST_POINTS, _MOST_COORDINATES // search.dim), 2)
        return cls(
            places=jnp.zeros((rows, search.dim), search.dtype), scores=jnp.zeros(rows, search.dtype), count=jnp.int32(0)
        )

    def added(self, search: Search, batch: Evaluation, rows: Counter) -> Self:
        """With the batch's first rows."""
        row = (indices(len(self.scores)) - self.count) % len(self.scores)
        source = jnp.minimum(row, len(batch.scores) - 1)
        new = take(_places(search, batch.points), source), take(batch.scores, source)
        places, scores = select(row < rows, new, (self.places, self.scores))
        return self.replace(places=places, scores=scores, count=self.count + rows)

    def screened(self, search: Search, rows: int, thrift: Scalar) -> Points:
        candidates = admitted(search.problem, probes(search, search.best_point[None], rows * _CANDIDATES, thrift))
        known = indices(len(self.scores)) < self.count
        ranks = count(known & (self.scores < self.scores[:, None]), axis=1) / search.at(jnp.maximum(count(known), 1))
        squares = jnp.where(known, squared_distances(_places(search, candidates), self.places), jnp.inf)
        weights, nearest = 1 / jnp.square(squares + 1e-9), jnp.sqrt(squares.min(1))
        cost = finite(jnp.sum(weights * ranks, axis=1) / weights.sum(1) - nearest) + (nearest == 0)
        return take(candidates, indices(rows) * _CANDIDATES + argmin(cost.reshape(rows, _CANDIDATES)))


def _places(search: Search, points: Points) -> Points:
    """Two values of an unordered choice are 0.3 apart, whatever their keys."""
    places, variables = (points - search.lower) / search.unit, search.problem.variables
    if variables is None or not variables.keys.any():
        return places
    return jnp.where(variables.keys, 0.3 / math.sqrt(2) * search.at(variables.winning_keys(points)), places)
