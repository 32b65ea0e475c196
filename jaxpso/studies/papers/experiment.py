"""One experiment of a paper."""

import dataclasses
from collections.abc import Callable

from jaxpso.base.types import JsonObject
from jaxpso.core.method import Method
from jaxpso.studies.reading.study import Study
from jaxpso.studies.results import Key


@dataclasses.dataclass(frozen=True)
class Experiment:
    name: str
    tables: tuple[str, ...]  # those of the paper that ship with the package
    methods: dict[str, Method]
    problems: tuple[str, ...]
    dim: int | None
    max_evals: int
    runs: int = 30
    problem: Callable[[str], object] = str  # the specification of a problem, from its name
    traces: bool = False
    measure: Callable[[Study, Key], JsonObject] | None = None  # for a cell that is not a set of plain runs


def members(suite: str, *numbers: int | str) -> tuple[str, ...]:
    return tuple(f"{suite}/{number}" for number in numbers)
