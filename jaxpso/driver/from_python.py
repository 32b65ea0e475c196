"""A call outside JAX's transformations, where Python can watch the clock, report and save."""

import contextlib
from pathlib import Path

import jax
import numpy as np
from jax import Device

from jaxpso.base.checks import warn
from jaxpso.core.problem import Problem
from jaxpso.core.state import State
from jaxpso.core.status import Status
from jaxpso.driver.auxiliary import KeptAux, compute_aux
from jaxpso.driver.pareto_result import ParetoResult
from jaxpso.driver.result import Result, deliver, fetch_summary
from jaxpso.driver.rounding import warn_of_rounding
from jaxpso.driver.states import kind_of_result, resumable, unbundle
from jaxpso.objective.calling.answers import AuxKeeper
from jaxpso.objective.host import on_host
from jaxpso.runtime import checkpoint_file
from jaxpso.runtime.checkpoint import Checkpoint
from jaxpso.runtime.checkpoint_file import Saved
from jaxpso.runtime.checkpoint_identity import describe_call, require_same_call
from jaxpso.runtime.choice import choose_program
from jaxpso.runtime.devices import choose_devices, in_lockstep, only_on
from jaxpso.runtime.evaluations import logged_coordinates
from jaxpso.runtime.job import job_of
from jaxpso.runtime.options import Options
from jaxpso.runtime.programs import Placement
from jaxpso.runtime.progress import ProgressReport, reporter
from jaxpso.runtime.scheduler import Observer, Outcome, Scheduler
from jaxpso.space.variables import as_bounds
from jaxpso.xla import explanations

_MANY_FAILURES = 0.2  # of the evaluations


def solve_from_python(options: Options) -> Result | ParetoResult:
    devices = choose_devices(options.devices, options.kernel, on_host(options.fun))
    users_x64 = jax.config.jax_enable_x64
    # Python's numbers are doubles. A state goes on in the precision that made it.
    in_doubles = on_host(options.fun) and (options.state is None or options.state.best_value.dtype == np.float64)
    home = None
    if options.devices is not None:
        home = devices[0]
    with jax.enable_x64(users_x64 or in_doubles), only_on(home):
        call = _Call(options, devices, home, users_x64)
        outcome = call.run()
        result = call.final_result(outcome)
    if outcome.error is None or isinstance(outcome.error, KeyboardInterrupt | StopIteration):
        return result
    vars(outcome.error)["best_so_far"] = result
    raise outcome.error


