"""The one call for several objectives."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.typing import ArrayLike

from jaxpso.core.state import State
from jaxpso.core.types import BoundsLike, Constraints, Count, PointLike, Seed
from jaxpso.driver.kernels import KernelChoice
from jaxpso.driver.pareto_result import ParetoResult
from jaxpso.driver.solve import solve
from jaxpso.methods import MethodLike


def pareto(
    fun: Callable[..., Any],
    bounds: BoundsLike,
    method: MethodLike = "smpso",
    max_evals: Count = 25_000,
    *,
    runs: Count | None = None,
    seed: Seed = 0,
    args: object = (),
    x0: PointLike | None = None,
    target: ArrayLike | Sequence[float] | None = None,
    patience: Count | None = None,
    max_time: float | None = None,
    constraints: Constraints = None,
    equality_tol: float = 1e-4,
    integrality: PointLike | None = None,
    stochastic: bool = False,
    objectives: int | None = None,
    progress: bool | Callable[[float], object] = False,
    callback: Callable[[ParetoResult], object] | None = None,
    state: State | None = None,
    devices: int | jax.Device | Sequence[jax.Device] | None = None,
    kernel: KernelChoice = None,
) -> ParetoResult:
    """Find the best trade-offs between the values that `fun(x, *args)` returns. Each of them is minimised.

    The arguments are those of `minimize`, except for these:

    Args:
        fun: Takes one point and returns a vector, or a tuple of numbers.
        method: "smpso", "cmopso", or a method object of theirs.
        target: A value for each objective. Stop once one point is at or below all of them.
        patience: Stop after this many steps in which the front neither grew nor had a point beaten.
        objectives: How many values `fun` returns. A host function needs it under `jit`, or for more than 8.
    """
    settings: dict[str, Any] = {"x0": x0, "target": target, "patience": patience, "constraints": constraints}
    settings |= {"equality_tol": equality_tol, "integrality": integrality, "stochastic": stochastic}
    settings["objectives"] = True if objectives is None else objectives
    control: dict[str, Any] = {"runs": runs, "seed": seed, "max_time": max_time, "progress": progress}
    control |= {"callback": callback, "state": state, "devices": devices, "kernel": kernel}
    return solve(fun, bounds, method or "smpso", max_evals, args, settings, **control)
