"""Running a job from the host: chunks, the clock, progress, the callback and Ctrl-C."""

import contextlib
import dataclasses
import math
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

from jaxpso.core.space import Variables
from jaxpso.core.state import State
from jaxpso.core.status import Status
from jaxpso.driver.job import Job
from jaxpso.driver.kernels import KernelChoice
from jaxpso.driver.pareto_result import ParetoResult
from jaxpso.driver.planning import plan
from jaxpso.driver.result import Result, delivered
from jaxpso.driver.wave import Wave, joined, unstarted
from jaxpso.xla.forms import BLOCK

# A chunk this long makes Ctrl-C prompt and the round trips negligible. Chunks never change the numbers.
_CHUNK_SECONDS, _MAX_GROWTH = 0.25, 64
_CALLBACKS_A_BUDGET = 50


def kind_of_result(job: Job) -> Any:
    return ParetoResult if job.problem.objectives else Result


@contextlib.contextmanager
def reporter(progress: bool | Callable[[float], Any]) -> Iterator[Callable[[float], Any]]:
    """A function that takes the share of the work that is done."""
    if callable(progress):
        yield progress
    elif not progress:
        yield lambda share: None
    else:
        layout = "{percentage:3.0f}%|{bar}| {elapsed}, {remaining} left"
        # Compiling makes the pace uneven, so the estimate is over the whole run. A log file gets few lines.
        with tqdm(total=1.0, bar_format=layout, smoothing=0, mininterval=0.1 if sys.stderr.isatty() else 5) as bar:
            # The first tiny share is all compiling, and would promise days.
            yield lambda share: share >= 1e-3 and bar.update(min(share, 1.0) - bar.n)


@dataclasses.dataclass
class Session:
    job: Job
    runs: int | None
    max_time: float | None
    callback: Callable[[Result], Any] | None
    report: Callable[[float], Any]
    users_x64: bool
    each_step: bool = False
    home: Any = None  # the device of the result, if the caller named any
    in_python: Variables | None = None  # kinds of variable that a host objective gets
    kernel: KernelChoice = None

    def result(self, state: State, stopped: Status) -> Result:
        if self.runs is None:
            state = jax.tree.map(lambda leaf: leaf[0], state)
        kind = kind_of_result(self.job)
        result = delivered(kind.of(state, self.job.problem, stopped), self.users_x64, self.home)
        return result if self.in_python is None else result.replace(x=self.in_python.unflatten(kind.coordinates(state)))

    def run(self, devices: tuple[Any, ...], resumed: State | None, first_run: int = 0) -> Result:
        runs = self.runs or 1
        layout = plan(self.job, runs - first_run, devices, resumed is None or any(unstarted(resumed)), self.kernel)
        waves = [
            range(first, min(first + layout.wave_size, runs)) for first in range(first_run, runs, layout.wave_size)
        ]
        if len(waves) > 1 and self.callback is not None:
            raise MemoryError(f"a callback needs all runs in memory, but only {layout.wave_size:,} of {runs:,} fit")
        for binding in self.job.problem.bindings:
            binding.keep_errors = True

        stopped, finished = Status.RUNNING, []
        error: BaseException | None = None
        for members in waves:
            wave = Wave(self.job, layout, members, resumed)
            try:
                if error is None:
                    stopped = self.drive(wave, members, len(waves)) or stopped
            except (Exception, KeyboardInterrupt, SystemExit) as raised:
                if isinstance(raised, jax.errors.JaxRuntimeError):  # the program itself failed, and has no state
                    raise
                error, stopped = raised, Status.STOPPED if isinstance(raised, StopIteration) else Status.INTERRUPTED
                for binding in self.job.problem.bindings:
                    binding.error = raised  # nothing more is evaluated
            if error is not None:
                wave.start()
            finished.append(wave.gather() if len(waves) == 1 else wave.gather(self.lightened))
        result = self.result(joined(finished), stopped)
        result = result if len(waves) == 1 else result.replace(state=None)
        if error is None or isinstance(error, KeyboardInterrupt | StopIteration):
            return result
        vars(error)["best_so_far"] = result
        raise error

    def lightened(self, state: State) -> State:
        return state.replace(swarm=self.job.method.kept(state.swarm))

    def raise_host_error(self) -> None:
        for binding in self.job.problem.bindings:
            if binding.error is not None:
                raise binding.error

    def drive(self, wave: Wave, members: range, waves: int) -> Status:
        """Take a wave to its end, and say what stopped it if its own rules did not."""
        budget, total = int(self.job.problem.max_evals), self.runs or 1
        began = time.monotonic()
        deadline = began + (math.inf if self.max_time is None else self.max_time / waves)
        between_calls = math.ceil(budget / _CALLBACKS_A_BUDGET)
        stride, until, next_call = self.job.method.first_evals(self.job.problem.dim), 0, 0
        wave.start()
        while True:
            self.raise_host_error()
            evals, status = wave.gather(lambda state: (state.evals, state.status))
            going, now = status == Status.RUNNING, time.monotonic()
            self.report((members.start + np.where(going, evals / budget, 1).sum()) / total)
            reached = int(evals[going].min(initial=budget))
            if self.callback is not None and (self.each_step or reached >= next_call):
                if until and self.wants_stop(wave) and going.any():
                    return Status.CALLBACK
                next_call = (reached // between_calls + 1) * between_calls
            if not going.any():
                wave.finish()
                self.raise_host_error()
                return Status.RUNNING
            if now >= deadline:
                return Status.MAX_TIME
            if until or not wave.resumed:
                # The first swarm tells the objective's pace, but not the method's, so it is trusted less.
                seconds = min(_CHUNK_SECONDS, deadline - now) / (1 if until else 4)
                stride = max(1, int(stride * min(_MAX_GROWTH, seconds / max(now - began, 1e-6))))
            if self.job.problem.lockstep:  # a part of a block costs as much as the whole
                stride = max(stride, BLOCK * self.job.method.first_evals(self.job.problem.dim))
            if 2 * (budget - reached) < 3 * stride and self.max_time is None:  # no short last chunk
                stride = budget - reached
            until = min(reached + stride, budget if self.callback is None else min(next_call, budget))
            until = reached + 1 if self.each_step else until
            stride, began = until - reached, time.monotonic()
            wave.advance(until)

    def wants_stop(self, wave: Wave) -> bool:
        assert self.callback is not None
        try:
            so_far = self.result(wave.gather(), Status.RUNNING)
            with jax.enable_x64(self.users_x64):
                return bool(self.callback(so_far))
        except StopIteration:  # SciPy's way
            return True
