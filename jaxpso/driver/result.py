"""What `minimize` returns."""

from collections import Counter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpso.core.box import namespace
from jaxpso.core.checks import is_traced
from jaxpso.core.frozen import Frozen
from jaxpso.core.problem import Problem
from jaxpso.core.state import State
from jaxpso.core.status import Status
from jaxpso.driver.history import Record


class Result(Frozen):
    """A pytree. With `runs`, every field has a leading axis over them."""

    x: Any
    fun: Array
    nfev: Array
    nit: Array
    success: Array  # a finite, feasible point was found, and the target if there is one
    status: Array
    violation: Array  # by how much `x` breaks the constraints, summed
    history: Record | None
    state: State | None  # pass it to `minimize` to go on; None if the runs did not all fit in memory

    @classmethod
    def of(cls, state: State, problem: Problem, stopped: Status = Status.RUNNING) -> "Result":
        """`stopped` is the status of runs that were not done."""
        xp = jnp if is_traced(state, problem.target) else np
        state = state if xp is jnp else jax.device_get(state)
        ledger, status = state.ledger, xp.where(state.done, state.status, np.int32(stopped))
        found, feasible = ledger.best_score < np.inf, ledger.violation == 0
        explained = (status == int(Status.RUNNING)) | (status == int(Status.INVALID))
        explained |= status == int(Status.INTERRUPTED)
        failure = xp.where(found, np.int32(Status.INFEASIBLE), np.int32(Status.NO_FINITE_VALUE))
        result = cls(
            x=ledger.best_x,
            fun=ledger.best_value,
            nfev=ledger.evals,
            nit=state.steps,
            success=found & feasible & (problem.target is None or ledger.best_value <= problem.target),
            status=xp.where(explained | (found & feasible), status, failure),
            violation=ledger.violation,
            history=None if problem.checkpoints is None else Record.of(state, problem, xp),
            state=state,
        )
        return result if xp is jnp else jax.device_put(result)

    @property
    def message(self) -> str:
        """The status in words."""
        counts = Counter(np.ravel(self.status).tolist()).most_common()
        if len(counts) == 1:
            return Status(counts[0][0]).message
        return "; ".join(f"{Status(status).message} ({runs} of {np.size(self.status)})" for status, runs in counts)

    def best(self) -> "Result":
        """The result of the best run: the least violation first, then the lowest value."""
        if np.ndim(self.fun) == 0:
            return self
        xp = namespace(self)
        fun, violation = xp.asarray(self.fun), xp.asarray(self.violation)
        run = xp.argmin(xp.where(violation == violation.min(), xp.minimum(fun, np.finfo(fun.dtype).max), np.inf))
        run = xp.unravel_index(run, fun.shape)
        shared = {} if self.history is None else {"evals": self.history.evals, "targets": self.history.targets}
        own = self if self.history is None else self.replace(history=self.history.replace(**dict.fromkeys(shared)))
        best = jax.tree.map(lambda leaf: jnp.asarray(xp.asarray(leaf)[run]), own)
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
            lines |= {"nfev": _count_range(self.nfev), "nit": _count_range(self.nit)}
        return "\n".join(f"{name:>9}: {text}" for name, text in lines.items())


def _count_range(counts: Any) -> str:
    least, most = np.min(np.asarray(counts)), np.max(np.asarray(counts))
    return f"{least:,}" if least == most else f"{least:,} to {most:,}"
