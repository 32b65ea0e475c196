"""A test problem."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxpso.core.box import Box
from jaxpso.core.types import Constraints


@dataclasses.dataclass(frozen=True, repr=False)
class Benchmark:
    """Pass `fun`, `bounds` and `constraints` to `minimize`."""

    name: str
    title: str
    fun: Callable[..., Any]
    bounds: Box
    optimum: float  # the best value
    solution: np.ndarray  # a point that has it; a row for each run if each has its own instance
    acceptance: float | None = None  # the value that the problem's paper counts as a success
    needs_float64: bool = False
    constraints: Constraints = None

    @property
    def dim(self) -> int:
        return self.bounds.dim

    @property
    def stochastic(self) -> bool:
        return getattr(self.fun, "stochastic", False)

    def __repr__(self) -> str:
        box = f"[{self.bounds.lower[0]:g}, {self.bounds.upper[0]:g}]^{self.dim}"
        box = box if self.constraints is None else f"{self.dim} variables with constraints"
        return f"Benchmark({self.name}: {self.title} on {box}, optimum {self.optimum:.10g})"
