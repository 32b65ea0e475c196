"""Any method, with the evaluations done elsewhere."""

from collections.abc import Sequence
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxpso.base.arrays import standard_promotion
from jaxpso.base.frozen import find_nodes
from jaxpso.base.pickles import stored
from jaxpso.base.random import as_key
from jaxpso.base.types import Count, Number, Point, PointLike, Seed
from jaxpso.core import gate
from jaxpso.core.method import Method, check_fit
from jaxpso.core.problem import Problem
from jaxpso.core.state import State
from jaxpso.driver.packing import Packed, Packing
from jaxpso.driver.replay import replay_for
from jaxpso.driver.result import Result, delivered
from jaxpso.methods import DEFAULT_METHOD, MethodLike, as_method
from jaxpso.objective.constraints import RETURNED, Constraints, listed
from jaxpso.objective.host import host, raise_error_of
from jaxpso.objective.limits import to_host_width
from jaxpso.objective.outputs import constraint_values
from jaxpso.objective.told import Told
from jaxpso.runtime.revision import revision_of
from jaxpso.space.variables import BoundsLike, as_bounds

_REMEMBERED = 1024  # batches of a constraint on the host: more than a step has


def _never_called(points: Point) -> NoReturn:
    raise AssertionError("the values of AskTell are told")


def _editions(method: Method) -> set[int]:
    return {method.edition}.union(*map(_editions, find_nodes(Method, list(vars(method).values()))))


