"""From a call's options to its result: on the host's clock, or inside the user's program."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxpso.base.arrays import Tree, indices, standard_promotion
from jaxpso.base.checks import is_traced, under_transformation
from jaxpso.base.defaults import use_jax_defaults
from jaxpso.base.types import Counter
from jaxpso.core.problem import Problem
from jaxpso.core.sharding import call_on_mesh
from jaxpso.core.state import State
from jaxpso.driver.auxiliary import compute_aux
from jaxpso.driver.derivatives import refuse_derivatives_by_settings, with_derivatives
from jaxpso.driver.from_python import solve_from_python
from jaxpso.driver.pareto_result import ParetoResult
from jaxpso.driver.result import Result
from jaxpso.driver.states import kind_of_result, resumable, unbundle
from jaxpso.objective.host import on_host
from jaxpso.objective.per_run import differing_leaves, of_runs
from jaxpso.objective.wrapping import detach, hold_functions
from jaxpso.runtime.job import Job, job_of
from jaxpso.runtime.kernels import KernelChoice, in_one_kernel
from jaxpso.runtime.offer import FEW_EVALS, KernelOffer
from jaxpso.runtime.options import Options
from jaxpso.runtime.programs import Signature
from jaxpso.runtime.sequence import whole_run
from jaxpso.space.variables import MixedBox
from jaxpso.xla import explanations
from jaxpso.xla.embedding import embed


def solve(options: Options) -> Any:
    """A `Result`, or a `ParetoResult` for several objectives."""
    with use_jax_defaults():
        if under_transformation():
            return _inside_users_program(options)
        return solve_from_python(options)


def _inside_users_program(options: Options) -> Result | ParetoResult:
    problem = options.problem()
    job = job_of(options, problem)
    resumed = resumable(options, job, problem)
    for name in ("max_time", "progress", "callback", "checkpoint", "devices"):
        if getattr(options, name):
            raise ValueError(f"{name} needs Python while the search runs, so it cannot be used under jit, vmap or scan")
    if on_host(options.fun) and options.objectives is True and options.target is None:
        raise ValueError("under jit, vmap or scan a host function needs objectives=, the number of its values")
    if on_host(options.fun) and options.has_aux:
        raise ValueError("a host function's aux is made of Python objects, so it cannot be had under jit, vmap or scan")
    if isinstance(options.bounds, MixedBox):
        options.bounds.variables.require_numbers("call minimize outside jit and vmap")

    # Only a GPU's kernel gains by it, and elsewhere a new budget must not compile anew.
    is_known = jax.default_backend() == "gpu" and not is_traced(problem.max_evals)
    has_few_evals = is_known and bool(problem.max_evals <= FEW_EVALS)

    def search(job: Job, resumed: State | None, problem: Problem) -> Result | ParetoResult:
        # The search is a constant to JAX. Derivatives come from the conditions that hold at its result.
        final = _in_one_program(*_constant((detach(job), resumed)), options.runs, options.kernel, has_few_evals)
        final = final.replace(status=hold_functions(problem, final.status))
        with standard_promotion():
            final = refuse_derivatives_by_settings(final, job.method)
            final = with_derivatives(final, job.problem, options.runs)
            return kind_of_result(problem).of(unbundle(final, problem), problem)

    result = call_on_mesh(search, job, resumed, problem)
    if options.has_aux:
        return result.replace(aux=compute_aux(options, problem, result.x, result.state.key))
    return result


def _constant(tree: Tree) -> Tree:
    return jax.tree.map(lambda leaf: lax.stop_gradient(leaf) if is_traced(leaf) else leaf, tree)


@jax.jit(static_argnames=("runs", "kernel", "has_few_evals"))
def _in_one_program(
    job: Job, resumed: State | None, runs: int | None, kernel: KernelChoice, has_few_evals: bool
) -> State:
    def one_run(job: Job, run: Counter, state: State | None) -> State:
        with_loops = job.in_form(lockstep=False), run, state

        def by_xla(reason: str) -> State:
            leaves, treedef = jax.tree.flatten(whole_run(job, run, state))
            return jax.tree.unflatten(treedef, explanations.report_when_lowered(reason, leaves))

        def by_kernel() -> State:
            return in_one_kernel(kernel, whole_run, with_loops, offer)

        offer = KernelOffer(Signature.of(with_loops), jax.config.jax_enable_x64, kernel, has_few_evals)
        if kernel is None:
            return embed(whole_run, (job, run, state), offer)
        if kernel is False:
            return by_xla(explanations.asked_for(False))
        if kernel == "interpret":
            return by_kernel()
        return lax.platform_dependent(tpu=lambda: by_xla(explanations.NOT_NVIDIA), default=by_kernel)

    if runs is None:
        return one_run(job, jnp.int32(0), jax.tree.map(lambda leaf: leaf[0], resumed))
    with_rows = of_runs(job, slice(None))
    axes = jax.tree.unflatten(jax.tree.structure(with_rows), [0 if own else None for own in differing_leaves(job)])
    return jax.vmap(one_run, (axes, 0, 0))(with_rows, indices(runs), resumed)
