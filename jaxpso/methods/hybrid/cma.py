"""An evolution strategy that adapts a covariance, in units of the box. A generation may take several batches.

It is CMA-ES with negative weights (Hansen, "The CMA Evolution Strategy: A Tutorial"), in the form that adapts the
covariance's square root and so needs no decomposition (Beyer and Sendhoff's MA-ES).
"""

import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpso.base.arrays import clip, count, finite, indices, matmul, select, take
from jaxpso.base.frozen import Frozen
from jaxpso.base.types import Counter, Flag, Points, Scalar, Values, Vector
from jaxpso.core.search import Search
from jaxpso.parts.swarm import Rows

_MAX_DENSE = 64  # variables; beyond, each adapts its own scale alone
_MAX_BLOCKS, _MAX_COORDINATES = 64, 20_000
_FIRST_SIGMA, _FIRST_BLOCKS, _SMALL_SHARE = 0.2, 4, 1 / 3
_LEAST_GENERATIONS = 25  # for each variable, that the remaining budget must give a population
_HOPELESS = 1e-3  # a generation's range in value, as a share of its gap to the run's best
_MOST_NOISE = 0.7  # beyond this share, selection is too random for sigma to shrink
_NOISY_FOLD = 0.1  # of its distance beyond a bound, at which a sample lands inside
_AVERAGED = 0.25  # of the evaluations so far, over which the mean is averaged under noise


def block_size(dim: int) -> int:
    return 4 + int(3 * math.log(dim))


