"""The arguments of one call, checked once and passed on as one object."""

import dataclasses
import inspect
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxpso.base.checks import flag, real, whole
from jaxpso.base.types import Count, Number, Objective, PointLike, Progress, Seed
from jaxpso.core.method import Method
from jaxpso.core.problem import Problem
from jaxpso.core.state import State
from jaxpso.methods import DEFAULT_METHOD, as_method
from jaxpso.objective.constraints import Constraints
from jaxpso.objective.host import on_host
from jaxpso.runtime.devices import DeviceChoice
from jaxpso.runtime.history import History, as_history
from jaxpso.runtime.kernels import KernelChoice, check_kernel
from jaxpso.runtime.polish import Optimiser, check_polisher
from jaxpso.space.variables import BoundsLike, as_bounds

_OF_THE_PROBLEM = frozenset(inspect.signature(Problem).parameters)


@dataclasses.dataclass(kw_only=True)
class Options:
    """`minimize` and `pareto` describe them. The types are those that they have once they are checked."""

    fun: Objective
    bounds: BoundsLike | None
    method: Method
    max_evals: Count | None = None
    runs: int | None = None
    seed: Seed = 0
    args: object = ()
    x0: PointLike | None = None
    scale: PointLike | None = None
    target: Number | Sequence[float] | None = None
    patience: Count | None = None
    tol: Number | None = None
    max_time: float | None = None
    constraints: Constraints = None
    equality_tol: float = 1e-4
    integrality: PointLike | None = None
    stochastic: bool = False
    gradients: bool = True
    has_aux: bool = False
    objectives: int | None = None
    polish: bool | Optimiser = False
    history: History | None = None
    progress: bool | Progress = False
    callback: Callable[[Any], object] | None = None
    state: State | None = None
    checkpoint: str | os.PathLike[str] | None = None
    devices: DeviceChoice = None
    kernel: KernelChoice = None
    max_steps: int | None = None  # for SciPy
    each_step: bool = False  # call back after every step, for SciPy
    keeps_lowest_draw: bool = False  # under noise, as studies and the papers do
    first_run: int = 0  # for a study that has the earlier runs
    when_compiled: Callable[[], object] = lambda: None  # for a study, which times what follows
    workers: int = dataclasses.field(init=False)  # that a batch should fill

    def __post_init__(self) -> None:
        state = self.state
        if state is not None and not isinstance(state, State):
            raise TypeError(f"state must be the `state` of an earlier result, not {type(state).__name__}")
        self.method = as_method(DEFAULT_METHOD if self.method is None else self.method)
        self.kernel = check_kernel(self.kernel)
        if self.runs is not None:
            self.runs = whole("runs", self.runs)
        elif state is not None and np.ndim(state.evals) == 1:
            self.runs = len(state.evals)
        if self.max_time is not None and real("max_time", self.max_time) <= 0:
            raise ValueError(f"max_time must be a positive number of seconds, not {self.max_time}")
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function, not {self.callback!r}")
        if np.any(getattr(self.bounds, "keep_feasible", False)) and not self.method.traits.stays_in_box:
            raise ValueError('the bounds have keep_feasible, but boundary="none" evaluates points outside them')
        self.bounds = as_bounds(self.bounds, self.x0, self.scale)
        self.history = as_history(self.history)
        self.scale = None  # the bounds now have it
        check_polisher(self.polish)
        self.workers = self.fun.workers if on_host(self.fun) else 1

    @property
    def run_numbers(self) -> range:
        return range(self.first_run, self.runs or 1)

    def problem(self) -> Problem:
        # A derivative with rules of its own is traced at once, which is wasted if nothing asks for it.
        asked = bool(self.method.traits.uses_gradients or self.polish or self.constraints)
        settings = {name: getattr(self, name) for name in _OF_THE_PROBLEM}
        settings["gradients"] = flag("gradients", self.gradients) and asked
        problem = Problem(**settings)
        problem = problem.with_fields(max_steps=None if self.max_steps is None else np.int32(self.max_steps))
        if self.history is None:
            return problem
        return self.history.attach_to(problem, self.state)
