"""The state of a run."""

from typing import Self

import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from jaxpso.base.frozen import Frozen
from jaxpso.base.types import Counter, Flag, Point, RandomKey, Scalar
from jaxpso.core.ledger import Ledger
from jaxpso.core.problem import Problem
from jaxpso.core.status import Status

MAX_IDLE_STEPS = 1000


class State(Frozen):
    """An immutable pytree of plain arrays whose shapes and dtypes never change."""

    key: RandomKey
    steps: Counter
    status: Counter
    stale_steps: Counter  # since the best point last improved
    idle_steps: Counter  # since an evaluation last counted
    valid: Flag
    ledger: Ledger
    swarm: PyTree[Array]  # the method's own
    measures: dict[str, Array]  # the swarm's history, if one is kept

    @property
    def best_x(self) -> Point:
        return self.ledger.best_x

    @property
    def best_value(self) -> Scalar:
        return self.ledger.best_value

    @property
    def evals(self) -> Counter:
        return self.ledger.evals

    @property
    def done(self) -> Flag:
        return self.status != int(Status.RUNNING)

    def with_status(self, problem: Problem) -> Self:
        """The state with the status that the problem's stopping rules give it."""
        reasons = [
            (self.idle_steps >= MAX_IDLE_STEPS, Status.LEFT_BOX),
            (problem.patience is not None and self.stale_steps >= problem.patience, Status.PATIENCE),
            (problem.max_steps is not None and self.steps >= problem.max_steps, Status.MAX_STEPS),
            (self.evals >= problem.max_evals, Status.MAX_EVALS),
            (self.ledger.reached_target(problem), Status.TARGET),
            (self.ledger.unbounded, Status.UNBOUNDED),
            (self.ledger.halted, Status.INTERRUPTED),
            (~self.valid, Status.INVALID),
        ]
        status = jnp.zeros((), jnp.int32)
        for holds, reason in reasons:  # later reasons win
            status = jnp.where(holds, jnp.int32(int(reason)), status)
        return self.replace(status=status)
