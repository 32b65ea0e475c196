"""What to record during a run, and the record."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpso.core.arrays import select
from jaxpso.core.checks import is_traced, real, whole
from jaxpso.core.frozen import Frozen
from jaxpso.core.gate import NEVER
from jaxpso.core.method import Method, cast
from jaxpso.core.problem import Problem
from jaxpso.core.search import Search
from jaxpso.core.state import State
from jaxpso.parts import measures
from jaxpso.xla.forms import bounded_loop

MAX_POINTS = 100_000


@dataclasses.dataclass(frozen=True)
class History:
    """What `minimize` records. Its memory depends on these settings, not on the budget.

    `evals` lists evaluation counts, or says how many: half spaced evenly over the budget and half geometrically.
    `targets` are objective values whose first passage is timed. `swarm` adds speed, diversity and the method's own
    quantities, and `positions` the particles, both as they were at the end of the step that passed each count.
    """

    evals: int | Sequence[int] | np.ndarray = 100
    targets: Sequence[float] | np.ndarray = ()
    swarm: bool = True
    positions: bool = False

    def attached(self, problem: Problem) -> Problem:
        """The problem with the counts and targets that the gate is to watch."""
        targets = np.array([real("history targets", target) for target in np.ravel(self.targets)], problem.dtype)
        return problem.replace(checkpoints=self._counts(problem.max_evals), milestones=targets)

    def _counts(self, budget: Any) -> np.ndarray:
        if np.ndim(self.evals) == 0:
            if is_traced(budget):
                raise ValueError("with a traced max_evals, list the counts: History(evals=[...])")
            return spaced(int(budget), whole("history evals", self.evals, most=MAX_POINTS))
        whole("the number of history evals", np.size(self.evals), most=MAX_POINTS)
        counts = np.array([whole("history evals", count) for count in np.ravel(self.evals)], np.int32)
        if np.any(np.diff(counts) <= 0):
            raise ValueError(f"history evals must increase, but they are {counts.tolist()}")
        return counts


def spaced(budget: int, number: int) -> np.ndarray:
    """`number` increasing counts that end at the budget, or every count if the budget is smaller."""
    number = min(number, budget)
    geometric = np.geomspace(1, budget, number // 2, endpoint=False)
    even = np.linspace(budget, 0, number - number // 2, endpoint=False)
    counts, place = np.sort(np.concatenate([geometric, even])).round(), np.arange(number)
    return (np.minimum(np.maximum.accumulate(counts - place), budget - number + 1) + place).astype(np.int32)


class Record(Frozen):
    """`result.history`. With `runs`, everything but `evals` and `targets` has a leading axis over them."""

    evals: Array
    best: Array  # the best feasible value among the first `evals` evaluations
    targets: Array
    evals_to_target: Array  # -1 where a target was never reached
    speed: Array | None
    diversity: Array | None
    positions: Array | None  # NaN for particles that were not active
    traces: dict[str, Array]

    @classmethod
    def of(cls, state: State, problem: Problem, xp: Any) -> "Record":
        traces, reached_at = dict(state.measures), state.ledger.reached_at
        return cls(
            evals=problem.checkpoints,
            best=state.ledger.best_at,  # type: ignore[arg-type]
            targets=problem.milestones,
            evals_to_target=xp.where(reached_at == NEVER, -1, reached_at),
            speed=traces.pop("speed", None),
            diversity=traces.pop("diversity", None),
            positions=traces.pop("positions", None),
            traces=traces,
        )

    def __repr__(self) -> str:
        kept = [name for name in ("speed", "diversity", "positions") if getattr(self, name) is not None]
        return (
            f"Record({len(self.evals)} counts, {len(self.targets)} targets; {', '.join(['best', *kept, *self.traces])})"
        )


def _measure(method: Method, state: State, problem: Problem, swarm: bool, positions: bool) -> dict[str, Array]:
    particles, found = method.particles(state.swarm), {}
    if swarm:
        found = cast(method, problem).traces(state.swarm, Search(problem, state.ledger, state.key))
        found["speed"] = measures.speed(particles.velocity, particles.active)
        found["diversity"] = measures.diversity(particles.position, particles.active)
    if positions:
        active = True if particles.active is None else particles.active[:, None]
        found["positions"] = jnp.where(active, particles.position, jnp.nan)
    return found


def first_measures(method: Method, state: State, problem: Problem, swarm: bool, positions: bool) -> State:
    found = _measure(method, state, problem, swarm, positions)
    slots = len(problem.checkpoints)
    return state.replace(measures=jax.tree.map(lambda now: jnp.broadcast_to(now, (slots, *now.shape)), found))


def later_measures(method: Method, state: State, problem: Problem, evals_before: Array) -> State:
    """Fill the slots ahead whenever a step passes a count or ends the run, so that none is left stale."""
    ahead = problem.checkpoints > evals_before
    due = state.done | jnp.any(ahead & (problem.checkpoints <= state.evals))

    def fill(carry: tuple[Array, dict[str, Array]]) -> tuple[Array, dict[str, Array]]:
        found = _measure(method, state, problem, "speed" in carry[1], "positions" in carry[1])
        return jnp.zeros_like(due), select(ahead, jax.tree.map(lambda now: now[None], found), carry[1])

    # A loop of at most one turn: unlike a cond, vmap skips it when no run is due. Positions are too large for a mask.
    lockstep = False if "positions" in state.measures else problem.lockstep
    return state.replace(measures=bounded_loop(lockstep, 1, lambda carry: carry[0], fill, (due, state.measures))[1])