def most_blocks(dim: int) -> int:
    return min(_MAX_BLOCKS, max(_MAX_COORDINATES // (block_size(dim) * dim), 2))


class CMA(Frozen):
    mean: Vector
    average: Vector  # of the recent means
    sigma: Scalar
    noise: Scalar  # how much two draws at one point differ, as a share of how much two points do
    root: Array  # of the covariance: a matrix, or its diagonal
    path: Vector
    blocks: Counter  # a generation has at least so many times `block_size` points
    largest: Counter  # the blocks of the last large population
    draws: Points  # of the present generation, which has `filled` so far
    scores: Values
    filled: Counter
    best: Scalar  # score
    stale: Counter  # generations since that, or the median, improved
    median: Scalar
    ended: Flag

    def __setstate__(self, saved: dict[str, Any]) -> None:
        """Format 2 kept the weights, and only whole generations."""
        kept = {name: value for name, value in saved.items() if name not in ("weights", "mass")}
        super().__setstate__(
            {"average": saved["mean"], "noise": np.zeros_like(saved["best"]), "filled": np.zeros_like(saved["stale"])}
            | kept
        )

    @classmethod
    def unstarted(cls, search: Search) -> Self:
        dim, room = search.dim, most_blocks(search.dim) * block_size(search.dim)
        floats = {"mean": (dim,), "average": (dim,), "path": (dim,), "draws": (room, dim), "scores": (room,)}
        floats |= {
            "root": (dim, dim) if dim <= _MAX_DENSE else (dim,),
            "sigma": (),
            "noise": (),
            "best": (),
            "median": (),
        }
        fields: dict[str, Any] = {name: jnp.zeros(shape, search.dtype) for name, shape in floats.items()}
        return cls(
            **fields | dict.fromkeys(("blocks", "largest", "filled", "stale"), jnp.int32(0)), ended=jnp.ones((), bool)
        )

    def restarted(self, search: Search, other: Vector) -> Self:
        """At the run's best point or another: twice as large as before, or now and then small and narrow."""
        kind, size, width, where = search.uniform(4)
        small, most = (kind < _SMALL_SHARE) & (self.largest > 0), most_blocks(search.dim)
        largest = jnp.where(small, self.largest, clip(2 * self.largest, _FIRST_BLOCKS, most))
        affordable = clip(
            search.remaining // (block_size(search.dim) * _LEAST_GENERATIONS * (search.dim + 10)), 1, most
        )
        centre = other if search.problem.stochastic else jnp.where(where < 0.5, search.best_point, other)
        fresh = {
            "mean": (centre - search.lower) / search.unit,
            "sigma": _FIRST_SIGMA * jnp.where(small, jnp.exp(math.log(0.01) * width), 1),
            "root": jnp.eye(search.dim, dtype=search.dtype) if self.root.ndim == 2 else jnp.ones_like(self.root),
            "path": 0 * self.path,
            "blocks": jnp.minimum(jnp.where(small, 1 + (3 * size).astype(jnp.int32), largest), affordable),
            "largest": largest,
            "best": jnp.inf,
            "median": jnp.inf,
            "stale": 0,
        }
        return self.replace(**select(self.ended, fresh, {name: getattr(self, name) for name in fresh}), ended=False)

    def size(self, search: Search) -> Counter:
        """Under noise it grows with the evaluations spent, so that ever more draws are averaged."""
        size = block_size(search.dim)
        if search.problem.stochastic:
            least = jnp.maximum(jnp.minimum(search.problem.max_evals // 200, search.dim), 2 * size)
            return jnp.minimum(jnp.maximum(search.evals // (60 + 2 * search.dim), least), len(self.scores))
        return self.blocks * size

    def _shaped(self, draws: Array) -> Array:
        return matmul(draws, self.root) if self.root.ndim == 2 else draws * self.root

    def placed(self, search: Search, draws: Points) -> Points:
        """Points for standard normal draws."""
        return _in_box(search, self.mean + self.sigma * self._shaped(draws))

    def centres(self, search: Search) -> Points:
        """The last lies on each bound that the average has passed."""
        return _in_box(search, jnp.stack([self.average, self.mean, clip(self.average, 0, 1)]))

    def sampled(self, search: Search, other: Vector, rows: int) -> tuple[Self, Points]:
        """So many more points of this generation. If the population has ended, it starts again first."""
        running, draws = self.restarted(search, other), search.normal(rows, search.dim)
        if search.problem.stochastic and rows > 2:  # one point twice, to measure the noise
            draws = jnp.concatenate([draws[1:2], draws[1:]])
        return running.replace(draws=_appended(self.draws, self.filled, draws)), running.placed(search, draws)

    def scored(self, search: Search, scores: Values, rows: Counter) -> Self:
        """With the scores of the first `rows` of the last sample. A generation that is full then adapts."""
        filled = jnp.minimum(self.filled + rows, len(self.scores))
        running = self.replace(scores=_appended(self.scores, self.filled, scores), filled=filled)
        return search.branch((rows > 0) & (filled >= self.size(search)), lambda now: now.adapted(search), running)

    def adapted(self, search: Search) -> Self:
        dim, size, dense, index = search.dim, block_size(search.dim), self.root.ndim == 2, indices(len(self.scores))
        scores, half = jnp.where(index < self.filled, self.scores, jnp.inf), (search.at(self.filled) + 1) / 2

        def gather(block: Counter, sums: tuple[Array, ...]) -> tuple[Array, ...]:
            """Over the better half and over the worse: the weights, their squares, and weighted draws and moments."""
            rows = Rows(block * size, size)
            draws, own = rows(self.draws), rows(scores)[:, None]
            ranks = count(jnp.where(index < rows.particles[:, None], scores <= own, scores < own), axis=1)
            raw = jnp.where(rows.particles < self.filled, jnp.log(half / search.at(ranks + 1)), 0)
            good, bad = jnp.maximum(raw, 0), jnp.maximum(-raw, 0)
            weights = jnp.stack([good, finite(bad * dim / jnp.sum(draws * draws, axis=1))])
            moments = matmul(weights[:, None] * draws.T, draws) if dense else matmul(weights, draws * draws)
            median = jnp.where(ranks == self.filled // 2, own[:, 0], 0)
            more = jnp.stack([good, bad, good * good, median]).sum(1), matmul(good, draws), moments
            return jax.tree.map(jnp.add, sums, more)

        nothing = jnp.zeros(4, search.dtype), 0 * self.mean, jnp.zeros((2, *self.root.shape), search.dtype)
        (good, bad, squares, median), step, moments = lax.fori_loop(
            jnp.int32(0), lax.div(self.filled + size - 1, jnp.int32(size)), gather, nothing
        )
        parents, step = good * good / squares, step / good  # mu_eff
        learning = 1 if dense else (dim + 2) / 3
        path_rate = (parents + 2) / (dim + parents + 5)
        rank_one_rate = learning * 2 / ((dim + 1.3) ** 2 + parents)
        rank_mu_rate = jnp.minimum(
            1 - rank_one_rate, learning * 2 * (parents - 1.75 + 1 / parents) / ((dim + 2) ** 2 + parents)
        )
        negative_rate = jnp.minimum(rank_mu_rate + rank_one_rate, (1 - rank_one_rate - rank_mu_rate) / dim)
        path = (1 - path_rate) * self.path + jnp.sqrt(parents * path_rate * (2 - path_rate)) * step
        change = rank_one_rate * (jnp.outer(path, path) if dense else path * path)
        change += rank_mu_rate / good * moments[0] - negative_rate / bad * moments[1]
        root = (1 - (rank_one_rate + rank_mu_rate - negative_rate) / 2) * self.root + self._shaped(change) / 2
        damping = 1 + path_rate + 2 * jnp.maximum(jnp.sqrt((parents - 1) / (dim + 1)) - 1, 0)
        growth = path_rate / damping * (jnp.sqrt(jnp.sum(path * path) / (dim - 0.5 + 0.125 / dim)) - 1)
        # The root keeps a greatest entry of 1, so that sigma alone tells the size.
        largest = jnp.abs(root).max()
        sigma = clip(self.sigma * largest * jnp.exp(jnp.minimum(growth, 1)), 0, 0.5)
        mean = self.mean + self.sigma * self._shaped(step)
        adapted = self.replace(mean=mean, sigma=sigma, root=root / largest, path=path, filled=0)
        return (
            self._under_noise(search, adapted)
            if search.problem.stochastic
            else adapted._watched(search, scores.min(), median)
        )

    def _under_noise(self, search: Search, adapted: Self) -> Self:
        """The means are averaged, and the points stay far enough apart for their values to differ beyond the noise."""
        gaps, known = finite(jnp.abs(jnp.diff(self.scores))), indices(len(self.scores) - 1) < self.filled - 1
        twins = known & (self.draws[1:, 0] == self.draws[:-1, 0])
        share = finite(gaps.mean(where=twins) / gaps.mean(where=known & ~twins))
        noise = self.noise + 0.2 * (jnp.minimum(share, 2) - self.noise)
        sigma = jnp.maximum(adapted.sigma, (noise > _MOST_NOISE) * jnp.minimum(1.02 * self.sigma, _FIRST_SIGMA))
        weight = jnp.minimum(search.at(self.filled) / (_AVERAGED * search.at(search.evals)), 1)
        average = self.average + weight * (adapted.mean - self.average)
        return adapted.replace(average=average, sigma=sigma, noise=noise, ended=sigma < jnp.finfo(sigma.dtype).eps)

    def _watched(self, search: Search, best: Scalar, median: Scalar) -> Self:
        """It ends when its values are alike to rounding or beside the run's best, or when it has long not improved."""
        eps = jnp.finfo(search.dtype).eps
        stale = jnp.where((best < self.best) | (median < self.median), 0, self.stale + 1)
        alike = ~(median - best > jnp.maximum(8 * eps * jnp.abs(best), _HOPELESS * (best - search.ledger.best_score)))
        patience = 40 + 10 * search.dim // self.blocks
        ended = (alike & (self.best < jnp.inf)) | (best == jnp.inf) | (stale > patience) | (self.sigma < eps)
        return self.replace(
            best=jnp.minimum(best, self.best), median=jnp.minimum(median, self.median), stale=stale, ended=ended
        )


def _in_box(search: Search, shares: Array) -> Array:
    """Space is folded into the box, so that no sample is wasted.

    Under noise sigma stays wide, so the fold is shallow: samples can then gather near a bound. Were it flat, the mean
    would run out of the box and miss a minimum just inside.
    """
    if not search.problem.stochastic:
        return search.lower + search.span * jnp.abs(shares - 2 * jnp.round(shares / 2))
    inside = clip(shares, 0, 1)
    return search.lower + search.span * clip(inside - _NOISY_FOLD * (shares - inside), 0, 1)


def _appended(table: Array, filled: Counter, rows: Array) -> Array:
    """The table with these rows after its first `filled`, as far as they fit."""
    size = min(len(rows), len(table))
    window = Rows(jnp.minimum(filled, len(table) - size), size)
    source = window.particles - filled
    return window.put(table, select(source >= 0, take(rows, jnp.maximum(source, 0)), window(table)))
