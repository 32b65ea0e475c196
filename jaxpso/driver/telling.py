"""What the two kinds of ask and tell share."""

from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state

from jaxpso.base.types import Point
from jaxpso.core.method import Method, first_state, next_state
from jaxpso.core.problem import Problem
from jaxpso.core.state import State
from jaxpso.methods import DEFAULT_METHOD, MethodLike, as_method
from jaxpso.objective.evaluator import Answers, Batch
from jaxpso.objective.host import host
from jaxpso.objective.told import Told
from jaxpso.space.layout import View
from jaxpso.space.variables import BoundsLike, as_bounds


def _never_called(points: Point) -> NoReturn:
    raise AssertionError("the values of AskTell are told")


def told_problem(bounds: BoundsLike | None, **settings: Any) -> tuple[Problem, View]:
    """A problem whose values are told, and how its points look to the user."""
    if settings.get("objectives") is True:
        raise ValueError("with ask and tell, objectives must be the number of objectives, not True")
    box = as_bounds(bounds, settings.get("x0"), settings.pop("scale", None))
    problem = Problem(host(_never_called), box, **settings)
    return problem.with_fields(fun=Told.nothing(problem.fun.widths, problem.dtype)), problem.view(box)


def chosen_method(method: MethodLike | None, objectives: int | None) -> Method:
    if method is None:
        method = DEFAULT_METHOD if objectives is None else "smpso"
    return as_method(method)


def check_told_shape(shape: tuple[int, ...], rows: int, objectives: int) -> None:
    allowed = [(rows, objectives)] if objectives else [(rows,), (rows, 1)]
    if shape not in allowed:
        each = "values"
        if objectives:
            each = f"rows of {objectives} values"
        raise ValueError(f"tell needs {rows} {each}, one for each point asked, but got shape {shape}")


class Site(NamedTuple):
    """A place in a method's code where it evaluates."""

    rows: int
    in_loop: bool


def sites_of(work: Callable[..., object], problem: Problem, *arguments: object) -> list[Site]:
    """Where `work(problem, *arguments)` evaluates."""
    sites: list[Site] = []

    def note_sites(problem: Problem, *arguments: object) -> object:
        level = get_opaque_trace_state()

        class Measuring(Told):
            def __call__(self, batch: Batch) -> Answers:
                sites.append(Site(len(batch.points), get_opaque_trace_state() != level))
                return super().__call__(batch)

        return work(problem.with_fields(fun=Measuring.nothing(problem.fun.widths, problem.dtype)), *arguments)

    jax.eval_shape(note_sites, problem.with_fields(lockstep=False), *arguments)
    return sites


def batches_of(method: Method, problem: Problem) -> tuple[State, list[Site], list[Site]]:
    """The shapes of a state, and where the method evaluates in its start and in its step."""
    shapes = []

    def start(problem: Problem, method: Method) -> None:
        state = first_state(method, np.zeros(2, np.uint32), problem, 0)
        shapes.append(jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), state))

    def step(problem: Problem, method: Method, state: State) -> State:
        return next_state(method, state, problem, ~state.done)

    at_start = sites_of(start, problem, method)
    return shapes[0], at_start, sites_of(step, problem, method, shapes[0])
