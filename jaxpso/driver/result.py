"""What `minimize` returns."""

from collections import Counter
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, Device
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int, PyTree

from jaxpso.base.arrays import namespace
from jaxpso.base.checks import is_traced
from jaxpso.base.defaults import use_jax_defaults
from jaxpso.base.frozen import Frozen
from jaxpso.base.types import AnyArray, Point
from jaxpso.core.problem import Problem
from jaxpso.core.state import State
from jaxpso.core.status import Status
from jaxpso.driver.verdict import judge
from jaxpso.runtime.history import Record
from jaxpso.runtime.resumed_history import attach_grid

_SUMMARY = "evals best_value best_score violation first_worst failures coordinates reached_at log".split()  # noqa: SIM905


class Result(Frozen):
    """What `minimize` returns. It is a pytree. With `runs`, every field has a leading axis over the runs.

    Attributes:
        x: The best point, in the structure of the bounds.
        fun: The objective's value at `x`. With `stochastic=True` it is a mean of fresh draws, or NaN if none
            could be made.
        nfev: The evaluations that were spent.
        nfail: Those of them that failed: a function gave NaN, raised what `catch` lists, timed out or died.
        ncev: The calls of constraints on the host, one for each point.
        nit: The steps that were taken.
        success: Whether `x` is feasible, has a finite value that can be trusted, and reached the target if there is
            one. It does not say that the minimum is global.
        status: Why the run ended, as a `Status`.
        violation: By how much `x` breaks the constraints, summed.
        aux: With `has_aux=True`, what the objective returned beside its value at `x`.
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
    nfail: Int[Array, "*runs"] = 0  # type: ignore[assignment]
    aux: Any = None

    @classmethod
    def of(cls, state: State, problem: Problem, stopped: Status = Status.RUNNING) -> "Result":
        """What it computes is NumPy's, unless traced. `stopped` is the status of runs that were halted or not done."""
        xp = namespace(state, problem.target)
        summary = state if xp is jnp else fetch_summary(state)
        ledger = state.ledger
        status, success = judge(summary, problem, stopped, xp)
        return cls(
            x=ledger.best_x,
            fun=ledger.best_value,
            nfev=ledger.evals,
            nfail=ledger.failures,
            ncev=ledger.constraint_calls,
            nit=state.steps,
            success=success,
            status=status,
            violation=ledger.violation,
            history=None if problem.history_evals is None else Record.of(summary, problem, xp),
            state=attach_grid(state, problem),
        )

    @property
    def message(self) -> str:
        """The status in words."""
        message = describe_statuses(self.status)
        if np.isnan(np.asarray(self.fun)).any() and Status.NO_ESTIMATE.message not in message:
            return f"{message}; {Status.NO_ESTIMATE.message}"
        return message

    @staticmethod
    def coordinates(state: State) -> AnyArray:
        """Of `x`, where that is decoded from kinds of variable."""
        assert state.ledger.coordinates is not None
        return state.ledger.coordinates

    @use_jax_defaults()
    def best(self) -> "Result":
        """Return the result of the best run: the one with the least violation, and among those the lowest value."""
        if np.ndim(self.fun) == 0:
            return self
        xp = namespace(self)
        fun = xp.asarray(self.fun)
        violation = xp.asarray(self.violation)
        run = xp.argmin(xp.where(violation == violation.min(), xp.fmin(fun, np.finfo(fun.dtype).max), np.inf))
        run = xp.unravel_index(run, fun.shape)
        if self.history is None:
            shared = {}
        else:
            shared = {"evals": self.history.evals, "targets": self.history.targets}
        own = self.replace(aux=None, history=self.history and self.history.replace(**dict.fromkeys(shared)))
        kind: ModuleType = jnp if isinstance(self.fun, Array) else np

        def of_best_run(leaf: AnyArray) -> object:
            if leaf.dtype == object:
                return leaf[run]
            return kind.asarray(xp.asarray(leaf)[run])

        best = jax.tree.map(of_best_run, own)
        best = best.replace(aux=jax.tree.map(lambda leaf: leaf[run], self.aux))
        if best.history is None:
            return best
        return best.replace(history=best.history.replace(**shared).trim())

    @use_jax_defaults()
    def __repr__(self) -> str:
        if is_traced(self) or not isinstance(self.fun, Array | np.ndarray | np.generic):
            return super().__repr__()
        fun = np.asarray(self.fun)
        several = np.ndim(self.fun) > 0
        best = jax.device_get(self.replace(history=None, state=None, aux=None).best())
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
            lines |= count_lines(self.nfev, self.nfail, self.nit)
        return "\n".join(f"{name:>9}: {text}" for name, text in lines.items())


def fetch_summary(state: State) -> State:
    """With NumPy's arrays for all that a result is worked out from, after one wait. The rest stays on its device."""
    ledger, status = jax.device_get(({name: getattr(state.ledger, name) for name in _SUMMARY}, state.status))
    return state.replace(ledger=state.ledger.replace(**ledger), status=status)


@use_jax_defaults()
def deliver(result: PyTree[AnyArray], x64: bool, device: Device | None = None) -> PyTree[AnyArray]:
    """As JAX's arrays. Doubles stay NumPy's if the caller's JAX would round them at first use."""
    with jax.enable_x64(x64):
        if result.fun.dtype == np.float64 and not x64:
            return result
        if isinstance(result.nit, Array):  # the state is on its device. Donating it must leave the other fields whole
            fields = jax.device_put(result.replace(state=None), device, may_alias=False)
            return fields.replace(state=jax.device_put(result.state, device))
        # For a few dozen small arrays, a call is ten times as fast as `device_put`. But it compiles for each shape.
        leaves = jax.tree.leaves(result)
        is_small = len(leaves) < 100 and sum(leaf.size for leaf in leaves) < 100_000
        is_small &= getattr(getattr(result, "history", None), "values", None) is None
        if device is None and is_small and np.ndim(result.status) == 0:
            return _same(result)
        return jax.device_put(result, device)


@jax.jit
def _same(result: Result) -> Result:
    return result


def describe_statuses(statuses: ArrayLike) -> str:
    counts = Counter(np.ravel(statuses).tolist()).most_common()
    if len(counts) == 1:
        return Status(counts[0][0]).message
    return "; ".join(f"{Status(status).message} ({runs} of {np.size(statuses)})" for status, runs in counts)


def count_lines(nfev: ArrayLike, nfail: ArrayLike, nit: ArrayLike) -> dict[str, str]:
    if np.any(np.asarray(nfail)):
        failures = {"nfail": count_range(nfail)}
    else:
        failures = {}
    return {"nfev": count_range(nfev)} | failures | {"nit": count_range(nit)}


def count_range(counts: ArrayLike) -> str:
    least = np.min(np.asarray(counts))
    most = np.max(np.asarray(counts))
    if least == most:
        return f"{least:,}"
    return f"{least:,} to {most:,}"
