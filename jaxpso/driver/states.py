"""Between the state that a user holds and the one that a job runs."""

from typing import Any

import jax

from jaxpso.base.arrays import namespace, standard_promotion
from jaxpso.base.frozen import structure
from jaxpso.core.problem import Problem
from jaxpso.core.state import State
from jaxpso.driver.pareto_result import ParetoResult
from jaxpso.driver.result import Result
from jaxpso.migrations.states import add_later_parts, choose_box, choose_method
from jaxpso.runtime.evaluations import with_log_rows
from jaxpso.runtime.job import Job
from jaxpso.runtime.options import Options
from jaxpso.runtime.programs import state_shapes
from jaxpso.runtime.resumed_history import move_to_grid


def read_options(arguments: dict[str, Any]) -> Options:
    options = Options(**arguments | {"method": choose_method(arguments.get("state"), arguments["method"])})
    options.bounds = choose_box(options.state, options.bounds)
    return options


def unbundle(state: State, problem: Problem) -> State:
    if problem.bundling is None:
        return state
    return state.with_best_x(problem.bundling.split)


def kind_of_result(problem: Problem) -> type[Result] | type[ParetoResult]:
    if problem.objectives:
        return ParetoResult
    return Result


def resumable(options: Options, job: Job, problem: Problem) -> State | None:
    """The state with a leading axis over runs, checked against what this call would have made."""
    if (state := options.state) is None:
        return None
    expected = state_shapes(job)
    if problem.bundling is not None:
        expected = jax.eval_shape(lambda state: unbundle(state, problem), expected)
    grid = state.history_grid
    state = with_log_rows(add_later_parts(state.replace(history_grid=None), expected), problem.log_rows or 0)
    leading = () if options.runs is None else (options.runs,)
    advice = "continue with the method, bounds, runs, history and precision that made it"
    if structure(state) != structure(expected):
        raise ValueError(f"state does not fit this call: {advice}")
    for (path, leaf), model in zip(jax.tree.leaves_with_path(state), jax.tree.leaves(expected), strict=True):
        if (leaf.shape, leaf.dtype) != (leading + model.shape, model.dtype):
            raise ValueError(
                f"state{jax.tree_util.keystr(path)} is {leaf.dtype}{list(leaf.shape)}, but this call needs "
                f"{model.dtype}{list(leading + model.shape)}: {advice}"
            )
    if problem.bundling is not None:
        state = state.with_best_x(problem.bundling.join)
    xp = namespace(state)
    state = state.reopen()
    if options.runs is None:
        state = jax.tree.map(lambda leaf: xp.asarray(leaf)[None], state)
    if grid is None:
        return state
    with standard_promotion():
        return move_to_grid(state, grid, problem)
