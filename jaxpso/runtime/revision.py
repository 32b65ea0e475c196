"""Noticing that the user's part of a method, a schedule or a class of their own, now reads something else."""

import jax
import numpy as np

from jaxpso.base.frozen import find_nodes
from jaxpso.core.method import Method, first_state, next_state
from jaxpso.core.problem import Problem
from jaxpso.core.state import State
from jaxpso.objective.fingerprint import Fingerprint, fingerprint
from jaxpso.objective.per_run import of_run
from jaxpso.objective.traced import afresh
from jaxpso.parts.schedules import OfEvaluations


def _is_users(method: Method) -> bool:
    inner = find_nodes(Method, list(vars(method).values()))
    return not type(method).__module__.startswith("jaxpso.") or any(map(_is_users, inner))


def _two_steps(method: Method, problem: Problem) -> State:
    problem = of_run(problem, 0)
    state = first_state(method, np.zeros(2, np.uint32), problem, 0)
    return next_state(method, state, problem, ~state.done)


def revision_of(method: Method, problem: Problem) -> Fingerprint | None:
    if _is_users(method):
        return fingerprint(afresh(_two_steps, method, problem)[:2])
    count = jax.ShapeDtypeStruct((), np.int32)
    schedules = [afresh(node.schedule, count)[:2] for node in find_nodes(OfEvaluations, method)]
    return fingerprint(schedules) if schedules else None
