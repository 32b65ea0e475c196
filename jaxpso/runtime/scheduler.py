"""Taking a job's runs to their end from the host, a chunk at a time.

A *chunk* is the evaluations between two looks at the clock, the callback and Ctrl-C. Chunks never change the numbers.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import jax

from jaxpso.base.arrays import concatenate_trees
from jaxpso.core.state import State
from jaxpso.core.status import Status
from jaxpso.objective.errors import OutOfTime
from jaxpso.runtime import sequence, stages
from jaxpso.runtime.groups import Groups, is_unstarted
from jaxpso.runtime.job import Job
from jaxpso.runtime.options import Options
from jaxpso.runtime.pace import CallbackClock, Pace
from jaxpso.runtime.planning import plan_runs
from jaxpso.runtime.programs import GroupStage, Placement, Stage, compile_stage
from jaxpso.xla.explanations import Explanation

_GRACE_SECONDS = 0.5  # after `max_time`, in which host functions may finish their step
_CALLBACK_ADVICE = (
    "A callback inside the objective or a constraint raised, so the search has ended; `best_so_far` has what it found. "
    "If that is a solver of diffrax, optimistix or lineax, pass it throw=False, and return NaN where it failed."
)


class Outcome(NamedTuple):
    state: State  # of all runs. If they went in waves, it has only what a result needs
    resumable: State | None  # the state to go on from
    stopped: Status  # what ended the runs, if their own rules did not
    error: BaseException | None


class Observer(Protocol):
    """It looks at the runs of a wave, and changes nothing."""

    def observe(self, groups: Groups) -> None:
        """Now and then, while every run is between two steps."""

    def end_steps(self, groups: Groups) -> None:
        """After the last step, unless a host function broke one off."""

    def end_runs(self, groups: Groups) -> None:
        """When the results are final."""


class Scheduler:
    def __init__(self, job: Job, options: Options, placement: Placement, resumed: State | None) -> None:
        self._job = job
        self._options = options
        self._placement = placement
        self._resumed = resumed
        self._runs = options.run_numbers
        needed: list[Stage] = [stages.advance, *sequence.spending_stages(job)]
        if resumed is None or is_unstarted(resumed).any():
            needed.insert(0, stages.start)
        self._usual_stages = list(needed)
        if job.may_overflow:
            needed.append(stages.audit)
        self._plan = plan_runs(job, placement, len(self._runs), needed)
        self._stopped = Status.RUNNING
        self._error: BaseException | None = None
        self._before_estimate: State | None = None

    def explain(self, reason: str) -> Explanation:
        """Of the program that takes the steps. `reason` is that for the placement."""
        steps = GroupStage.of(stages.advance, self._job)
        devices = self._placement.devices
        if self._placement.generated:
            return Explanation(reason, steps.launch(devices, self._plan.capacity // len(devices)).source)
        return compile_stage(steps, self._placement, self._plan.capacity).explanation or Explanation(reason)

    def run(
        self, observers: Sequence[Observer], wants_stop: Callable[[State], bool] | None, is_verified: bool
    ) -> Outcome:
        """See `sequence.end` for `is_verified`."""
        self._observers = observers
        self._wants_stop = wants_stop
        self._is_verified = is_verified
        size = self._plan.wave_size
        waves = [self._runs[first : first + size] for first in range(0, len(self._runs), size)]
        for name in ("callback", "checkpoint"):
            if len(waves) > 1 and getattr(self._options, name) is not None:
                raise MemoryError(f"a {name} needs all runs in memory, but only {size:,} of {self._runs.stop:,} fit")
        seconds = (self._options.max_time or math.inf) / len(waves)

        finished: list[State] = []
        for wave in waves:
            groups = Groups(self._job, self._placement, self._plan, wave, self._resumed)
            if not finished:
                if self._placement.generated and not self._placement.on_cpu:
                    groups.load_kernels(self._usual_stages)
                self._options.when_compiled()
            if self._error is None:
                self._run_wave(groups, seconds)
                for observer in self._observers:
                    observer.end_runs(groups)
            finished.append(groups.hand_out(is_final=True) if len(waves) == 1 else groups.gather(self._job.for_result))
        if len(waves) > 1:
            return Outcome(concatenate_trees(finished), None, self._stopped, self._error)
        return Outcome(finished[0], self._before_estimate or finished[0], self._stopped, self._error)

    def _run_wave(self, groups: Groups, seconds: float) -> None:
        stopped = Status.RUNNING
        was_cut = False  # in the middle of a step
        with self._keep_errors():
            pace = Pace(self._job, seconds, groups.is_resumed, len(groups), self._plan.threads)
            try:
                self._set_deadline(pace.deadline + _GRACE_SECONDS)
                sequence.begin(groups)
                stopped = self._advance(groups, pace)
            except OutOfTime:
                stopped = Status.MAX_TIME
                was_cut = True
            finally:
                self._set_deadline(math.inf)
            self._stopped = stopped or self._stopped
        self._end_wave(groups, early=stopped != Status.RUNNING or self._error is not None, was_cut=was_cut)

    def _end_wave(self, groups: Groups, early: bool, was_cut: bool) -> None:
        if early:
            self._keep_resumable(groups)
        if self._may_evaluate(groups):
            with self._keep_errors():
                if not was_cut:
                    for observer in self._observers:
                        observer.end_steps(groups)
                elif self._job.averages:
                    groups.perform(stages.reopen)
                sequence.end(groups, early, self._is_verified)
        if self._error is not None and self._job.averages and not self._job.problem.objectives:
            self._keep_resumable(groups)
            groups.perform(stages.forgo_estimate)

    def _may_evaluate(self, groups: Groups) -> bool:
        """After an error a host function is called no more, and a program that raised one may do so again."""
        if self._error is None:
            return True
        calls_python = bool(self._job.problem.bindings) or self._job.calls_back
        return groups.all_started and not calls_python

    def _keep_resumable(self, groups: Groups) -> None:
        if self._job.averages and groups.runs == self._runs and self._before_estimate is None:
            self._before_estimate = groups.gather()

    def _set_deadline(self, deadline: float) -> None:
        for binding in self._job.problem.bindings:
            binding.deadline = deadline

    def _advance(self, groups: Groups, pace: Pace) -> Status:
        """Until the runs are done, or something else stops them."""
        budget = int(self._job.problem.max_evals)
        calls = CallbackClock(budget, self._options.each_step, pace.began)

        def show() -> None:
            for observer in self._observers:
                observer.observe(groups)

        def between_groups() -> bool:
            """A chunk of many groups is long."""
            if pace.end_call():
                show()
            return not pace.out_of_time()

        if self._job.method.traits.defers_start:
            groups.advance_all(1)  # their first batch
        elif groups.is_resumed:
            groups.advance_all(0)  # for the present stopping rules
        while True:
            show()
            evals, going = groups.progress()
            reached = int(evals[going].min(initial=budget))
            pace.end_chunk()
            limit = budget
            if self._wants_stop is not None:
                if calls.is_due(reached, has_stepped=pace.chunks > 0):
                    if self._wants_stop(groups.hand_out(is_final=False)) and going.any():
                        return Status.CALLBACK
                    calls.note_call()
                limit = calls.plan_next(reached)
            if not going.any():
                return Status.RUNNING
            if pace.out_of_time():
                return Status.MAX_TIME

            until = pace.begin_chunk(reached, limit)
            groups.advance(until, goes_on=between_groups)

    @contextlib.contextmanager
    def _keep_errors(self) -> Iterator[None]:
        """An error ends the search, and what was found is kept."""
        try:
            yield
        except (Exception, KeyboardInterrupt, SystemExit) as error:
            if isinstance(error, jax.errors.JaxRuntimeError):
                if not self._job.calls_back:  # the program itself failed, and may have no state
                    raise
                error.add_note(_CALLBACK_ADVICE)
            self._error = self._error or error
            if isinstance(self._error, StopIteration):
                self._stopped = Status.STOPPED
            else:
                self._stopped = Status.INTERRUPTED
