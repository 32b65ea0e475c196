"""Telling whether rounding has hidden a minimum, as when a large constant is added to a float32 objective."""

from types import ModuleType

import numpy as np

from jaxpso.base.checks import USE_FLOAT64, warn
from jaxpso.base.types import AnyArray
from jaxpso.core.problem import Problem
from jaxpso.core.scores import feasible_ceiling
from jaxpso.core.state import State

# The range of the values, from the first swarm's worst to the run's best, in units of the best one's last place. A
# minimum is then placed to about one over the root of this, as a share of the box.
_EXACTLY_ALIKE = 32
_HIDDEN = 1024
_BLURRED = 30_000


def _within(places: int, state: State, problem: Problem, xp: ModuleType) -> AnyArray:
    worst = state.ledger.first_worst
    if problem.objectives:
        best = xp.asarray(state.swarm.front.values).min(-2)
    else:
        best = state.best_value
    # Whole variables often give whole values, which a float holds exactly.
    if problem.discrete:
        places = _EXACTLY_ALIKE
    with np.errstate(invalid="ignore", over="ignore"):
        alike = xp.abs(worst - best) <= places * np.finfo(problem.dtype).eps * xp.abs(best)
    alike &= xp.isfinite(best) & xp.any(problem.lower < problem.upper)
    if problem.dtype == np.float64:  # there is no wider type, and a modest constant is what the user wrote
        alike &= xp.abs(best) >= 1e9
    if problem.constrained or problem.objectives:  # a constant objective asks for any feasible point
        alike &= (worst != best) | (xp.abs(best) > 1e3)
    if problem.constrained:
        alike |= (best > feasible_ceiling(problem.dtype)) & (best < np.inf)
    if problem.objectives:
        return alike.any(-1)
    return alike


def hidden_by_rounding(state: State, problem: Problem, xp: ModuleType) -> AnyArray:
    return _within(_HIDDEN, state, problem, xp)


def warn_of_rounding(state: State, problem: Problem) -> None:
    if np.any(_within(_BLURRED, state, problem, np) & ~hidden_by_rounding(state, problem, np)):
        advice = "take"
        if problem.dtype == np.float32:
            advice = USE_FLOAT64 + ", or take"
        warn(
            f"the values differ very little compared with their size, so {problem.dtype} blurs the minimum: "
            f"{advice} any large constant out"
        )
