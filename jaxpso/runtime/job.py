"""One run from start to finish, as three pure stages."""

import jax
import jax.numpy as jnp

from jaxpso.base.arrays import standard_promotion
from jaxpso.base.checks import is_traced
from jaxpso.base.frozen import Frozen, Opaque, static
from jaxpso.base.random import as_key
from jaxpso.base.types import AnyArray, Counter, Flag
from jaxpso.core.method import Method, check_fit, first_state, next_state
from jaxpso.core.problem import Problem
from jaxpso.core.state import State
from jaxpso.objective.fingerprint import Fingerprint
from jaxpso.objective.per_run import check_runs, of_run
from jaxpso.runtime import history, polish
from jaxpso.runtime.kernels import check_traced
from jaxpso.runtime.options import Options
from jaxpso.runtime.revision import revision_of
from jaxpso.xla.forms import blocked_loop


class Job(Frozen):
    """Everything that the runs of one call share."""

    method: Method
    problem: Problem
    key: AnyArray
    polisher: Opaque | None
    revision: Fingerprint | None = static(None)  # tells programs apart by what the user's part of the method reads
    record_swarm: bool = static(False)
    record_positions: bool = static(False)

    def swarm_problem(self, run: Counter) -> Problem:
        """The problem of one run, less the evaluations that are held back for the polish."""
        problem = of_run(self.problem, run)
        if self.polisher is None:
            return problem
        least = jnp.minimum(self.method.first_evals(problem.dim), problem.max_evals)
        return problem.replace(max_evals=jnp.maximum(problem.max_evals - polish.reserve(problem), least))


def job_of(options: Options, problem: Problem) -> Job:
    method, history = options.method, options.history
    check_fit(method, problem)
    check_runs(problem, options.runs)
    check_traced(options.kernel, problem)
    return Job(
        method=jax.tree.map(lambda leaf: leaf if is_traced(leaf) else problem.dtype.type(leaf), method),
        problem=problem,
        key=as_key(options.seed),
        polisher=Opaque(options.polish) if options.polish else None,
        revision=revision_of(method, problem),
        record_swarm=bool(history and history.swarm),
        record_positions=bool(history and history.positions),
    )


def start(job: Job, run: Counter) -> State:
    with standard_promotion():
        problem = job.swarm_problem(run)
        state = first_state(job.method, job.key, problem, run)
        if job.record_swarm or job.record_positions:
            state = history.first_measures(job.method, state, problem, job.record_swarm, job.record_positions)
        return state


def advance(job: Job, run: Counter, state: State, until: Counter) -> State:
    """Step until the run is done or has spent `until` evaluations."""

    def step(state: State) -> State:
        # Under vmap the body also runs for runs that have paused; a host function must not see their points.
        stepped = next_state(job.method, state, problem, live=going(state))
        return history.later_measures(job.method, stepped, problem, state.evals) if state.measures else stepped

    def going(state: State) -> Flag:
        return ~state.done & (state.evals < until)

    with standard_promotion():
        problem = job.swarm_problem(run)
        return blocked_loop(problem.lockstep, going, step, state.with_status(problem))


def finish(job: Job, run: Counter, state: State) -> State:
    assert job.polisher is not None
    with standard_promotion():
        return polish.polished(job.polisher.value, state, of_run(job.problem, run))


def whole_run(job: Job, run: Counter, state: State | None) -> State:
    state = advance(job, run, start(job, run) if state is None else state, job.problem.max_evals)
    return state if job.polisher is None else finish(job, run, state)
