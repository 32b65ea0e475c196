"""Refining one point by a quasi-Newton method with a backtracking line search, one trial at a time."""

from typing import Self

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxpso.base.arrays import clip, finite, select, take
from jaxpso.base.frozen import Frozen
from jaxpso.base.types import Counter, Flag, Scalar, Vector
from jaxpso.core.search import Search
from jaxpso.methods.hybrid import gradients
from jaxpso.methods.hybrid.bfgs import BFGS, LBFGS
from jaxpso.methods.hybrid.sqp import SQP

_MAX_DENSE, _MAX_CONSTRAINED, _MAX_DIFFERENCES = 100, 300, 2000  # variables
_SUFFICIENT_DECREASE, _MAX_REFUSALS = 1e-4, 12
_NEW, _SAME = 1e-13, 1e-9  # relative differences in score
_SLOW_GAIN = 0.05  # of the gap to the run's best, over one watch


def _kind(search: Search) -> type[BFGS | LBFGS | SQP]:
    if search.problem.constrained and search.dim <= _MAX_CONSTRAINED:
        return SQP
    return BFGS if search.dim <= _MAX_DENSE else LBFGS


def is_possible(search: Search) -> bool:
    if search.problem.variables is not None and not search.problem.variables.continuous.any():
        return False
    return not search.problem.stochastic and (search.problem.differentiable or search.dim <= _MAX_DIFFERENCES)


def least_charge(search: Search) -> float:
    """What a trial is charged against a share of the budget, so that its algebra never dominates the time."""
    return 4 + search.dim**2 / 25 if _kind(search) is SQP else 1


def _elsewhere(search: Search, best: Array, others: Array) -> Array:
    """By equal chances: the best point scaled about its nearest bounds, or partly redrawn; any point; or another."""
    draws = search.uniform(2 * search.dim + 3)
    shares, chances, (kind, strength, which) = draws[: search.dim], draws[search.dim : -3], draws[-3:]
    near = jnp.where(best - search.lower < search.upper - best, search.lower, search.upper)
    scaled = near + (best - near) * jnp.exp(3 * strength * (2 * shares - 1))
    redrawn = (chances <= jnp.maximum(search.dim**-strength, chances.min())) | (kind < 0.5)
    mixed = jnp.where(redrawn, search.lower + search.span * shares, best)
    return jnp.where(
        kind < 0.25, scaled, jnp.where(kind < 0.75, mixed, take(others, (which * len(others)).astype(jnp.int32)))
    )


class Descent(Frozen):
    point: Vector
    row: Float[Array, " functions"]  # the value and the constraints there
    score: Scalar
    jacobian: Float[Array, "functions dim"]
    curvature: BFGS | LBFGS | SQP
    direction: Vector
    expected: Scalar  # the change in merit over the whole direction, were it linear
    step: Scalar
    moves: Counter
    refusals: Counter  # in a row
    watched: Array  # the row at the start of the present watch for slow progress
    level: Counter  # of the differences
    refined: Scalar  # the run's best score when a descent last started from the best point
    ended: Flag

    @classmethod
    def ended_at(cls, search: Search, point: Array) -> Self:
        width = 1 + (len(search.problem.limits(returned=True).lower) if search.problem.constrained else 0)
        row, zero = jnp.zeros(width, search.dtype), jnp.int32(0)
        return cls(
            point=point,
            row=row,
            score=search.at(jnp.inf),
            jacobian=jnp.zeros((width, search.dim), search.dtype),
            curvature=_kind(search).first(search),
            direction=jnp.zeros_like(point),
            expected=search.at(0.0),
            step=search.at(1.0),
            moves=zero,
            refusals=zero,
            watched=row,
            level=zero,
            refined=search.at(jnp.inf),
            ended=jnp.ones((), bool),
        )

    def restarted(self, search: Search, others: Array) -> Self:
        """From the run's best point if that is new. If this descent found it, again with each level of differences."""
        best, score = search.best_point, search.ledger.best_score
        new = score + _NEW * jnp.abs(score) < self.refined
        unfinished = (self.level > 0) & (self.level < gradients.LEVELS - 1) & (not search.problem.differentiable)
        again = (new | unfinished) & (self.moves > 0) & (self.score - score <= _SAME * jnp.abs(score))
        fresh = self.ended_at(search, jnp.where(new | again, best, _elsewhere(search, best, others)))
        level = jnp.where(again, (self.level + 1) % gradients.LEVELS, 0)
        curvature = select(level > 0, self.curvature, fresh.curvature)
        return fresh.replace(curvature=curvature, level=level, refined=jnp.where(new, score, self.refined), ended=False)

    def advanced(self, search: Search) -> Self:
        """After one trial, and a gradient if it is accepted."""
        problem = search.problem
        trial = search.submit(
            clip(self.point + self.step * self.direction * search.unit, problem.lower, problem.upper)[None]
        )
        point, row, score = trial.points[0], gradients.rows_of(trial)[0], trial.scores[0]
        change = self.curvature.merit(row) - self.curvature.merit(self.row)
        accepted = jnp.all(jnp.isfinite(row)) & (
            (self.moves == 0) | (change < _SUFFICIENT_DECREASE * self.step * self.expected)
        )

        # The minimum of the parabola through what is known of the line.
        slope = self.step * self.expected
        shorter = self.step * clip(finite(slope / (2 * (slope - change))), 0.1, 0.5)
        lost = (self.moves == 0) | (self.refusals >= _MAX_REFUSALS) | self._is_rounding(shorter * self.expected)
        refused = self.replace(step=shorter, refusals=self.refusals + 1, ended=lost)
        return search.when(accepted, lambda _: self._moved(search, point, row, score), refused)

    def _is_rounding(self, change: Array) -> Array:
        return ~(change < -jnp.finfo(change.dtype).eps * jnp.abs(self.row[0]))

    def _moved(self, search: Search, point: Array, row: Array, score: Array) -> Self:
        found = gradients.jacobian_at(search, point, row, self.level)
        step = jnp.where(self.moves > 0, (point - self.point) / search.unit, 0)
        curvature, direction, expected = self.curvature.updated(step, self.jacobian, found).planned(
            search, point, row, found
        )
        moves, merit = self.moves + 1, curvature.merit(row)
        due = moves % (10 + min(2 * search.dim, 200)) == 0
        behind = jnp.where(search.ledger.violation == 0, merit - search.ledger.best_value, 0)
        slow = due & (curvature.merit(self.watched) - merit <= _SLOW_GAIN * jnp.abs(behind))
        moved = self.replace(point=point, row=row, score=score, jacobian=found, curvature=curvature, moves=moves)
        moved = moved.replace(direction=finite(direction), expected=finite(expected), step=1.0, refusals=0)
        return moved.replace(
            watched=select(due | (moves == 1), row, self.watched), ended=slow | moved._is_rounding(expected)
        )
