"""A test problem."""

import dataclasses
from collections.abc import Callable

import numpy as np
from jax import Array

from jaxpso.objective.constraints import Constraints
from jaxpso.space.box import Box


@dataclasses.dataclass(frozen=True, repr=False)
class Benchmark:
    """Pass `fun`, `bounds` and `constraints` to `minimize`."""

    name: str
    title: str
    fun: Callable[..., Array]
    bounds: Box
    optimum: float  # the best value
    solution: np.ndarray  # a point that has it; a row for each run if each has its own instance
    acceptance: float | None = None  # the value that the problem's paper counts as a success
    needs_float64: bool = False
    constraints: Constraints = None
    objectives: int = 1  # with several, pass it to `pareto`; `optimum` is then NaN, and `solution` is on the front
    near_front: Callable[[], np.ndarray] | None = None  # values that include a sample of the true front

    def front(self) -> np.ndarray:
        """About a thousand values on the true front of a problem with several objectives."""
        import moocore

        if self.near_front is None:
            raise ValueError(f"{self.name} has one objective, and so an optimum in the place of a front")
        return moocore.filter_dominated(self.near_front())

    @property
    def dim(self) -> int:
        return self.bounds.dim

    @property
    def stochastic(self) -> bool:
        return getattr(self.fun, "stochastic", False)

    def __repr__(self) -> str:
        box = f"[{self.bounds.lower[0]:g}, {self.bounds.upper[0]:g}]^{self.dim}"
        box = box if self.constraints is None else f"{self.dim} variables with constraints"
        best = f"optimum {self.optimum:.10g}" if self.objectives == 1 else f"{self.objectives} objectives"
        return f"Benchmark({self.name}: {self.title} on {box}, {best})"
