"""Noticing that the user's part of a method, a schedule or a class of their own, now reads something else."""

import jax
import numpy as np

from jaxpso.base.frozen import find_nodes
from jaxpso.core.method import Method, first_state, next_state
from jaxpso.core.problem import Problem
from jaxpso.core.state import State
from jaxpso.objective.fingerprint import Fingerprint, fingerprint
from jaxpso.objective.told import Told
from jaxpso.parts.schedules import OfEvaluations
from jaxpso.xla.jaxprs import closure_free
from jaxpso.xla.retracing import afresh


def _is_users(method: Method) -> bool:
    inner = find_nodes(Method, list(vars(method).values()))
    return not type(method).__module__.startswith("jaxpso.") or any(map(_is_users, inner))


def _two_steps(method: Method, problem: Problem) -> State:
    """With told values in the place of the functions, which have fingerprints of their own."""
    constraints = tuple(one.replace(fun=Told.nothing(one.fun.widths, problem.dtype)) for one in problem.constraints)
    problem = problem.replace(fun=Told.nothing(problem.fun.widths, problem.dtype), constraints=constraints)
    state = first_state(method, np.zeros(2, np.uint32), problem, 0)
    return next_state(method, state, problem, ~state.done)


def revision_of(method: Method, problem: Problem) -> Fingerprint | None:
    with afresh():
        if _is_users(method):
            return fingerprint(closure_free(_two_steps, method, problem)[:2])
        count = jax.ShapeDtypeStruct((), np.int32)
        schedules = [closure_free(node.schedule, count)[:2] for node in find_nodes(OfEvaluations, method)]
    return fingerprint(schedules) if schedules else None
