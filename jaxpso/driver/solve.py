"""From checked arguments to a result: on the host's clock, or inside the user's program."""

import contextlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxpso.core import random
from jaxpso.core.box import namespace, structure
from jaxpso.core.checks import is_traced, real, under_transformation, whole
from jaxpso.core.frozen import Opaque
from jaxpso.core.host import Host
from jaxpso.core.method import Method, check_fit
from jaxpso.core.per_run import check_runs
from jaxpso.core.problem import Problem
from jaxpso.core.space import Space, as_bounds
from jaxpso.core.state import State
from jaxpso.driver import job as stages
from jaxpso.driver.devices import choose_devices, in_lockstep, only_on
from jaxpso.driver.history import History
from jaxpso.driver.kernels import KernelChoice, check_traced, checked_kernel, in_one_kernel
from jaxpso.driver.polish import check_polisher
from jaxpso.driver.programs import first_state
from jaxpso.driver.revision import revision_of
from jaxpso.driver.session import Session, kind_of_result, reporter
from jaxpso.methods import DEFAULT_METHOD, as_method
from jaxpso.methods.eigen_pso import EigenSwarm
from jaxpso.xla.embedding import embedded


def solve(
    fun: Any,
    bounds: Any,
    method: Any,
    max_evals: Any,
    args: Any,
    settings: dict[str, Any],
    *,
    runs: Any = None,
    seed: Any = 0,
    max_time: Any = None,
    polish: Any = False,
    history: Any = None,
    progress: Any = False,
    callback: Any = None,
    state: Any = None,
    devices: Any = None,
    kernel: Any = None,
    max_steps: Any = None,
    each_step: bool = False,
    first_run: int = 0,
) -> Any:
    """`minimize` and `pareto`, and more: steps and a callback after each for SciPy, and later runs for studies."""
    if state is not None and not isinstance(state, State):
        raise TypeError(f"state must be the `state` of an earlier result, not {type(state).__name__}")
    if method is None:  # a state goes on under the default that made it
        method = "eigen_pso" if state is not None and isinstance(state.swarm, EigenSwarm) else DEFAULT_METHOD
    method, embedding, kernel = as_method(method), under_transformation(), checked_kernel(kernel)
    if runs is None and state is not None and np.ndim(state.evals) == 1:
        runs = len(state.evals)
    runs = None if runs is None else whole("runs", runs)
    if max_time is not None and real("max_time", max_time) <= 0:
        raise ValueError(f"max_time must be a positive number of seconds, not {max_time}")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function, not {callback!r}")
    if np.any(getattr(bounds, "keep_feasible", False)) and not getattr(method, "boxed", True):
        raise ValueError('the bounds have keep_feasible, but boundary="none" evaluates points outside them')

    bounds = as_bounds(bounds)
    users_x64 = jax.config.jax_enable_x64
    # Python's numbers are doubles. A state goes on in the precision that made it.
    in_doubles = isinstance(fun, Host) and not embedding and (state is None or state.best_value.dtype == np.float64)
    chosen = () if embedding else choose_devices(devices, kernel)
    home = chosen[0] if chosen and devices is not None else None
    with jax.enable_x64(users_x64 or in_doubles), contextlib.nullcontext() if embedding else only_on(home):
        problem = Problem(fun, bounds, max_evals, args, **settings)
        in_gpu_kernel = kernel and chosen and chosen[0].platform == "gpu"  # where each run goes its own way
        lockstep = None if embedding else in_lockstep(chosen, problem) and not in_gpu_kernel
        problem = problem.replace(max_steps=max_steps, lockstep=lockstep)
        for binding in problem.bindings:
            binding.x64 = users_x64
        check_fit(method, problem)
        check_runs(problem, runs)
        check_traced(kernel, problem)
        job = _job(method, problem, seed, polish, history)
        resumed = None if state is None else _resumable(state, job, runs)
        on_host = isinstance(fun, Host) and isinstance(bounds, Space)
        in_python = bounds.variables.in_precision(problem.dtype) if on_host else None
        if not embedding:
            with reporter(progress) as report:
                session = Session(job, runs, max_time, callback, report, users_x64, each_step, home, in_python, kernel)
                return session.run(chosen, jax.device_get(resumed), first_run)
    for name, value in {"max_time": max_time, "progress": progress, "callback": callback, "devices": devices}.items():
        if value:
            raise ValueError(f"{name} needs the host, so it cannot be used under jit, vmap or scan")
    if isinstance(fun, Host) and settings.get("objectives") is True and problem.aims is None:
        raise ValueError("under jit, vmap or scan a host function needs objectives=, the number of its values")
    if in_python is not None:
        in_python.require_numbers("call minimize outside jit and vmap")
    return _in_one_program(job, resumed, runs, kernel)