class _Call:
    def __init__(self, options: Options, devices: tuple[Device, ...], home: Device | None, users_x64: bool) -> None:
        self._options = options
        self._devices = devices
        self._home = home  # of the result
        self._users_x64 = users_x64
        self._problem = options.problem()
        for binding in self._problem.bindings:
            binding.x64 = users_x64
        self._job = job_of(options, self._problem.with_fields(lockstep=False))
        self._aux_keeper = AuxKeeper()
        self._kept_aux = None
        if options.has_aux and on_host(options.fun):
            self._kept_aux = KeptAux(self._aux_keeper, self._problem)

    def run(self) -> Outcome:
        options = self._options
        bindings = self._problem.bindings
        is_verified = options.checkpoint is not None and options.state is None and not self._job.calls_back
        with contextlib.ExitStack() as stack:
            for binding in bindings:
                stack.callback(binding.close)
            observers: list[Observer] = [] if self._kept_aux is None else [self._kept_aux]
            if options.checkpoint is not None:
                checkpoint = self._open_checkpoint(checkpoint_file.as_path(options.checkpoint))
                stack.enter_context(checkpoint.writing())
                observers.append(checkpoint)
            if options.progress:
                report = stack.enter_context(reporter(options.progress))
                observers.append(ProgressReport(report, self._problem, options.run_numbers))
            scheduler = self._compile()
            wants_stop = None
            if options.callback is not None:
                wants_stop = self._wants_stop
            return scheduler.run(observers, wants_stop, is_verified)

    def _open_checkpoint(self, path: Path) -> Checkpoint:
        present = describe_call(self._options, self._job)
        saved = checkpoint_file.read(path)
        if saved is not None:
            require_same_call(path, saved, present, self._problem.bindings)
            present = self._go_on_from(saved, present)
        return Checkpoint(path, present, self._problem.bindings, self._aux_keeper, self._as_users_state)

    def _go_on_from(self, saved: Saved, present: Saved) -> Saved:
        """Returns what was saved, under the present digests."""
        self._options.workers = saved.workers
        self._options.state = saved.state or self._options.state
        self._problem = self._problem.with_fields(history_evals=saved.history_evals)
        self._job = job_of(self._options, self._problem.with_fields(lockstep=False)).replace(key=saved.key)
        pairs = zip(saved.functions, present.functions, strict=True)
        functions = [then._replace(digest=now.digest) for then, now in pairs]
        return saved._replace(
            call=present.call, versions=present.versions, digests=present.digests, functions=functions
        )

    def _compile(self) -> Scheduler:
        options = self._options
        runs = len(options.run_numbers)
        choice = choose_program(options.kernel, self._job, self._devices, runs)
        lockstep = in_lockstep(self._devices, self._problem, choice.kernel)
        job = self._job.in_form(lockstep)
        placement = Placement(self._devices[: 1 if self._problem.bindings else runs], lockstep, choice.kernel)
        scheduler = Scheduler(job, options, placement, jax.device_get(resumable(options, job, self._problem)))
        explanations.report(scheduler.explain(choice.reason))
        return scheduler

    def _wants_stop(self, state: State) -> bool:
        assert self._options.callback is not None
        so_far = self._with_aux(self._result_of(self._as_users_state(state)), state)
        try:
            with jax.enable_x64(self._users_x64):
                return bool(self._options.callback(so_far))
        except StopIteration:  # SciPy's way
            return True

    def final_result(self, outcome: Outcome) -> Result | ParetoResult:
        state = self._as_users_state(outcome.state)
        result = self._result_of(state, outcome.stopped)
        if outcome.error is None or not self._job.calls_back:  # or the function may raise again
            result = self._with_aux(result, outcome.state)
        if outcome.resumable is not outcome.state:
            going_on = outcome.resumable and self._result_of(self._as_users_state(outcome.resumable)).state
            result = result.replace(state=going_on)
        state = fetch_summary(state)
        warn_of_rounding(state, self._problem)
        if outcome.error is None or isinstance(outcome.error, KeyboardInterrupt | StopIteration):
            _warn_of_failures(state, self._problem)
        return result

    def _as_users_state(self, state: State) -> State:
        """From the scheduler's, which always has an axis over the runs."""
        if self._options.runs is None:
            state = _only_run(state) if isinstance(state.evals, np.ndarray) else _only_run_on_device(state)
        return unbundle(state, self._problem)

    def _result_of(self, state: State, stopped: Status = Status.RUNNING) -> Result | ParetoResult:
        """Of a state as the user has it."""
        problem = self._problem
        result = deliver(kind_of_result(problem).of(state, problem, stopped), self._users_x64, self._home)
        if problem.variables is None or not on_host(self._options.fun):
            return result
        # As the function got them, with the objects that a `Choice` lists.
        view = problem.view(as_bounds(self._options.bounds))
        if state.ledger.log is not None:
            points = view.unflatten(logged_coordinates(state, problem))
            result = result.replace(history=result.history.replace(points=points))
        return result.replace(x=view.unflatten(result.coordinates(state)))

    def _with_aux(self, result: Result | ParetoResult, state: State) -> Result | ParetoResult:
        runs = self._options.runs
        if self._kept_aux is not None:
            return result.replace(aux=self._kept_aux.at_best(state, runs))
        if not self._options.has_aux or not np.any(np.asarray(state.best_value) < np.inf):
            return result
        key = state.key[0] if runs is None else state.key
        return result.replace(aux=compute_aux(self._options, self._problem, result.x, key))


def _only_run(state: State) -> State:
    return jax.tree.map(lambda leaf: leaf[0], state)


_only_run_on_device = jax.jit(_only_run)


def _warn_of_failures(state: State, problem: Problem) -> None:
    """A function may give NaN on purpose in a part of the box, so that alone is no cause."""
    last_errors = [binding.last_failure for binding in problem.bindings if binding.last_failure is not None]
    failures = state.ledger.failures.sum(dtype=int)
    evals = state.evals.sum(dtype=int)
    gave_up = np.any(state.status == Status.FAILING)
    if not gave_up and not (last_errors and failures >= _MANY_FAILURES * evals):
        return
    message = f"{failures:,} of {evals:,} evaluations failed"
    if gave_up:
        message += ", and the search stopped since nearly all recent ones did"
    if last_errors:
        warn(f"{message}. The last error: {last_errors[0]}")
    else:
        warn(f"{message}. They gave NaN; for a point that is merely invalid, return inf")
