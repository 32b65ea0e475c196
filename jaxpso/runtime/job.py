"""One run from start to finish, as pure stages."""

import jax
import jax.numpy as jnp
from jax import lax

from jaxpso.base.arrays import standard_promotion
from jaxpso.base.checks import is_traced
from jaxpso.base.frozen import Frozen, Opaque, find_nodes, static
from jaxpso.base.random import as_key
from jaxpso.base.types import AnyArray, Counter, Flag
from jaxpso.core.gate import admitted
from jaxpso.core.method import Method, check_fit, first_state, next_state, refreshed
from jaxpso.core.problem import Problem
from jaxpso.core.resuming import has_changed, is_proved_same, rechecked
from jaxpso.core.state import State
from jaxpso.core.status import Status
from jaxpso.objective.arithmetic import may_wrap
from jaxpso.objective.fingerprint import Fingerprint
from jaxpso.objective.per_run import check_runs, of_run
from jaxpso.objective.sealing import Sealed
from jaxpso.objective.traced import Traced
from jaxpso.runtime import history, noise, polish
from jaxpso.runtime.kernels import check_traced
from jaxpso.runtime.options import Options
from jaxpso.runtime.revision import revision_of
from jaxpso.space.domain import scattered
from jaxpso.xla.forms import blocked_loop, only_if


class Job(Frozen):
    """Everything that the runs of one call share."""

    method: Method
    problem: Problem
    key: AnyArray
    polisher: Opaque | None
    revision: Fingerprint | None = static(None)  # tells programs apart by what the user's part of the method reads
    record_swarm: bool = static(False)
    record_positions: bool = static(False)
    averages: bool = static(False)  # under noise: end with an estimate, not with the luckiest draw

    @property
    def finishes(self) -> bool:
        return self.polisher is not None or self.averages

    @property
    def may_overflow(self) -> bool:
        """Whole variables invite integer arithmetic."""
        whole = self.problem.integral is not None or self.problem.variables is not None
        return whole and any(may_wrap(fun.values.code.program) for fun in find_nodes(Traced, self.problem))

    @property
    def calls_back(self) -> bool:
        """Whether a traced function has a callback, which may raise."""
        return any(sealed.callbacks is not None for sealed in find_nodes(Sealed, self.problem))

    def problem_of(self, run: Counter, polishing: bool = False) -> Problem:
        """The problem of one run, less the evaluations that are held back for the end."""
        problem = of_run(self.problem, run)
        held = noise.reserve(problem) if self.averages else 0
        held += polish.reserve(problem) if self.polisher is not None and not polishing else 0
        least = jnp.minimum(self.method.first_evals(problem.dim), problem.max_evals)
        return problem.replace(max_evals=jnp.maximum(problem.max_evals - held, least)) if self.finishes else problem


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
        averages=problem.stochastic and not options.luckiest,
        record_swarm=bool(history and history.swarm),
        record_positions=bool(history and history.positions),
    )


def start(job: Job, run: Counter) -> State:
    with standard_promotion():
        problem = job.problem_of(run)
        state = first_state(job.method, job.key, problem, run)
        if job.record_swarm or job.record_positions:
            state = history.first_measures(job.method, state, problem, job.record_swarm, job.record_positions)
        return state


def advance(job: Job, run: Counter, state: State, until: Counter) -> State:
    """Step until the run is done or has spent `until` evaluations."""

    def step(state: State) -> State:
        # Under vmap the body also runs for runs that have paused; a host function must not see their points.
        stepped = next_state(job.method, state, problem, live=going(state))
        if job.averages:
            stepped = noise.doubting_luck(job.method, stepped, problem, going(state))
        return history.later_measures(job.method, stepped, problem, state.evals) if state.measures else stepped

    def going(state: State) -> Flag:
        return ~state.done & (state.evals < until)

    with standard_promotion():
        problem = job.problem_of(run)
        return blocked_loop(problem.lockstep, going, step, state.with_status(problem))


def finish(job: Job, run: Counter, state: State) -> State:
    """The polish, and then under noise the estimate."""
    with standard_promotion():
        problem = of_run(job.problem, run)
        if job.polisher is not None:
            state = polish.polished(job.polisher.value, state, job.problem_of(run, polishing=True))
        if not job.averages:
            return state
        # A run that ended early gives its estimate a share of what it has spent.
        draws = jnp.minimum(
            noise.reserve(problem.replace(max_evals=state.evals + state.evals // 2)), problem.max_evals - state.evals
        )
        if problem.objectives:
            return noise.averaged_front(state, problem, draws)
        return noise.raced(job.method, state, problem, draws)


def is_stale(job: Job, run: Counter, state: State) -> Flag:
    """Whether the state is of another problem, and the budget has room to score it again."""
    problem = job.problem_of(run)
    return has_changed(state, problem) & (state.evals > 0) & (state.evals < problem.max_evals)


def refresh(job: Job, run: Counter, state: State) -> State:
    with standard_promotion():
        problem, stale = job.problem_of(run), is_stale(job, run, state)
        return only_if(problem.lockstep, stale, lambda state: refreshed(job.method, state, problem, stale), state)


def is_doubted(job: Job, run: Counter, state: State, resumed: State) -> Flag:
    """Whether the best point is still that of a resumed state, whose function may have been another."""
    inherited = (state.ledger.best_score == resumed.ledger.best_score) & (state.ledger.best_score < jnp.inf)
    return inherited & ~is_proved_same(state, job.problem_of(run)) & (not job.problem.stochastic)


def recheck(job: Job, run: Counter, state: State, doubted: Flag) -> State:
    return rechecked(state, of_run(job.problem, run), doubted)


def audit(job: Job, run: Counter, state: State) -> State:
    """Look for integers that overflow: at the best point and, where any point may be evaluated, over the box."""
    with standard_promotion():
        problem, wrapped = of_run(job.problem, run), jnp.zeros((), bool)
        points = state.ledger.best_point(problem)[None]
        if not problem.guarded and not job.calls_back:
            points = jnp.concatenate([points, admitted(problem, scattered(problem.lower, problem.upper))])
        for fun in find_nodes(Traced, problem):
            wrapped |= lax.map(fun.overflows, points).any()
        return state.replace(status=jnp.where(wrapped & state.valid, int(Status.OVERFLOW), state.status))


def whole_run(job: Job, run: Counter, resumed: State | None) -> State:
    """All stages in one program."""
    state = advance(job, run, start(job, run) if resumed is None else refresh(job, run, resumed), job.problem.max_evals)
    state = finish(job, run, state) if job.finishes else state
    if resumed is not None and not job.problem.stochastic:
        state = recheck(job, run, state, is_doubted(job, run, state, resumed))
    return audit(job, run, state) if job.may_overflow else state