def _job(method: Method, problem: Problem, seed: Any, polish: Any, history: Any) -> stages.Job:
    if polish is not None and polish is not False:
        check_polisher(polish)
    request = History() if history is True else history or None
    if request is not None and not isinstance(request, History):
        raise TypeError(f"history must be True or a jaxpso.History, not {history!r}")
    return stages.Job(
        method=jax.tree.map(lambda leaf: leaf if is_traced(leaf) else problem.dtype.type(leaf), method),
        problem=problem if request is None else request.attached(problem),
        key=random.as_key(seed),
        polisher=Opaque(polish) if polish else None,
        revision=revision_of(method, problem),
        record_swarm=bool(request and request.swarm),
        record_positions=bool(request and request.positions),
    )


def _resumable(state: State, job: stages.Job, runs: int | None) -> State:
    """The state with a leading axis over runs, checked against what this call would have made."""
    expected, leading = first_state(job), () if runs is None else (runs,)
    advice = "continue with the method, bounds, runs, history and precision that made it"
    if structure(state) != structure(expected):
        raise ValueError(f"state has another structure than this call makes: {advice}")
    for (path, leaf), model in zip(jax.tree.leaves_with_path(state), jax.tree.leaves(expected), strict=True):
        if (leaf.shape, leaf.dtype) != (leading + model.shape, model.dtype):
            raise ValueError(
                f"state{jax.tree_util.keystr(path)} is {leaf.dtype}{list(leaf.shape)}, but this call needs "
                f"{model.dtype}{list(leading + model.shape)}: {advice}"
            )
    xp = namespace(state)
    state = state.replace(ledger=state.ledger.replace(halted=xp.zeros(leading, bool)))
    return jax.tree.map(lambda leaf: xp.asarray(leaf)[None], state) if runs is None else state


@jax.jit(static_argnames=("runs", "kernel"))
def _in_one_program(job: stages.Job, resumed: State | None, runs: int | None, kernel: KernelChoice) -> Any:
    def whole_run(job: stages.Job, run: jax.Array, state: State | None) -> State:
        state = stages.start(job, run) if state is None else state
        state = stages.advance(job, run, state, job.problem.max_evals)
        return state if job.polisher is None else stages.finish(job, run, state)

    def one_run(run: jax.Array, state: State | None) -> State:
        def generated() -> State:
            return in_one_kernel(
                kernel, whole_run, job.replace(problem=job.problem.replace(lockstep=False)), run, state
            )

        if kernel is True:
            return jax.lax.platform_dependent(tpu=lambda: whole_run(job, run, state), default=generated)
        if kernel is None:
            return embedded(whole_run, job, run, state)
        return generated() if kernel else whole_run(job, run, state)

    if runs is None:
        final = one_run(jnp.int32(0), jax.tree.map(lambda leaf: leaf[0], resumed))
    else:
        final = jax.vmap(one_run)(jnp.arange(runs, dtype=jnp.int32), resumed)
    return kind_of_result(job).of(final, job.problem)
