"""What the cells of study formats 1 and 2 leave unsaid. Format 1 described methods and problems in study.json alone."""

import warnings
from typing import Any

from jaxpso.base.types import JsonObject

Key = tuple[str, str]  # a method and a problem

# Format 1 knew no constraints, integers or chosen instances.
PLAIN_PROBLEM: JsonObject = {"instances": None, "equality_tol": None, "integers": []}


def guess_problem(cell: Any) -> JsonObject:
    """The targets of a cell of format 1 are 11 errors from 1e2 to 1e-8, and then the acceptance level."""
    problem = {"dim": cell.x.shape[1], "optimum": None, "acceptance": None}
    if len(cell.targets) >= 11:
        problem["optimum"] = float(cell.targets[10] - 1e-8)
    if len(cell.targets) in (1, 12):
        problem["acceptance"] = float(cell.targets[-1])
    return problem


def read_gradients(cell: Any, method: JsonObject, problem: JsonObject) -> bool:
    """Whether a cell had JAX's derivatives. If it does not say, every JAX function gave them at its time."""
    if "gradients" in cell.about:
        return cell.about["gradients"]
    problem = cell.about.get("described", {}).get("problems", problem)
    is_in_jax = "name" in problem or problem.get("program") is not None
    descends = "hybrid_pso" in str(method) and not problem.get("stochastic")
    repairs = cell.violation is not None and "options" not in method  # a baseline has options, and repairs nothing
    return is_in_jax and (descends or repairs)


def goes_on_with_gradients(cell: Any, wanted: bool) -> bool:
    """A cell that does not say gets its further runs as it began, when every problem gave gradients."""
    return wanted or "gradients" not in cell.about


def _lacks_digest(stored: JsonObject, wanted: JsonObject) -> bool:
    """Whether the description of a method or a problem says too little to notice an edit."""
    if stored.keys() & {"code", "digest"}:
        return False
    return "digest" in wanted or "name" not in stored


def settle_unchecked_cells(
    cells: dict[Key, Any], standing: dict[Key, JsonObject], wanted: JsonObject, rerun: bool
) -> list[Key]:
    """Of the cells that say too little, those to compute again. Without `rerun` they stay, with a warning."""
    unchecked = {
        name
        for key, described in standing.items()
        for kind, name in zip(("methods", "problems"), key, strict=True)
        if name in wanted[kind] and _lacks_digest(described[kind], wanted[kind][name])
    }
    if rerun:
        return [key for key, cell in cells.items() if unchecked & set(key) and "described" not in cell.about]
    if unchecked:
        warnings.warn(
            f"the cells of {', '.join(sorted(unchecked))} do not record their code in full, and are taken to be of the "
            "present code. If it has changed since, choose another folder",
            stacklevel=3,
        )
    return []
