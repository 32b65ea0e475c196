"""The state of an `Optimizer` of format 3. It does not hold its bounds, so every `Optimizer` is ready for it."""

from typing import Any

from jaxpso.core.problem import Problem
from jaxpso.driver.split_step import OptimizerState
from jaxpso.driver.telling import told_problem
from jaxpso.migrations.coordinates import centre_settings, has_moved_centres
from jaxpso.migrations.fields import Fields


class CentredState(OptimizerState):
    """Its open bounds are centred on the start."""


def upgrade_optimizer_state(format: int, saved: Fields) -> tuple[type, Fields]:
    fields = dict(saved)
    is_centred = fields.pop("is_of_format_3", format == 3 and saved["search"].ledger.coordinates is not None)
    if is_centred:
        return CentredState, fields
    return OptimizerState, fields


def make_former_problem(problem: Problem, settings: dict[str, Any]) -> Problem | None:
    """None if a `CentredState` can have the same problem."""
    if not has_moved_centres(problem.variables):
        return None
    return told_problem(**centre_settings(settings))[0]


def choose_problem(state: OptimizerState, problem: Problem, former: Problem | None) -> Problem:
    if isinstance(state, CentredState) and former is not None:
        return former
    return problem
