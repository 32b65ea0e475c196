"""The one function that evaluates points. It alone calls the objective, counts, and keeps the best point."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpso.core import random
from jaxpso.core.arrays import argmin, clip, count, indices, select, take
from jaxpso.core.frozen import Frozen
from jaxpso.core.host import HostCall
from jaxpso.core.problem import Problem
from jaxpso.xla.barriers import once
from jaxpso.xla.jaxprs import users_code
from jaxpso.xla.sums import running_total

NEVER = np.int32(2**31 - 1)


class Ledger(Frozen):
    """The account of a run's evaluations."""

    evals: Array
    best_x: Any
    best_value: Array
    best_score: Array
    violation: Array
    halted: Array  # a host function failed or was interrupted
    best_at: Array | None  # the best value at each of the problem's checkpoints
    reached_at: Array | None  # the count at which each of its milestones was reached

    @classmethod
    def blank(cls, problem: Problem) -> "Ledger":
        worst = jnp.full((), jnp.inf, problem.dtype)
        return cls(
            evals=jnp.zeros((), jnp.int32),
            best_x=problem.layout.unflatten(jnp.asarray(problem.lower)),
            best_value=worst,
            best_score=worst,
            violation=worst if problem.constraints else jnp.zeros_like(worst),
            halted=jnp.zeros((), bool),
            best_at=None if problem.checkpoints is None else jnp.full(problem.checkpoints.shape, worst),
            reached_at=None if problem.milestones is None else jnp.full(problem.milestones.shape, NEVER),
        )

    def reached_target(self, problem: Problem) -> Array:
        if problem.target is None:
            return jnp.zeros((), bool)
        return (self.best_value <= problem.target) & (self.violation == 0) & (self.best_score < jnp.inf)


class Evaluation(NamedTuple):
    ledger: Ledger
    scores: Array  # what methods compare: lower is better, and +inf where the row did not count
    counted: Array
    gradients: Array | None


def evaluate(
    problem: Problem,
    ledger: Ledger,
    points: Array,
    mask: Array | None,
    key: Array | None,
    *,
    boxed: bool = True,
    clipped: bool = False,
    gradient: bool = False,
) -> Evaluation:
    """Evaluate the rows of `points` that `mask` marks, in order, as far as the budget goes.

    `key` is needed for a stochastic objective. `boxed=False` lets points outside the box through. `clipped` says
    that they come straight from a clip to the box, which saves a pass over them.
    """
    if not clipped or problem.integral is not None:
        points = _admissible(problem, points, boxed)
    closed = ledger.halted | ~problem.valid | ledger.reached_target(problem)
    turn = indices(len(points)) + 1 if mask is None else running_total(mask.astype(jnp.int32))
    room = jnp.where(closed, 0, problem.max_evals - ledger.evals)
    due = turn <= room if mask is None else (turn <= room) & mask

    words = None if key is None else random.bits(key, (len(points), 2))
    with users_code():
        values, gradients, counted = _objective(problem, ledger, points, due, words, gradient)
    values = jnp.where(counted & ~jnp.isnan(values), values, jnp.inf)
    scores, violations = values, None
    if problem.constraints:
        with users_code():
            violations, checked = _violations(problem, points, counted)
        scores = _feasible_first(values, violations)
        ledger = ledger.replace(halted=ledger.halted | jnp.any(counted & ~checked))
    spent = clip(room, 0, turn[-1])
    if isinstance(problem.fun, HostCall):
        ledger, spent = ledger.replace(halted=ledger.halted | jnp.any(due & ~counted)), count(counted)

    best = argmin(scores)
    improved = take(scores, best) < ledger.best_score
    entry = {"best_x": problem.layout.unflatten(take(points, best)), "best_score": take(scores, best)}
    entry["best_value"] = take(values, best)
    if violations is not None:
        entry["violation"] = take(violations, best)
    entry = select(improved, entry, {name: getattr(ledger, name) for name in entry})
    if ledger.best_at is not None:
        feasible = values if violations is None else jnp.where(violations == 0, values, jnp.inf)
        entry["best_at"], entry["reached_at"] = _history(problem, ledger, improved, feasible, ledger.evals + turn)
    return Evaluation(ledger.replace(evals=ledger.evals + spent, **entry), scores, counted, gradients)


def _admissible(problem: Problem, points: Array, boxed: bool) -> Array:
    """Every row, masked or not, becomes finite, inside the box, and whole where it must be."""
    if problem.integral is not None:
        points = jnp.where(problem.integral, jnp.floor(points + 0.5), points)
    largest = jnp.finfo(problem.dtype).max
    return clip(points, problem.lower, problem.upper) if boxed else clip(points, -largest, largest)


def _objective(
    problem: Problem, ledger: Ledger, points: Array, due: Array, words: Array | None, gradient: bool
) -> tuple[Array, Array | None, Array]:
    if isinstance(problem.fun, HostCall):
        values, answered = problem.fun(points, due, words, ledger.evals)
        return values, None, answered

    def value(point: Array, own_words: Array | None) -> Array:
        return jnp.asarray(problem.value(point, own_words), problem.dtype)

    if gradient:
        return *jax.vmap(jax.value_and_grad(value))(points, words), due
    return once(jax.vmap(value)(points, words)), None, due


def _violations(problem: Problem, points: Array, counted: Array) -> tuple[Array, Array]:
    total, checked = jnp.zeros(len(points), problem.dtype), counted
    for constraint in problem.constraints:
        if isinstance(constraint, HostCall):
            violation, checked = constraint(points, checked)
        else:
            violation = jax.vmap(constraint.violation)(problem.layout.unflatten(points))
        total += violation.astype(problem.dtype)
    # Computed twice, a violation could round to 0 for the ranking and not for the report.
    return once(total), checked


def feasible_ceiling(dtype: np.dtype) -> float:
    """Under constraints, scores up to this are feasible."""
    return 1e150 if dtype == np.float64 else 1e18


def _feasible_first(values: Array, violations: Array) -> Array:
    """One number that orders feasible points by value, and after them the others by violation.

    The fourth root squeezes every positive violation into the floats above the ceiling.
    """
    lift = 1e229 if values.dtype == np.float64 else 1e28
    feasible = jnp.minimum(values, feasible_ceiling(values.dtype))
    scores = jnp.where(violations > 0, lift * jnp.sqrt(jnp.sqrt(violations)), feasible)
    return jnp.where(values < jnp.inf, scores, jnp.inf)


def _history(problem: Problem, ledger: Ledger, improved: Array, values: Array, counts: Array) -> tuple[Any, Any]:
    def update(best_at: Array, reached_at: Array) -> tuple[Array, Array]:
        in_time = jnp.where(counts[:, None] <= problem.checkpoints, values[:, None], jnp.inf)
        good_enough = jnp.where(values[:, None] <= problem.milestones, counts[:, None], NEVER)
        return jnp.minimum(best_at, in_time.min(0)), jnp.minimum(reached_at, good_enough.min(0))

    return lax.cond(improved, update, lambda *history: history, ledger.best_at, ledger.reached_at)
