"""The one call for several objectives."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence

from jax.typing import ArrayLike

from jaxpso.base.types import Count, Number, PointLike, Progress, Seed
from jaxpso.core.state import State
from jaxpso.driver.keywords import advise_on_keywords
from jaxpso.driver.pareto_result import ParetoResult
from jaxpso.driver.solve import solve
from jaxpso.driver.states import read_options
from jaxpso.methods import MethodLike
from jaxpso.objective.constraints import Constraints
from jaxpso.runtime.devices import DeviceChoice
from jaxpso.runtime.kernels import KernelChoice
from jaxpso.space.variables import BoundsLike


@advise_on_keywords
def pareto(
    fun: Callable[..., object],
    bounds: BoundsLike | None,
    method: MethodLike = "smpso",
    max_evals: Count = 25_000,
    *,
    runs: Count | None = None,
    seed: Seed = 0,
    args: object = (),
    x0: PointLike | None = None,
    scale: PointLike | None = None,
    target: ArrayLike | Sequence[float] | None = None,
    patience: Count | None = None,
    tol: Number | None = None,
    max_time: float | None = None,
    constraints: Constraints = None,
    equality_tol: float = 1e-4,
    integrality: PointLike | None = None,
    stochastic: bool = False,
    objectives: int | None = None,
    progress: bool | Progress = False,
    callback: Callable[[ParetoResult], object] | None = None,
    state: State | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    devices: DeviceChoice = None,
    kernel: KernelChoice = None,
) -> ParetoResult:
    """Find the best trade-offs between the values that `fun(x, *args)` returns. Each of them is minimised.

    The arguments are those of `minimize`, except for these:

    Args:
        fun: Takes one point and returns a vector, or a tuple of numbers.
        method: "smpso", "cmopso", or a method object of theirs.
        target: A value for each objective. Stop once one point is at or below all of them.
        patience: Stop after this many steps in which the front neither grew nor had a point beaten.
        tol: Like that of `minimize`. A gain is a larger front, or a point beaten by that much in every objective.
        objectives: How many values `fun` returns. A host function needs it under `jit`, or for more than 8.

    Returns:
        A `ParetoResult`.

    Example:
        >>> result = jaxpso.pareto(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), [(-5, 5)], max_evals=2000)
        >>> points, values = result.front()
        >>> print(len(points), round(points.max()))
        100 2
    """
    method = method or "smpso"
    objectives = True if objectives is None else objectives
    return solve(read_options(locals()))