@stored
class AskTell:
    """`ask` for points, evaluate them anywhere, and `tell` their values, until `done`. It can be pickled.

    The keywords are those of `minimize`. It works in float64, unless the bounds are float32 arrays.
    """

    def __init__(
        self,
        bounds: BoundsLike,
        method: MethodLike = DEFAULT_METHOD,
        max_evals: Count | None = None,
        *,
        seed: Seed = 0,
        x0: PointLike | None = None,
        target: Number | None = None,
        patience: Count | None = None,
        constraints: Constraints = None,
        equality_tol: float = 1e-4,
        integrality: PointLike | None = None,
    ) -> None:
        self._method, self._key, self._x64 = as_method(method), np.asarray(as_key(seed)), True
        self._settings: dict[str, Any] = {"bounds": bounds, "max_evals": max_evals, "x0": x0, "target": target}
        self._settings |= {"patience": patience, "equality_tol": equality_tol, "integrality": integrality}
        self._settings["constraints"] = constraints
        self._progress: Packed | None = None
        self._points: Point = None
        self._asked = False
        self._repairs = True
        self._connect()
        self._editions = self._present_editions  # of the method that began the present step
        self._told: np.ndarray = np.empty((0, self._problem.fun.widths.total))  # in the present step
        self._go_on(self._told)

    def _connect(self) -> None:
        with jax.enable_x64(self._x64):
            box, problem = as_bounds(self._settings["bounds"]), Problem(host(_never_called), **self._settings)
            problem = problem.replace(
                fun=Told.nothing(problem.fun.widths, problem.dtype),
                repairs=self._repairs and problem.repairs,
                lockstep=False,
            )
            self._view = problem.view(box)
            check_fit(self._method, problem)
            setting = self._method, problem, self._key
            packing = Packing.of(setting)
            self._problem, self._setting = problem, jax.device_put(packing.pack(setting, np))
            self._replay = replay_for(packing, self._x64, revision_of(self._method, problem))
        self._bindings, self._present_editions = problem.bindings, _editions(self._method)
        for binding in self._bindings:  # with a memory, so that a replay calls no constraint again
            binding.keep_errors, binding.x64, binding.memory = True, jax.config.jax_enable_x64, {}

    def _states(self) -> tuple[State | None, State | None]:
        """At the start of the present step, and with the answers so far taken in."""
        if self._progress is None:
            return None, None
        state, ledger = self._replay.progress.unpack(jax.device_get(self._progress))
        return state, state.replace(ledger=ledger)

    def __getstate__(self) -> dict[str, object]:
        kept = ("_method", "_key", "_x64", "_settings", "_told", "_points", "_asked", "_repairs", "_editions")
        return {name: vars(self)[name] for name in kept} | dict(zip(("_state", "_latest"), self._states(), strict=True))

    def __setstate__(self, saved: dict[str, Any]) -> None:
        state, latest, told = saved.pop("_state"), saved.pop("_latest"), saved.pop("_told")
        # Format 1 repaired nothing, and a replay must come to the points that it asked for.
        vars(self).update({"_repairs": False, "_editions": {1}} | saved)
        self._told = told if told.ndim == 2 else told[:, None]
        self._connect()
        self._progress = None if state is None else self._replay.progress.pack((state, latest.ledger), np)

    def _go_on(self, told: np.ndarray) -> None:
        """Until values are needed, or the run is done. If a constraint raises, nothing has changed."""
        progress = self._progress
        while True:
            for binding in self._bindings:
                binding.error = None
            with jax.enable_x64(self._x64), np.errstate(over="ignore"):
                after, wanted, pending = self._replay(self._setting, progress, told.astype(self._problem.dtype))
            raise_error_of(self._bindings)
            for binding in self._bindings:
                if binding.memory and len(binding.memory) > 2 * _REMEMBERED:
                    binding.memory = dict(list(binding.memory.items())[-_REMEMBERED:])
            if progress is not None or len(wanted):
                break
            progress, told = after, told[:0]  # the first swarm is told
        if progress is not None:
            self._progress, told = after, told[len(told) - pending :]
        self._told, self._asked = told, False
        self._points = self._problem.layout.unflatten(wanted) if len(wanted) else None

    @property
    def done(self) -> bool:
        return self._points is None

    def ask(self) -> Point:
        """The next points, one a row, as NumPy arrays in the structure of the bounds. The same ones until `tell`."""
        if self.done:
            raise RuntimeError(f"nothing more to ask: {self.result.message}")
        self._asked = True
        points = jax.tree.map(np.copy, self._points)
        return points if self._problem.variables is None else self._view.unflatten(points)

    def tell(self, values: ArrayLike | Sequence[float], constraints: PointLike | None = None) -> None:
        """The values of the points last asked, in order. Tell NaN for an evaluation that failed.

        `constraints` has g, feasible at or below 0, with a row for each point. Give it every time or never.
        """
        if not self._asked:
            raise RuntimeError("tell needs an ask before it")
        wanted, told = len(jax.tree.leaves(self._points)[0]), np.array(values, float)
        if told.shape not in ((wanted,), (wanted, 1)):
            raise ValueError(f"tell needs {wanted} values, one for each point asked, but got shape {told.shape}")
        answers = told.reshape(wanted, 1)
        if constraints is not None:
            answers = np.column_stack([answers, to_host_width(constraint_values(constraints, rows=wanted))])
        if (constraints is not None) != self._problem.returns_constraints:
            if constraints is None or self._progress is not None or len(self._told):
                raise ValueError("tell needs constraints every time or never")
            self._settings["constraints"] = [*listed(self._settings["constraints"]), RETURNED]
            self._connect()
        if self._editions != self._present_editions and self._progress is not None:
            self._leave_step(answers)
        else:
            self._go_on(np.concatenate([self._told, answers]) if len(self._told) else answers)
        self._editions = self._present_editions

    def _leave_step(self, answers: np.ndarray) -> None:
        """A step that an earlier edition of the method began cannot be replayed. Its points count, and it ends."""
        state, ledger = self._replay.progress.unpack(jax.device_get(self._progress))
        points = np.column_stack([leaf.reshape(len(answers), -1) for leaf in jax.tree.leaves(self._points)])
        table = np.pad(np.column_stack([answers, np.ones(len(answers))]), ((0, 1), (0, 0))).astype(points.dtype)
        with jax.enable_x64(self._x64), standard_promotion():
            problem = self._problem.replace(fun=Told(table=table, first=ledger.evals, widths=self._problem.fun.widths))
            ledger = ledger.replace(halted=np.False_)  # it only waited for these values
            ledger = gate.evaluate(problem, ledger, jnp.asarray(points), None, None, boxed=False, repair=False)[0]
            state = jax.device_get(state.replace(ledger=ledger, steps=state.steps + 1).with_status(problem))
        self._progress = self._replay.progress.pack((state, state.ledger), np)
        self._go_on(self._told[:0])

    @property
    def result(self) -> Result:
        """The best of everything told so far."""
        state, latest = self._states()
        if latest is None:
            raise RuntimeError("there is no result before the first tell")
        result = Result.of(latest, self._problem).replace(state=state)
        result = delivered(result, jax.config.jax_enable_x64)
        coordinates = latest.ledger.coordinates
        return result if coordinates is None else result.replace(x=self._view.unflatten(coordinates))
