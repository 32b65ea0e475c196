"""Going on from a state whose problem may have changed. Old scores are kept only if it is proved that they hold."""

import jax.numpy as jnp

from jaxpso.base.arrays import finite, select, standard_promotion
from jaxpso.base.types import Flag, Scalar
from jaxpso.core import gate
from jaxpso.core.ledger import Ledger
from jaxpso.core.problem import Problem
from jaxpso.core.state import State
from jaxpso.core.status import Status

_ROUNDING = 64  # units in the last place of the first swarm's values


def has_changed(state: State, problem: Problem) -> Flag:
    """Whether the problem is known to be another. A state of an older format has no origin, only zeros."""
    return jnp.any(state.origin != problem.origin) & jnp.any(state.origin != 0)


def is_proved_same(state: State, problem: Problem) -> Flag:
    return jnp.all(state.origin == problem.origin) & problem.transparent


def rechecked(state: State, problem: Problem, doubted: Flag) -> State:
    """Evaluate a best point that was inherited. If its value is another now, take the true one, and end the run.

    This one evaluation does not count, so that a resumed run stays equal to one that was never stopped.
    """
    with standard_promotion():
        old, problem = state.ledger, problem.replace(history_evals=None, history_targets=None, target=None)
        problem = problem.replace(max_evals=jnp.int32(1))
        point = old.best_point(problem)[None]
        new, _ = gate.evaluate(problem, Ledger.blank(problem), point, doubted[None], None, boxed=False, repair=False)
        eps, scale = jnp.finfo(problem.dtype).eps, finite(jnp.abs(old.first_worst)).max()

        def agree(one: Scalar, other: Scalar) -> Flag:
            return (one == other) | (jnp.abs(one - other) <= eps**0.5 * jnp.abs(one) + _ROUNDING * eps * scale)

        changed = doubted & ~new.halted & ~(agree(old.best_value, new.best_value) & agree(old.violation, new.violation))
        true = {name: getattr(new, name) for name in ("best_value", "best_score", "violation")}
        true = select(changed, true, {name: getattr(old, name) for name in true})
        return state.replace(ledger=old.replace(**true), status=jnp.where(changed, int(Status.CHANGED), state.status))
