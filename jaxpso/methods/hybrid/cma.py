"""An evolution strategy that adapts a covariance, with a population of any number of blocks, in units of the box.

It is CMA-ES with negative weights (Hansen, "The CMA Evolution Strategy: A Tutorial"), in the form that adapts the
covariance's square root and so needs no decomposition (Beyer and Sendhoff's MA-ES).
"""

import math
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxpso.base.arrays import clip, count, indices, matmul, put_rows, take
from jaxpso.base.frozen import Frozen
from jaxpso.base.types import Counter, Flag, Number, Points, Scalar, Values, Vector
from jaxpso.core.search import Search
from jaxpso.parts.swarm import Rows

_MAX_DENSE = 64  # variables; beyond, each adapts its own scale alone
_MAX_BLOCKS, _MAX_COORDINATES = 64, 20_000
_FIRST_SIGMA, _SMALL_SHARE = 0.2, 1 / 3
_LEAST_GENERATIONS = 25  # for each variable, that the remaining budget must give a population
_HOPELESS = 1e-3  # a generation's range in value, as a share of its gap to the run's best


def block_size(dim: int) -> int:
    return 4 + int(3 * math.log(dim))


def most_blocks(dim: int) -> int:
    return min(_MAX_BLOCKS, max(_MAX_COORDINATES // (block_size(dim) * dim), 2))


class CMA(Frozen):
    mean: Vector
    sigma: Scalar
    root: Array  # of the covariance: a matrix, or its diagonal
    path: Vector
    blocks: Counter
    largest: Counter  # the blocks of the last large population
    weights: Values  # by rank; the positive ones sum to 1, and the negative ones to -1
    effective_parents: Scalar  # mu_eff
    draws: Points
    scores: Values
    best: Scalar  # score
    stale: Counter  # generations since that, or the median, improved
    median: Scalar
    ended: Flag

    @classmethod
    def ended_at(cls, search: Search, centre: Vector) -> Self:
        shapes = jax.eval_shape(lambda: cls.starting(search, centre, 0.0, jnp.int32(1), jnp.int32(0)))
        return jax.tree.map(jnp.zeros_like, shapes).replace(ended=jnp.ones((), bool))

    def restarted(self, search: Search, other: Array) -> Self:
        """At the run's best point or another: twice as large as before, or now and then small and narrow."""
        kind, size, width, where = search.uniform(4)
        small, most = (kind < _SMALL_SHARE) & (self.largest > 0), most_blocks(search.dim)
        largest = jnp.where(small, self.largest, clip(2 * self.largest, 4, most))
        affordable = clip(
            search.remaining // (block_size(search.dim) * _LEAST_GENERATIONS * (search.dim + 10)), 1, most
        )
        blocks = jnp.minimum(jnp.where(small, 1 + (3 * size).astype(jnp.int32), largest), affordable)
        sigma = _FIRST_SIGMA * jnp.where(small, jnp.exp(math.log(0.01) * width), 1)
        return self.starting(search, jnp.where(where < 0.5, search.best_point, other), sigma, blocks, largest)

    @classmethod
    def starting(cls, search: Search, centre: Vector, sigma: Number, blocks: Counter, largest: Counter) -> Self:
        dim, room = search.dim, most_blocks(search.dim) * block_size(search.dim)
        size, rank = search.at(blocks * block_size(dim)), indices(room).astype(search.dtype)
        raw = jnp.where(rank < size, jnp.log((size + 1) / (2 * rank + 2)), 0)
        good, bad = jnp.maximum(raw, 0), jnp.minimum(raw, 0)
        worst = search.at(jnp.inf)
        return cls(
            mean=(centre - search.lower) / search.unit,
            sigma=search.at(sigma),
            root=jnp.eye(dim, dtype=search.dtype) if dim <= _MAX_DENSE else jnp.ones(dim, search.dtype),
            path=jnp.zeros(dim, search.dtype),
            blocks=blocks,
            largest=largest,
            weights=good / good.sum() - bad / bad.sum(),
            effective_parents=good.sum() ** 2 / jnp.sum(good * good),
            draws=jnp.zeros((room, dim), search.dtype),
            scores=jnp.full(room, worst),
            best=worst,
            stale=jnp.int32(0),
            median=worst,
            ended=jnp.zeros((), bool),
        )

    def size(self, search: Search) -> Array:
        return self.blocks * block_size(search.dim)

    def _shaped(self, draws: Array) -> Array:
        return matmul(draws, self.root) if self.root.ndim == 2 else draws * self.root

    def placed(self, search: Search, draws: Array) -> Array:
        """Points for standard normal draws. MixedBox is folded into the box, so no sample is wasted or bent."""
        unfolded = self.mean + self.sigma * self._shaped(draws)
        return search.lower + search.span * jnp.abs(unfolded - 2 * jnp.round(unfolded / 2))

    def advanced(self, search: Search) -> Self:
        """After one generation."""
        size = block_size(search.dim)

        def sample(block: Array, kept: tuple[Array, Array]) -> tuple[Array, Array]:
            draws = search.normal(size, search.dim)
            scores = search.evaluate(self.placed(search, draws))
            return put_rows(kept[0], block * size, draws), put_rows(kept[1], block * size, scores)

        draws, scores = search.repeat(self.blocks, sample, (self.draws, self.scores))
        return self.replace(draws=draws, scores=scores).adapted(search)

    def adapted(self, search: Search) -> Self:
        dim, size, dense = search.dim, block_size(search.dim), self.root.ndim == 2
        learning = 1 if dense else (dim + 2) / 3
        path_rate = (self.effective_parents + 2) / (dim + self.effective_parents + 5)
        rank_one_rate = learning * 2 / ((dim + 1.3) ** 2 + self.effective_parents)
        rank_mu_rate = jnp.minimum(
            1 - rank_one_rate,
            learning
            * 2
            * (self.effective_parents - 1.75 + 1 / self.effective_parents)
            / ((dim + 2) ** 2 + self.effective_parents),
        )
        negative_scale = jnp.minimum(
            1 + rank_one_rate / rank_mu_rate, (1 - rank_one_rate - rank_mu_rate) / (dim * rank_mu_rate)
        )

        def gather(block: Array, sums: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            rows = Rows(block * size, size)
            draws, own = rows(self.draws), rows(self.scores)[:, None]
            ranks = count(
                jnp.where(indices(len(self.scores)) < rows.particles[:, None], self.scores <= own, self.scores < own),
                axis=1,
            )
            weights = take(self.weights, ranks)
            step = matmul(jnp.maximum(weights, 0), draws)
            weights *= jnp.where(weights < 0, negative_scale * dim / jnp.sum(draws * draws, axis=1), 1)
            moment = matmul(draws.T * weights, draws) if dense else matmul(weights, draws * draws)
            median = jnp.sum(jnp.where(ranks == self.blocks * size // 2, own[:, 0], 0))
            return sums[0] + step, sums[1] + moment, sums[2] + median

        step, moment, median = search.repeat(self.blocks, gather, (0 * self.mean, 0 * self.root, search.at(0.0)))
        path = (1 - path_rate) * self.path + jnp.sqrt(self.effective_parents * path_rate * (2 - path_rate)) * step
        change = rank_one_rate * (jnp.outer(path, path) if dense else path * path) + rank_mu_rate * moment
        root = (1 - (rank_one_rate + rank_mu_rate * (1 - negative_scale)) / 2) * self.root + self._shaped(change) / 2
        damping = 1 + path_rate + 2 * jnp.maximum(jnp.sqrt((self.effective_parents - 1) / (dim + 1)) - 1, 0)
        growth = path_rate / damping * (jnp.sqrt(jnp.sum(path * path) / (dim - 0.5 + 0.125 / dim)) - 1)
        # The root keeps a greatest entry of 1, so that sigma alone tells the size.
        largest = jnp.abs(root).max()
        sigma = clip(self.sigma * largest * jnp.exp(jnp.minimum(growth, 1)), 0, 0.5)
        mean = self.mean + self.sigma * self._shaped(step)
        return self.replace(mean=mean, sigma=sigma, root=root / largest, path=path)._watched(search, median)

    def _watched(self, search: Search, median: Scalar) -> Self:
        """It ends when its values are alike to rounding or beside the run's best, or when it has long not improved."""
        best, eps = self.scores.min(), jnp.finfo(search.dtype).eps
        stale = jnp.where((best < self.best) | (median < self.median), 0, self.stale + 1)
        alike = ~(median - best > jnp.maximum(8 * eps * jnp.abs(best), _HOPELESS * (best - search.ledger.best_score)))
        patience = 40 + 10 * search.dim // self.blocks
        ended = (alike & (self.best < jnp.inf)) | (best == jnp.inf) | (stale > patience) | (self.sigma < eps)
        return self.replace(
            best=jnp.minimum(best, self.best), median=jnp.minimum(median, self.median), stale=stale, ended=ended
        )
