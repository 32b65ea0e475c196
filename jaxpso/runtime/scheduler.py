"""Taking a job's runs to their end, from the host.

A *wave* is the runs that are in memory together. A *group* is the runs of one call of a compiled program. A *chunk*
is the evaluations between two looks at the clock, the callback and Ctrl-C.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import numpy as np
from jax import Array, Device
from jaxtyping import PyTree

from jaxpso.base.arrays import concatenated
from jaxpso.base.checks import warn
from jaxpso.base.types import Flag, Progress
from jaxpso.core.state import State
from jaxpso.core.status import Status
from jaxpso.objective.host import raise_error_of
from jaxpso.runtime import memory
from jaxpso.runtime.interrupts import halting_on_ctrl_c
from jaxpso.runtime.job import Job, audit, is_doubted, is_stale, recheck, refresh
from jaxpso.runtime.options import Options
from jaxpso.runtime.pace import Pace
from jaxpso.runtime.programs import Placement, Stage, asked, blank_ledgers, compiled_for, stages_of, state_shapes
from jaxpso.xla.abilities import cores

_CALLBACKS_A_BUDGET = 50
_SMALL = 4096  # elements
_CALLBACK_ADVICE = (
    "A callback inside the objective or a constraint raised, so the search has ended; `best_so_far` has what it found. "
    "If that is a solver of diffrax, optimistix or lineax, pass it throw=False, and return NaN where it failed."
)


class Outcome(NamedTuple):
    state: State  # of all runs, in NumPy
    complete: bool  # false if the runs went in waves, and only what a result needs was kept
    stopped: Status  # what ended the runs, if their own rules did not
    error: BaseException | None


class Scheduler:
    def __init__(self, job: Job, options: Options, devices: tuple[Device, ...], resumed: State | None) -> None:
        self.job, self.options, self.resumed, self.bindings = job, options, resumed, job.problem.bindings
        self.paused: State | None = None
        self._states: list[State | None] = []
        self.runs = range(options.first_run, options.runs or 1)
        used = devices[: 1 if self.bindings else len(self.runs)]
        self.placement = Placement(used, bool(job.problem.lockstep), options.kernel)
        self._fit_in_memory(starting=resumed is None or any(_unstarted(resumed)))
        self._placed_job = jax.tree.map(self._placed, job)

    def _fit_in_memory(self, starting: bool) -> None:
        """Guess a wave's size from that of the state, and make it smaller until the compiler's own figure fits."""
        runs, devices, free = len(self.runs), len(self.placement.devices), memory.free_on(self.placement.devices)
        memory.require_swarm_fits(self.job.method, self.job.problem.dim, free / devices)
        state, on_host = state_shapes(self.job), memory.free_on_host()
        kept = 3 * memory.bytes_of((state.ledger, state.measures, self.job.method.kept(state.swarm))) + 128
        memory.require_memory(f"the results of {runs:,} runs", runs * kept, on_host)
        # The state is held before and after a chunk, and once more for the result.
        most = max(devices, min(free, on_host) // (8 * memory.bytes_of(state)))
        while True:
            self.wave_size = math.ceil(runs / math.ceil(runs / most))
            self.group_size, threads = self._groups()
            try:
                self.stages = stages_of(self.job, self.placement, self.group_size, starting)
                needed = devices * self.stages.peak_bytes
            except jax.errors.JaxRuntimeError as error:  # a TPU's compiler refuses what does not fit
                if "RESOURCE_EXHAUSTED" not in str(error) or self.wave_size <= devices:
                    raise
                needed = 2 * free
            if needed <= 0.8 * free or self.wave_size <= devices or not self.placement.all_at_once:
                break
            most = max(devices, int(self.wave_size * 0.7 * free / needed) // devices * devices)
        memory.require_memory("one run on each device", needed, free)
        self.threads = max(min(threads, free // (2 * needed + 1)), 1)

    def _groups(self) -> tuple[int, int]:
        """The size of a group, and how many are run at once."""
        devices = len(self.placement.devices)
        if self.bindings:  # users' Python code need not be safe for threads
            return 1, 1
        if self.placement.all_at_once or devices > 1:
            return math.ceil(self.wave_size / devices) * devices, 1
        # Two to four groups for each core even out the load, and powers of two keep the number of programs small.
        return min(2 ** int(math.log2(max(self.wave_size // (2 * cores()), 1))), 64), cores()

    def _placed(self, leaf: object) -> object:
        """A call moves small NumPy arrays ten times as fast as `device_put`, but a host run could round them."""
        small = isinstance(leaf, np.ndarray | np.generic) and leaf.size <= _SMALL
        return leaf if small and not self.bindings else jax.device_put(leaf, self.placement.sharding())

    def run(self, report: Progress, wants_stop: Callable[[State], bool] | None) -> Outcome:
        waves = [self.runs[first : first + self.wave_size] for first in range(0, len(self.runs), self.wave_size)]
        if len(waves) > 1 and wants_stop is not None:
            raise MemoryError(
                f"a callback needs all runs in memory, but only {self.wave_size:,} of {self.runs.stop:,} fit"
            )
        for binding in self.bindings:
            binding.keep_errors = True
        stopped, finished, seconds = Status.RUNNING, [], (self.options.max_time or math.inf) / len(waves)
        error: BaseException | None = None
        for wave in waves:
            self._load(wave)
            try:
                if error is None:
                    stopped = self._run_wave(seconds, report, wants_stop) or stopped
                    self._check_results()
            except (Exception, KeyboardInterrupt, SystemExit) as raised:
                if isinstance(raised, jax.errors.JaxRuntimeError):
                    if not self.job.calls_back:  # the program itself failed, and may have no state
                        raise
                    raised.add_note(_CALLBACK_ADVICE)
                error, stopped = raised, Status.STOPPED if isinstance(raised, StopIteration) else Status.INTERRUPTED
                for binding in self.bindings:
                    binding.error = raised  # nothing more is evaluated
            if error is not None:
                self._states = [state or self._blank_group() for state in self._states]
            finished.append(self._gather() if len(waves) == 1 else self._gather(self._lightened))
        return Outcome(concatenated(finished), len(waves) == 1, stopped, error)

    def _run_wave(self, seconds: float, report: Progress, wants_stop: Callable[[State], bool] | None) -> Status:
        budget, pace = int(self.job.problem.max_evals), Pace(self.job, seconds, self.resumed is not None)
        interval = 1 if self.options.each_step else math.ceil(budget / _CALLBACKS_A_BUDGET)
        next_call = budget if wants_stop is None else 0
        self._start()
        while True:
            raise_error_of(self.bindings)
            evals, status = self._gather(lambda state: (state.evals, state.status))
            pace.end_chunk()
            going = status == Status.RUNNING
            report((self._wave.start + np.where(going, evals / budget, 1).sum()) / self.runs.stop)
            reached = int(evals[going].min(initial=budget))
            if wants_stop is not None and (self.options.each_step or reached >= next_call):
                if pace.chunks and wants_stop(self._gather()) and going.any():
                    return self._stopped_early(Status.CALLBACK)
                next_call = (reached // interval + 1) * interval
            if not going.any():
                self._finish()
                return Status.RUNNING
            if pace.out_of_time:
                return self._stopped_early(Status.MAX_TIME)
            self._advance(pace.begin_chunk(reached, min(next_call, budget)))

    def _stopped_early(self, status: Status) -> Status:
        """Under noise the result still needs its estimate. The state to go on from is the one before that."""
        if self.job.averages and self.wave_size >= len(self.runs):
            self.paused = self._gather()
        if self.job.averages:
            self._finish()
        return status

    def _load(self, wave: range) -> None:
        """Each group's state stays on its device. The last group is padded with lanes that never take a step."""
        lanes = np.arange(math.ceil(len(wave) / self.group_size) * self.group_size).reshape(-1, self.group_size)
        self._wave, self._in_use = wave, lanes < len(wave)
        self._members = (wave.start + np.minimum(lanes, len(wave) - 1)).astype(np.int32)
        self._states = [self._resumed_group(members) for members in self._members]

    def _resumed_group(self, members: np.ndarray) -> State | None:
        if self.resumed is None or np.all(_unstarted(self.resumed)[members]):
            return None
        return jax.device_put(self._of_group(self.resumed, members), self.placement.sharding("runs"))

    @staticmethod
    def _of_group(state: State, members: np.ndarray) -> State:
        return jax.tree.map(lambda leaf: leaf[members], state)

    def _start(self) -> None:
        """Evaluate the first swarms, or hold resumed runs to the present stopping rules."""
        if start := self.stages.start:
            self._each_group(lambda i: self._states[i] or start(self._placed_job, self._members[i]))
        if self.resumed is not None and self._ask(is_stale).any():
            warn(
                "the function, its data or the bounds have changed since state was made, so its points are scored again"
            )
            self._apply(refresh)
        if self.resumed is not None or self.job.method.lazy_start:
            self._advance(1 if self.job.method.lazy_start else 0)

    def _blank_group(self) -> State:
        """For runs that a failure kept from their first swarm."""
        zeros = jax.tree.map(lambda leaf: np.zeros((self.group_size, *leaf.shape), leaf.dtype), state_shapes(self.job))
        return zeros.replace(ledger=jax.device_get(blank_ledgers(self.job, np.zeros(self.group_size, np.int32))))

    def _check_results(self) -> None:
        """Whether an inherited best value still holds, and whether integers overflow."""
        if self.resumed is not None:
            doubted = self._ask(is_doubted, [self._of_group(self.resumed, members) for members in self._members])
            if doubted.any():
                self._apply(recheck, doubted & self._in_use)
                raise_error_of(self.bindings)
        if self.job.may_overflow:
            self._apply(audit)

    def _ask(self, question: Callable[..., Flag], *more: Sequence[object]) -> np.ndarray:
        """A row for each group, from a cheap function of the job, a run and its state."""
        groups = zip(self._members, self._states, *more, strict=True)
        return np.array([asked(question, self.job, *jax.device_get(arguments)) for arguments in groups])

    def _apply(self, stage: Stage, *more: np.ndarray) -> None:
        def arguments(group: int) -> tuple[object, ...]:
            return self._members[group], self._states[group], *(one[group] for one in more)

        program = compiled_for(stage, self.placement, self.job, *arguments(0))
        self._each_group(lambda group: program(self._placed_job, *arguments(group)))

    def _advance(self, until: int) -> None:
        limits = np.where(self._in_use, until, 0).astype(np.int32)
        self._each_group(lambda i: self.stages.advance(self._placed_job, self._members[i], self._states[i], limits[i]))

    def _finish(self) -> None:
        if finish := self.stages.finish:
            self._each_group(lambda i: finish(self._placed_job, self._members[i], self._states[i]))
        raise_error_of(self.bindings)

    def _each_group(self, stage: Callable[[int], State]) -> None:
        def run(group: int, x64: bool) -> None:
            # After a failure on the host, runs that have a state stay exactly as they are.
            if self._states[group] is None or all(binding.error is None for binding in self.bindings):
                with jax.enable_x64(x64):  # the caller's may hold on its own thread alone
                    before, self._states[group] = self._states[group], stage(group)
                    try:
                        jax.block_until_ready(self._states[group])
                    except jax.errors.JaxRuntimeError:
                        self._states[group] = before
                        raise

        groups, x64 = range(len(self._states)), jax.config.jax_enable_x64
        # In lockstep a state is donated, so Ctrl-C must not come between a call and the keeping of its result.
        # Nor may it come inside the interpreter's callback.
        shielded = self.placement.lockstep or self.placement.kernel == "interpret"
        if min(self.threads, len(groups)) == 1 and not shielded:
            with halting_on_ctrl_c(self.bindings):
                for group in groups:
                    # With the user's own setting in force, a host function on this thread needs no change of it.
                    run(group, self.bindings[0].x64 if self.bindings else x64)
            return
        pool = ThreadPoolExecutor(self.threads)
        try:
            list(pool.map(run, groups, [x64] * len(groups)))
        finally:
            pool.shutdown(cancel_futures=True)  # after Ctrl-C, every group still has a whole state

    def _gather(self, part: Callable[[State], PyTree[Array]] = lambda state: state) -> PyTree[np.ndarray]:
        """Some or all of the state of the wave's runs."""
        parts = [part(state) for state in self._states if state is not None]
        return jax.tree.map(lambda leaf: leaf[: len(self._wave)], concatenated(parts))

    def _lightened(self, state: State) -> State:
        return state.replace(swarm=self.job.method.kept(state.swarm))


def _unstarted(resumed: State) -> np.ndarray:
    """The runs that a failure kept from their first swarm."""
    return np.asarray((resumed.evals == 0) & (resumed.ledger.best_score == np.inf))
