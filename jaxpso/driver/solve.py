"""From a call's options to its result: on the host's clock, or inside the user's program."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxpso.base.arrays import Tree, indices, namespace, standard_promotion
from jaxpso.base.checks import is_traced, under_transformation
from jaxpso.base.frozen import structure
from jaxpso.base.types import Counter
from jaxpso.core.state import State, upgraded
from jaxpso.core.status import Status
from jaxpso.driver.derivatives import with_derivatives
from jaxpso.driver.pareto_result import ParetoResult
from jaxpso.driver.result import Result, delivered
from jaxpso.driver.rounding import warn_of_rounding
from jaxpso.objective.host import on_host
from jaxpso.runtime.devices import choose_devices, in_lockstep, only_on
from jaxpso.runtime.job import Job, job_of, whole_run
from jaxpso.runtime.kernels import KernelChoice, in_one_kernel
from jaxpso.runtime.options import Options
from jaxpso.runtime.pace import reporter
from jaxpso.runtime.programs import state_shapes
from jaxpso.runtime.scheduler import Scheduler
from jaxpso.space.variables import MixedBox, as_bounds
from jaxpso.xla.embedding import embedded


def solve(options: Options) -> Any:
    """A `Result`, or a `ParetoResult` for several objectives."""
    with jax.disable_jit(False):  # a search is one compiled program
        return _inside_users_program(options) if under_transformation() else _from_host(options)


def _from_host(options: Options) -> Result | ParetoResult:
    devices, users_x64 = choose_devices(options.devices, options.kernel), jax.config.jax_enable_x64
    home = None if options.devices is None else devices[0]
    # Python's numbers are doubles. A state goes on in the precision that made it.
    in_doubles = on_host(options.fun) and (options.state is None or options.state.best_value.dtype == np.float64)
    with jax.enable_x64(users_x64 or in_doubles), only_on(home):
        problem = options.problem()
        job = job_of(options, problem.replace(lockstep=in_lockstep(devices, problem, options.kernel)))
        for binding in problem.bindings:
            binding.x64 = users_x64

        def result_of(state: State, stopped: Status = Status.RUNNING) -> Result | ParetoResult:
            state = jax.tree.map(lambda leaf: leaf[0], state) if options.runs is None else state
            result = delivered(_kind_of_result(job).of(state, job.problem, stopped), users_x64, home)
            if problem.variables is None or not on_host(options.fun):
                return result
            return result.replace(x=problem.view(as_bounds(options.bounds)).unflatten(result.coordinates(state)))

        def wants_stop(state: State) -> bool:
            so_far = result_of(state)
            try:
                with jax.enable_x64(users_x64):
                    return bool(options.callback and options.callback(so_far))
            except StopIteration:  # SciPy's way
                return True

        with reporter(options.progress) as report:
            scheduler = Scheduler(job, options, devices, jax.device_get(_resumable(options, job)))
            state, complete, stopped, error = scheduler.run(report, None if options.callback is None else wants_stop)
        result = result_of(state, stopped)
        if not complete or scheduler.paused is not None:
            result = result.replace(state=scheduler.paused and result_of(scheduler.paused).state)
        warn_of_rounding(state, problem)
    if error is None or isinstance(error, KeyboardInterrupt | StopIteration):
        return result
    vars(error)["best_so_far"] = result
    raise error


def _inside_users_program(options: Options) -> Result | ParetoResult:
    job = job_of(options, options.problem())
    resumed = _resumable(options, job)
    for name in ("max_time", "progress", "callback", "devices"):
        if getattr(options, name):
            raise ValueError(f"{name} needs Python while the search runs, so it cannot be used under jit, vmap or scan")
    if on_host(options.fun) and options.objectives is True and options.target is None:
        raise ValueError("under jit, vmap or scan a host function needs objectives=, the number of its values")
    if isinstance(options.bounds, MixedBox):
        options.bounds.variables.require_numbers("call minimize outside jit and vmap")
    # The search is a constant to JAX. Derivatives come from the conditions that hold at its result.
    final = _in_one_program(*_constant((job, resumed)), options.runs, options.kernel)
    with standard_promotion():
        return _kind_of_result(job).of(with_derivatives(final, job.problem, options.runs), job.problem)


def _constant(tree: Tree) -> Tree:
    return jax.tree.map(lambda leaf: lax.stop_gradient(leaf) if is_traced(leaf) else leaf, tree)


@jax.jit(static_argnames=("runs", "kernel"))
def _in_one_program(job: Job, resumed: State | None, runs: int | None, kernel: KernelChoice) -> State:
    def one_run(run: Counter, state: State | None) -> State:
        def generated() -> State:
            return in_one_kernel(
                kernel, whole_run, job.replace(problem=job.problem.replace(lockstep=False)), run, state
            )

        if kernel is True:
            return lax.platform_dependent(tpu=lambda: whole_run(job, run, state), default=generated)
        if kernel is None:
            return embedded(whole_run, job, run, state)
        return generated() if kernel else whole_run(job, run, state)

    if runs is None:
        return one_run(jnp.int32(0), jax.tree.map(lambda leaf: leaf[0], resumed))
    return jax.vmap(one_run)(indices(runs), resumed)


def _kind_of_result(job: Job) -> type[Result] | type[ParetoResult]:
    return ParetoResult if job.problem.objectives else Result


def _resumable(options: Options, job: Job) -> State | None:
    """The state with a leading axis over runs, checked against what this call would have made."""
    if (state := options.state) is None:
        return None
    expected, leading = state_shapes(job), () if options.runs is None else (options.runs,)
    state, advice = (
        upgraded(state, expected),
        "continue with the method, bounds, runs, history and precision that made it",
    )
    if structure(state) != structure(expected):
        raise ValueError(f"state does not fit this call: {advice}")
    for (path, leaf), model in zip(jax.tree.leaves_with_path(state), jax.tree.leaves(expected), strict=True):
        if (leaf.shape, leaf.dtype) != (leading + model.shape, model.dtype):
            raise ValueError(
                f"state{jax.tree_util.keystr(path)} is {leaf.dtype}{list(leaf.shape)}, but this call needs "
                f"{model.dtype}{list(leading + model.shape)}: {advice}"
            )
    xp = namespace(state)
    state = state.replace(ledger=state.ledger.replace(halted=xp.zeros(leading, bool)))
    return jax.tree.map(lambda leaf: xp.asarray(leaf)[None], state) if options.runs is None else state
