"""The one call."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxpso.core import random
from jaxpso.core.box import namespace, structure
from jaxpso.core.checks import is_traced, real, under_transformation, whole
from jaxpso.core.frozen import Opaque
from jaxpso.core.method import Method, check_fit
from jaxpso.core.per_run import check_runs
from jaxpso.core.problem import Problem
from jaxpso.core.state import State
from jaxpso.driver import job as stages
from jaxpso.driver.history import History
from jaxpso.driver.planning import choose_devices, first_state
from jaxpso.driver.polish import check_polisher
from jaxpso.driver.result import Result
from jaxpso.driver.session import Session, reporter
from jaxpso.methods import DEFAULT_METHOD, as_method
from jaxpso.xla.embedding import embedded


def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    method: str | Method = DEFAULT_METHOD,
    max_evals: Any = None,
    *,
    runs: int | None = None,
    seed: Any = 0,
    args: Any = (),
    x0: Any = None,
    target: Any = None,
    patience: Any = None,
    max_time: float | None = None,
    constraints: Any = None,
    equality_tol: float = 1e-4,
    integrality: Any = None,
    stochastic: bool = False,
    polish: Any = False,
    history: bool | History | None = None,
    progress: bool | Callable[[float], Any] = False,
    callback: Callable[[Result], Any] | None = None,
    state: State | None = None,
    devices: Any = None,
) -> Result:
    """Minimise `fun(x, *args)` within `bounds`.

    Args:
        fun: Takes one point and returns a scalar. Wrap code that JAX cannot trace in `host`.
        bounds: A `Box`, a list of (low, high) pairs, a tuple (lower, upper) or SciPy's `Bounds`.
        method: A name from `METHODS`, or a method object.
        max_evals: The budget of each run. Default: 10,000 for each variable, and at most a million.
        runs: How many independent runs. They add a leading axis to the result.
        seed: An integer or a JAX key. Run k draws the same numbers whatever `runs` and `devices` are.
        args: More arguments for `fun`. See `per_run` for data that differs between runs.
        x0: A start, or several along a leading axis. They replace particles of the first swarm.
        target: Stop at this value or below.
        patience: Stop after this many steps without a better point.
        max_time: Stop after about this many seconds, not counting compilation.
        constraints: A function g(x) <= 0, one of SciPy's constraint objects or dictionaries, or a list of these.
        equality_tol: How far an equality constraint may be missed.
        integrality: True for each variable that must be a whole number, in the structure of the bounds.
        stochastic: Pass `fun` a fresh `key=` at each evaluation.
        polish: True to finish with L-BFGS, or an optax optimiser to finish with.
        history: True, or a `History` that says what to record.
        progress: True for a bar, or a function that takes the share done.
        callback: Called with the result so far, about 50 times a budget. A true return value stops the runs.
        state: The `state` of an earlier result, to go on from. `max_evals` includes what it has spent.
        devices: How many of the local devices to use, or a list of them. Default: all.

    Ctrl-C returns the best so far. Under `jit` or `vmap`, `max_time`, `progress`, `callback` and `devices` are refused.
    """
    method = as_method(method)
    problem = Problem(
        fun,
        bounds,
        max_evals,
        args,
        x0=x0,
        target=target,
        patience=patience,
        constraints=constraints,
        equality_tol=equality_tol,
        integrality=integrality,
        stochastic=stochastic,
    )
    check_fit(method, problem)
    if state is not None and not isinstance(state, State):
        raise TypeError(f"state must be the `state` of an earlier result, not {type(state).__name__}")
    if runs is None and state is not None and np.ndim(state.evals) == 1:
        runs = len(state.evals)
    runs = None if runs is None else whole("runs", runs)
    check_runs(problem, runs)
    if max_time is not None and real("max_time", max_time) <= 0:
        raise ValueError(f"max_time must be a positive number of seconds, not {max_time}")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function, not {callback!r}")
    job = _job(method, problem, seed, polish, history)
    resumed = None if state is None else _resumable(state, job, runs)

    if not under_transformation():
        with reporter(progress) as report:
            return Session(job, runs, max_time, callback, report).run(choose_devices(devices), jax.device_get(resumed))
    for name, value in {"max_time": max_time, "progress": progress, "callback": callback, "devices": devices}.items():
        if value:
            raise ValueError(f"{name} needs the host, so it cannot be used under jit, vmap or scan")
    return _in_one_program(job, resumed, runs)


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


@jax.jit(static_argnames="runs")
def _in_one_program(job: stages.Job, resumed: State | None, runs: int | None) -> Result:
    def whole_run(job: stages.Job, run: jax.Array, state: State | None) -> State:
        state = stages.start(job, run) if state is None else state
        state = stages.advance(job, run, state, job.problem.max_evals)
        return state if job.polisher is None else stages.finish(job, run, state)

    one_run = functools.partial(embedded, whole_run, job)
    if runs is None:
        final = one_run(jnp.int32(0), jax.tree.map(lambda leaf: leaf[0], resumed))
    else:
        final = jax.vmap(one_run)(jnp.arange(runs, dtype=jnp.int32), resumed)
    return Result.of(final, job.problem)
