"""What `minimize` returns."""

from collections import Counter
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, Device
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int, PyTree

from jaxpso.base.arrays import namespace
from jaxpso.base.checks import is_traced
from jaxpso.base.frozen import Frozen
from jaxpso.base.types import AnyArray, Point
from jaxpso.core.problem import Problem
from jaxpso.core.state import State
from jaxpso.core.status import Status
from jaxpso.driver.rounding import hidden_by_rounding
from jaxpso.runtime.history import Record

# These say more than that no good point was found.
_FAULTS = (Status.CHANGED, Status.OVERFLOW, Status.ESCAPED)
_EXPLAINED = (Status.RUNNING, Status.INVALID, Status.INTERRUPTED, Status.STOPPED, Status.UNBOUNDED, *_FAULTS)


class Result(Frozen):
    """What `minimize` returns. It is a pytree. With `runs`, every field has a leading axis over the runs.

    Attributes:
        x: The best point, in the structure of the bounds.
        fun: The objective's value at `x`. With `stochastic=True` it is a mean of fresh draws.
        nfev: The evaluations that were spent.
        ncev: The calls of constraints on the host, one for each point.
        nit: The steps that were taken.
        success: Whether `x` is feasible, has a finite value that can be trusted, and reached the target if there is
            one. It does not say that the minimum is global.
        status: Why the run ended, as a `Status`.
        violation: By how much `x` breaks the constraints, summed.
        history: The record that `History` describes, or None.
        state: Pass it to `minimize` to resume. It is None if the runs did not all fit in memory at once.
    """

    x: Point
    fun: Float[Array, "*runs"]
    nfev: Int[Array, "*runs"]
    ncev: Int[Array, "*runs"]
    nit: Int[Array, "*runs"]
    success: Bool[Array, "*runs"]
    status: Int[Array, "*runs"]
    violation: Float[Array, "*runs"]
    history: Record | None
    state: State | None

    @classmethod
    def of(cls, state: State, problem: Problem, stopped: Status = Status.RUNNING) -> "Result":
        """In NumPy, unless it is traced. `stopped` is the status of runs that were not done or were halted."""
        xp = namespace(state, problem.target)
        state = state if xp is jnp else jax.device_get(state)
        ledger, halted = state.ledger, (state.status == int(Status.INTERRUPTED)) & (stopped != Status.RUNNING)
        status = xp.where(state.done & ~halted, state.status, np.int32(stopped))
        found, feasible = ledger.best_score < np.inf, ledger.violation == 0
        reached = problem.target is None or ledger.best_value <= problem.target
        alike = hidden_by_rounding(state, problem, xp) & (problem.target is None or ~reached)
        failure = xp.where(found, np.int32(Status.INFEASIBLE), np.int32(Status.NO_FINITE_VALUE))
        failure = xp.where(found & feasible, np.int32(Status.ALL_ALIKE), failure)
        explained = xp.isin(status, np.array(_EXPLAINED, np.int32))
        if problem.variables is not None and ledger.coordinates is not None and not problem.objectives:
            escaped = found & feasible & problem.variables.escaped(ledger.coordinates)
            status, explained = xp.where(escaped, np.int32(Status.ESCAPED), status), explained | escaped
        sound = found & feasible & ~alike & ~ledger.unbounded & ~xp.isin(status, np.array(_FAULTS, np.int32))
        return cls(
            x=ledger.best_x,
            fun=ledger.best_value,
            nfev=ledger.evals,
            ncev=ledger.constraint_calls,
            nit=state.steps,
            success=sound & reached,
            status=xp.where(explained | sound, status, failure),
            violation=ledger.violation,
            history=None if problem.history_evals is None else Record.of(state, problem, xp),
            state=state,
        )

    @property
    def message(self) -> str:
        """The status in words."""
        return described(self.status)

    @staticmethod
    def coordinates(state: State) -> AnyArray:
        """Of `x`, where that is decoded from kinds of variable."""
        assert state.ledger.coordinates is not None
        return state.ledger.coordinates

    def best(self) -> "Result":
        """Return the result of the best run: the one with the least violation, and among those the lowest value."""
        if np.ndim(self.fun) == 0:
            return self
        xp = namespace(self)
        fun, violation = xp.asarray(self.fun), xp.asarray(self.violation)
        run = xp.argmin(xp.where(violation == violation.min(), xp.minimum(fun, np.finfo(fun.dtype).max), np.inf))
        run = xp.unravel_index(run, fun.shape)
        shared = {} if self.history is None else {"evals": self.history.evals, "targets": self.history.targets}
        own = self if self.history is None else self.replace(history=self.history.replace(**dict.fromkeys(shared)))
        kind: ModuleType = jnp if isinstance(self.fun, Array) else np
        best = jax.tree.map(
            lambda leaf: leaf[run] if leaf.dtype == object else kind.asarray(xp.asarray(leaf)[run]), own
        )
        return best if best.history is None else best.replace(history=best.history.replace(**shared))

    def __repr__(self) -> str:
        if is_traced(self) or not isinstance(self.fun, Array | np.ndarray | np.generic):
            return super().__repr__()
        fun, several = np.asarray(self.fun), np.ndim(self.fun) > 0
        best = jax.device_get(self.replace(history=None, state=None).best())
        with np.printoptions(precision=6, threshold=12, linewidth=100), np.errstate(invalid="ignore"):
            lines = {"message": self.message}
            if several:
                lines["success"] = f"{np.sum(self.success)} of {fun.size} runs"
                lines["fun"] = f"best {best.fun:.6g}, median {np.median(fun):.6g}, worst {fun.max():.6g}"
            else:
                lines |= {"success": str(self.success), "fun": f"{fun:.9g}"}
            lines["best x" if several else "x"] = str(best.x)
            if best.violation != 0:
                lines["violation"] = f"{best.violation:.6g}"
            lines |= {"nfev": count_range(self.nfev), "nit": count_range(self.nit)}
        return "\n".join(f"{name:>9}: {text}" for name, text in lines.items())


def delivered(result: PyTree[AnyArray], x64: bool, device: Device | None = None) -> PyTree[AnyArray]:
    """As JAX's arrays. Doubles stay NumPy's if the caller's JAX would round them at first use."""
    with jax.enable_x64(x64):
        if result.fun.dtype == np.float64 and not x64:
            return result
        # For a few dozen small arrays, a call is ten times as fast as `device_put`.
        small = device is None and sum(leaf.size for leaf in jax.tree.leaves(result)) < 100_000
        return _same(result) if small else jax.device_put(result, device)


@jax.jit
def _same(result: Result) -> Result:
    return result


def described(statuses: ArrayLike) -> str:
    counts = Counter(np.ravel(statuses).tolist()).most_common()
    if len(counts) == 1:
        return Status(counts[0][0]).message
    return "; ".join(f"{Status(status).message} ({runs} of {np.size(statuses)})" for status, runs in counts)


def count_range(counts: ArrayLike) -> str:
    least, most = np.min(np.asarray(counts)), np.max(np.asarray(counts))
    return f"{least:,}" if least == most else f"{least:,} to {most:,}"
