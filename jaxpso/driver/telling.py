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
    return problem.replace(fun=Told.nothing(problem.fun.widths, problem.dtype)), problem.view(box)


def chosen_method(method: MethodLike | None, objectives: int | None) -> Method:
    return as_method((DEFAULT_METHOD if objectives is None else "smpso") if method is None else method)


class Site(NamedTuple):
    """A place in a method's code where it evaluates."""

    rows: int
    in_loop: bool


def batches_of(method: Method, problem: Problem) -> tuple[State, list[Site], list[Site]]:
    """The shapes of a state, and where the method evaluates in its start and in its step."""
    sites, levels = list[Site](), list[object]()

    class Measuring(Told):
        def __call__(self, batch: Batch) -> Answers:
            sites.append(Site(len(batch.points), get_opaque_trace_state() != levels[-1]))
            return super().__call__(batch)

    def traced(stage: Callable[..., State], *arguments: object) -> State:
        def noting_its_level(*arguments: object) -> State:
            levels.append(get_opaque_trace_state())
            return stage(*arguments)

        return jax.eval_shape(noting_its_level, *arguments)

    problem = problem.replace(fun=Measuring.nothing(problem.fun.widths, problem.dtype), lockstep=False)
    state, at_start = traced(first_state, method, np.zeros(2, np.uint32), problem, 0), len(sites)
    traced(next_state, method, state, problem, np.True_)
    return state, sites[:at_start], sites[at_start:]
