"""The one call."""

from __future__ import annotations

import os
from collections.abc import Callable

from jaxpso.base.types import Count, Number, Objective, PointLike, Progress, Seed
from jaxpso.core.state import State
from jaxpso.driver.keywords import advise_on_keywords
from jaxpso.driver.result import Result
from jaxpso.driver.solve import solve
from jaxpso.driver.states import read_options
from jaxpso.methods import MethodLike
from jaxpso.objective.constraints import Constraints
from jaxpso.runtime.devices import DeviceChoice
from jaxpso.runtime.history import History
from jaxpso.runtime.kernels import KernelChoice
from jaxpso.runtime.polish import Optimiser
from jaxpso.space.variables import BoundsLike


@advise_on_keywords
def minimize(
    fun: Objective,
    bounds: BoundsLike | None,
    method: MethodLike | None = None,
    max_evals: Count | None = None,
    *,
    runs: Count | None = None,
    seed: Seed = 0,
    args: object = (),
    x0: PointLike | None = None,
    scale: PointLike | None = None,
    target: Number | None = None,
    patience: Count | None = None,
    tol: Number | None = None,
    max_time: float | None = None,
    constraints: Constraints = None,
    equality_tol: float = 1e-4,
    integrality: PointLike | None = None,
    stochastic: bool = False,
    gradients: bool = True,
    has_aux: bool = False,
    polish: bool | Optimiser = False,
    history: bool | History | None = None,
    progress: bool | Progress = False,
    callback: Callable[[Result], object] | None = None,
    state: State | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    devices: DeviceChoice = None,
    kernel: KernelChoice = None,
) -> Result:
    """Minimise `fun(x, *args)` within `bounds`.

    Args:
        fun: Takes one point and returns a scalar. Wrap code that JAX cannot trace in `host`.
        bounds: A `Box`, a list of (low, high) pairs, a tuple (lower, upper) or SciPy's `Bounds`; or any pytree of
            `Real`, `Integer`, `Choice` and `Bits`. A bound that is None or infinite is open, and None opens all.
        method: A name from `METHODS`, or a method object. Default: "hybrid_pso".
        max_evals: The budget of each run, up to 2e9. Default: 10,000 for each variable, and at most a million.
        runs: How many independent runs. They add a leading axis to the result.
        seed: An integer, a JAX key, a NumPy generator, or None for a fresh one. Run k draws the same numbers
            whatever `runs` and `devices` are.
        args: More arguments for `fun`. See `per_run` for data that differs between runs.
        x0: A start, or several along a leading axis. They replace particles of the first swarm.
        scale: For open bounds, how far from `x0` the first points lie. Default: its size, or 1 if that is more.
        target: Stop at this value or below.
        patience: Stop after this many steps without a better point.
        tol: Stop once the best value f has stopped improving by more than `tol * (1 + abs(f))`. The run waits for as
            many evaluations as it took to reach its last such gain, plus 1,000, plus 500 for each variable.
        max_time: Stop after about this many seconds, not counting compilation.
        constraints: A function g(x) <= 0, one of SciPy's constraint objects or dictionaries, or a list of these.
            "returned" says that `fun` returns (value, g).
        equality_tol: How far an equality constraint may be missed.
        integrality: True for each variable that must be a whole number, in the structure of the bounds.
        stochastic: Pass `fun` a fresh `key=` at each evaluation, and minimise its mean.
        gradients: False takes differences where JAX's derivatives would be used.
        has_aux: `fun` returns (value, aux), and `result.aux` is what it gave at `x`.
        polish: True to finish with L-BFGS, or an optax optimiser to finish with.
        history: True, or a `History` that says what to record.
        progress: True for a bar, or a function that takes the share done.
        callback: Called with the result so far, about 50 times a budget, and at least every second or, if steps
            take longer, after each. A true return value stops the runs.
        state: The `state` of an earlier result, to go on from. `max_evals` includes what it has spent.
        checkpoint: A file in which the search is saved every second or so. If it is there, the search goes on from it.
        devices: How many of the local devices to use, or a list of them. Default: all, or for a `host` function
            the CPU.
        kernel: Default: one kernel where it should pay, on a CPU or an NVIDIA GPU; `explain` tells which program ran.
            True for one kernel, or an error that names what is in the way. False for XLA's plain program. "interpret"
            runs the GPU kernel's source on the CPU.

    Returns:
        A `Result`. Ctrl-C returns the best so far. An exception from a host function or the callback carries it as
        `best_so_far`.

    It works under `jit`, `vmap`, `scan` and `grad`. There `max_time`, `progress`, `callback`, `checkpoint` and
    `devices` are refused.

    Example:
        >>> result = jaxpso.minimize(lambda x: jnp.sum((x - 1) ** 2), jaxpso.Box(-5, 5, dim=3), "pso", 10_000)
        >>> print(result.x.round(2), result.success)
        [1. 1. 1.] True
    """
    return solve(read_options(locals()))
