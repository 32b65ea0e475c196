"""The one function that evaluates points. It alone calls the objective, counts, and keeps the best point."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpso.core import random
from jaxpso.core.arrays import argmin, clip, count, first, indices, select, take
from jaxpso.core.capture import Captured
from jaxpso.core.constraints import excess
from jaxpso.core.frozen import Frozen
from jaxpso.core.problem import Problem
from jaxpso.core.told import Told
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
    first_worst: Array  # the worst finite value in the first swarm, to tell whether the values differ at all
    asked: Array | None = None  # the first batch that was not told

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update({"asked": None, "first_worst": np.full_like(np.asarray(saved["best_value"]), np.inf)} | saved)

    @classmethod
    def blank(cls, problem: Problem) -> "Ledger":
        worst = jnp.full((), jnp.inf, problem.dtype)
        room = problem.fun.largest_batch if isinstance(problem.fun, Told) else 0
        return cls(
            evals=jnp.zeros((), jnp.int32),
            best_x=problem.layout.unflatten(jnp.asarray(problem.lower)),
            best_value=worst,
            best_score=worst,
            violation=worst if problem.constrained else jnp.zeros_like(worst),
            halted=jnp.zeros((), bool),
            best_at=None if problem.checkpoints is None else jnp.full(problem.checkpoints.shape, worst),
            reached_at=None if problem.milestones is None else jnp.full(problem.milestones.shape, NEVER),
            first_worst=worst,
            asked=jnp.zeros((room, problem.dim + 1), problem.dtype) if room else None,
        )

    @property
    def unbounded(self) -> Array:
        return self.best_score == -jnp.inf

    def closed(self, problem: Problem) -> Array:
        """Whether nothing more is evaluated, whatever the budget."""
        return self.halted | ~problem.valid | self.reached_target(problem) | self.unbounded

    def reached_target(self, problem: Problem) -> Array:
        if problem.target is None:
            return jnp.zeros((), bool)
        return (self.best_value <= problem.target) & (self.violation == 0) & (self.best_score < jnp.inf)


class Evaluation(NamedTuple):
    ledger: Ledger
    scores: Array  # what methods compare: lower is better, and +inf where the row did not count
    counted: Array
    gradients: Array | None
    values: Array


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
    closed, guards = ledger.closed(problem), any(constraint.guards for constraint in problem.constraints)
    room = jnp.where(closed, 0, problem.max_evals - ledger.evals)
    violations, barred, failed = None, None, jnp.zeros((), bool)
    if guards:
        wanted = jnp.broadcast_to(room > 0, len(points)) & (True if mask is None else mask)
        violations, barred, failed = _violations(problem, points, wanted)
        mask = wanted & ~barred
    turn = indices(len(points)) + 1 if mask is None else running_total(mask.astype(jnp.int32))
    due = turn <= room if mask is None else (turn <= room) & mask
    if problem.constraints and not guards:
        # Before the objective, so that a constraint that raises wastes no evaluation.
        violations, _, failed = _violations(problem, points, due)

    words = None if key is None else random.bits(key, (len(points), 2))
    values, returned, gradients, counted = _objective(problem, ledger, points, due & ~failed, words, guards, gradient)
    values, spent = jnp.where(counted & ~jnp.isnan(values), values, jnp.inf), clip(room, 0, turn[-1])
    if isinstance(problem.fun, Told) and ledger.asked is not None:
        ledger = ledger.replace(asked=select(closed, ledger.asked, problem.fun.asked(points, due & ~counted)))
    if problem.bindings or isinstance(problem.fun, Told):
        ledger, spent = ledger.replace(halted=ledger.halted | failed | jnp.any(due & ~counted)), count(counted)
        turn = running_total(counted.astype(jnp.int32))
    if returned is not None:
        violations = once(jnp.where(counted, returned, 0) + (0 if violations is None else violations))
    scores = values if violations is None else _feasible_first(values, violations, barred)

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
    return Evaluation(ledger.replace(evals=ledger.evals + spent, **entry), scores, counted, gradients, values)


def _admissible(problem: Problem, points: Array, boxed: bool) -> Array:
    """Every row, masked or not, becomes finite, inside the box, and whole where it must be."""
    if problem.integral is not None:
        # Adding a half first would round odd numbers away where floats have no halves.
        below = jnp.floor(points)
        points = jnp.where(problem.integral, below + (points - below >= 0.5), points)
    largest = jnp.finfo(problem.dtype).max
    return clip(points, problem.lower, problem.upper) if boxed else clip(points, -largest, largest)


def _objective(
    problem: Problem, ledger: Ledger, points: Array, due: Array, words: Array | None, guards: bool, gradient: bool
) -> tuple[Array, Array | None, Array | None, Array]:
    """The values, the violations of returned constraints, the gradients, and which rows got a value."""
    if not isinstance(problem.fun, Captured):
        table, answered = (
            problem.fun(due, ledger.evals) if isinstance(problem.fun, Told) else problem.fun(points, due, words)
        )
        returned = jnp.where(jnp.isnan(table[:, 1]), jnp.inf, table[:, 1]) if problem.returns_constraints else None
        return table[:, 0], returned, None, answered

    def compute(points: Array) -> tuple[Array, Array | None, Array | None]:
        with users_code():
            values, returned = jax.vmap(problem.value)(points, words)
            # Apart from the value: a custom derivative has its own copy of that, which may be stale.
            slopes = jax.vmap(jax.grad(problem.value, has_aux=True))(points, words)[0] if gradient else None
        return once(values), None if returned is None else excess(jnp, returned).sum(-1), slopes

    if not guards:
        return *compute(points), due
    allowed = select(due, points, take(points, first(due))[None])
    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(compute, points))
    values, returned, slopes = lax.cond(jnp.any(due), compute, lambda _: nothing, allowed)
    return values, returned, slopes, due


def _violations(problem: Problem, points: Array, mask: Array) -> tuple[Array, Array, Array]:
    """Each row's violation, whether it breaks a `keep_feasible` constraint, and whether a host function failed."""
    total, known = jnp.zeros((len(points), 2), problem.dtype), mask
    for constraint in problem.constraints:
        with users_code():
            violations, known = constraint.violations(points, known)
        total += violations
    # Computed twice, a violation could round to 0 for the ranking and not for the report.
    total = once(total)
    return total[:, 0], known & (total[:, 1] > 0), jnp.any(mask & ~known) if problem.bindings else jnp.zeros((), bool)


