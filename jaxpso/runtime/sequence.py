"""The order of a run's stages: `begin`, then `stages.advance` until it is done, then `end`.

The scheduler and the user's `jit` both follow it. They differ only in how they perform a stage.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from jaxpso.base.types import Counter, Flag
from jaxpso.core.state import State
from jaxpso.runtime import stages
from jaxpso.runtime.job import Job

Stage = Callable[..., State]  # takes the job first


class Rare(NamedTuple):
    """A stage that leaves a run as it is unless `is_due` holds, which is cheap to ask. Both take the same arguments."""

    stage: Stage
    is_due: Callable[..., Flag]
    takes_inherited_score: bool = False
    warning: str | None = None


_REFRESH = Rare(
    stages.refresh,
    stages.is_stale,
    warning="the function, its data or the bounds have changed since state was made, so its points are scored again",
)
_RECHECK = Rare(stages.recheck, stages.needs_recheck, takes_inherited_score=True)


class Runs(Protocol):
    """Some runs and their states."""

    job: Job

    @property
    def is_resumed(self) -> bool: ...

    def start(self) -> None:
        """Those that have no state yet."""

    def perform(self, stage: Stage) -> None: ...

    def perform_if_due(self, rare: Rare) -> None: ...


def begin(runs: Runs) -> None:
    runs.start()
    if runs.is_resumed:
        runs.perform_if_due(_REFRESH)


def end(runs: Runs, early: bool = False, is_verified: bool = False) -> None:
    """Runs that were stopped `early` get no polish, but their results must hold as any other.

    `is_verified` says that resumed runs are known to be of this very function.
    """
    job = runs.job
    for stage in spending_stages(job, early):
        runs.perform(stage)
    if runs.is_resumed and not job.problem.stochastic and not is_verified:
        runs.perform_if_due(_RECHECK)
    if job.may_overflow:
        runs.perform(stages.audit)


def spending_stages(job: Job, early: bool = False) -> list[Stage]:
    """Those of `end` for which a part of the budget is held back."""
    wanted = {stages.polish: job.polisher is not None and not early, stages.estimate: job.averages}
    return [stage for stage, is_wanted in wanted.items() if is_wanted]


class _TracedRun:
    """One run, whose stages become parts of the program that is being traced."""

    state: State

    def __init__(self, job: Job, resumed: State | None, run: Counter | None = None) -> None:
        self.job = job
        self.run = run
        self.resumed = resumed

    @property
    def is_resumed(self) -> bool:
        return self.resumed is not None

    def start(self) -> None:
        assert self.run is not None
        self.state = self.resumed or stages.start(self.job, self.run)

    def perform(self, stage: Stage, *more: object) -> None:
        self.state = stage(self.job, self.state, *more)

    def perform_if_due(self, rare: Rare) -> None:
        assert self.resumed is not None
        if rare.takes_inherited_score:
            more = [self.resumed.ledger.best_score]
        else:
            more = []
        self.perform(rare.stage, *more)


def before_steps(job: Job, run: Counter, resumed: State | None) -> State:
    one = _TracedRun(job, resumed, run)
    begin(one)
    return one.state


def after_steps(job: Job, resumed: State | None, state: State) -> State:
    one = _TracedRun(job, resumed)
    one.state = state
    end(one)
    return one.state


def whole_run(job: Job, run: Counter, resumed: State | None) -> State:
    """All stages in one program."""
    return after_steps(job, resumed, stages.advance(job, before_steps(job, run, resumed), job.problem.max_evals))