def feasible_ceiling(dtype: np.dtype) -> float:
    """Under constraints, scores up to this are feasible."""
    return 1e150 if dtype == np.float64 else 1e18


def _feasible_first(values: Array, violations: Array, barred: Array | None) -> Array:
    """One number that orders feasible points by value, and after them the others by violation.

    The fourth root squeezes every positive violation into the floats above the ceiling. Rows that were `barred` from
    the objective rank by their violation too.
    """
    lift = 1e229 if values.dtype == np.float64 else 1e28
    feasible = jnp.minimum(values, feasible_ceiling(values.dtype))
    scores = jnp.where(violations > 0, lift * jnp.sqrt(jnp.sqrt(violations)), feasible)
    return jnp.where(values < jnp.inf if barred is None else barred | (values < jnp.inf), scores, jnp.inf)


def _history(problem: Problem, ledger: Ledger, improved: Array, values: Array, counts: Array) -> tuple[Any, Any]:
    def update(best_at: Array, reached_at: Array) -> tuple[Array, Array]:
        in_time = jnp.where(counts[:, None] <= problem.checkpoints, values[:, None], jnp.inf)
        good_enough = jnp.where(values[:, None] <= problem.milestones, counts[:, None], NEVER)
        return jnp.minimum(best_at, in_time.min(0)), jnp.minimum(reached_at, good_enough.min(0))

    return lax.cond(improved, update, lambda *history: history, ledger.best_at, ledger.reached_at)
