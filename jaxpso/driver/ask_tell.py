"""Any method, with the evaluations done elsewhere."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxpso.base.arrays import unmask
from jaxpso.base.checks import whole
from jaxpso.base.defaults import use_jax_defaults
from jaxpso.base.pickles import register_for_pickle
from jaxpso.base.random import as_key
from jaxpso.base.types import Count, Number, Point, PointLike, Seed
from jaxpso.core.method import Method, check_fit, with_batch_size
from jaxpso.core.problem import Problem
from jaxpso.core.state import State
from jaxpso.core.status import Status
from jaxpso.driver.keywords import advise_on_keywords
from jaxpso.driver.packing import Packed, Packing
from jaxpso.driver.replay import replay_for
from jaxpso.driver.result import deliver
from jaxpso.driver.states import kind_of_result
from jaxpso.driver.telling import check_told_shape, chosen_method, told_problem
from jaxpso.methods import MethodLike
from jaxpso.objective.calling.relay import raise_error_of
from jaxpso.objective.constraints import RETURNED, Constraints, as_list
from jaxpso.objective.limits import to_host_width
from jaxpso.objective.outputs import constraint_values
from jaxpso.runtime.revision import revision_of
from jaxpso.space.layout import View
from jaxpso.space.variables import BoundsLike
from jaxpso.xla.abilities import host_device

_REMEMBERED = 1024  # batches of a constraint on the host: more than a step has
_PICKLED = "_method", "_key", "_x64", "_settings", "_told", "_points", "_asked", "_batch_size"


def editions_of(method: Method) -> set[int]:
    return {method.edition}.union(*map(editions_of, method.inner_methods()))


@register_for_pickle
class AskTell:
    """A search whose points you evaluate yourself, anywhere. It serves every method, and can be pickled at any time.

    It works in float64, unless the bounds are float32 arrays. The arguments are those of `minimize`, and these two:

    Args:
        batch_size: The most points in one `ask`. The default method fills every batch. Another method's batches are cut
            to this size.
        objectives: How many values a point has, if several. The method is then one of `pareto`, by default "smpso".

    Example:
        >>> search = jaxpso.AskTell([(-5, 5)], "pso", max_evals=2000)
        >>> while not search.done:
        ...     search.tell([abs(x[0] - 2) for x in search.ask()])
        >>> print(search.result.x.round(2))
        [2.]
    """

    @advise_on_keywords
    def __init__(
        self,
        bounds: BoundsLike | None,
        method: MethodLike | None = None,
        max_evals: Count | None = None,
        *,
        seed: Seed = 0,
        x0: PointLike | None = None,
        scale: PointLike | None = None,
        target: Number | Sequence[float] | None = None,
        patience: Count | None = None,
        constraints: Constraints = None,
        equality_tol: float = 1e-4,
        integrality: PointLike | None = None,
        tol: Number | None = None,
        batch_size: int | None = None,
        objectives: int | None = None,
    ) -> None:
        self._method = chosen_method(method, objectives)
        if batch_size is None:
            self._batch_size = None
        else:
            self._batch_size = whole("batch_size", batch_size)
        if self._batch_size is not None:
            self._method = with_batch_size(self._method, self._batch_size)
        self._key = np.asarray(as_key(seed))
        self._x64 = True
        self._settings: dict[str, Any] = {
            "bounds": bounds,
            "max_evals": max_evals,
            "x0": x0,
            "scale": scale,
            "target": target,
            "patience": patience,
            "tol": tol,
            "constraints": constraints,
            "equality_tol": equality_tol,
            "integrality": integrality,
            "objectives": objectives,
        }
        self._points: Point = None
        self._asked = False
        self._begin()

    def _begin(self) -> None:
        self._connect()
        self._progress: Packed | None = None
        self._told: np.ndarray = np.empty((0, self._problem.fun.widths.total))  # in the present step
        self._go_on(self._told)

    def _make_problem(self) -> tuple[Problem, View]:
        return told_problem(**self._settings)

    def _connect(self) -> None:
        with jax.enable_x64(self._x64), use_jax_defaults():
            problem, self._view = self._make_problem()
            self._problem = problem.with_fields(lockstep=False)
            check_fit(self._method, self._problem)
            setting = self._method, self._problem, self._key
            packing = Packing.of(setting)
            self._setting = jax.device_put(packing.pack(setting, np), host_device())
            self._replay = replay_for(packing, self._x64, revision_of(self._method, self._problem))
        self._bindings = self._problem.bindings
        for binding in self._bindings:  # with a memory, so that a replay calls no constraint again
            binding.x64 = jax.config.jax_enable_x64
            binding.memory = {}

    def _states(self) -> tuple[State | None, State | None]:
        """At the start of the present step, and with the answers so far taken in."""
        if self._progress is None:
            return None, None
        state, ledger = self._replay.progress.unpack(jax.device_get(self._progress))
        return state, state.replace(ledger=ledger)

    def _set_states(self, state: State, latest: State) -> None:
        self._progress = self._replay.progress.pack((state, latest.ledger), np)

    def __getstate__(self) -> dict[str, object]:
        state, latest = self._states()
        kept = {name: vars(self)[name] for name in _PICKLED}
        return kept | {"_state": state, "_latest": latest, "_editions": editions_of(self._method)}

    def _restore(self, saved: dict[str, Any]) -> None:
        vars(self).update({name: saved[name] for name in _PICKLED})
        self._connect()
        self._progress = None
        if saved["_state"] is not None:
            self._set_states(saved["_state"], saved["_latest"])

    def _go_on(self, told: np.ndarray) -> None:
        """Until values are needed, or the run is done. If a constraint raises, nothing has changed."""
        progress = self._progress
        after, wanted, pending = self._replay_step(progress, told)
        if progress is None and not len(wanted):  # the first swarm is told
            progress = after
            told = told[:0]
            after, wanted, pending = self._replay_step(progress, told)
        if progress is not None:
            self._progress = after
            told = told[len(told) - pending :]
        self._told = told
        self._asked = False
        if len(wanted):
            self._points = self._problem.layout.unflatten(wanted[: self._batch_size])
        else:
            self._points = None

    def _replay_step(self, progress: Packed | None, told: np.ndarray) -> tuple[Packed, np.ndarray, int]:
        with jax.enable_x64(self._x64), use_jax_defaults():
            outcome = self._replay(self._setting, progress, told, self._bindings)
        raise_error_of(self._bindings)
        for binding in self._bindings:
            if binding.memory and len(binding.memory) > 2 * _REMEMBERED:
                binding.memory = dict(list(binding.memory.items())[-_REMEMBERED:])
        return outcome

    @property
    def done(self) -> bool:
        """Whether the search has ended."""
        return self._points is None

    def ask(self) -> Point:
        """Return the next points, one in each row, as NumPy arrays. They stay the same until `tell`."""
        if self.done:
            raise RuntimeError(f"nothing more to ask: {self.result.message}")
        self._asked = True
        points = jax.tree.map(np.copy, self._points)
        if self._problem.variables is None:
            return points
        return self._view.unflatten(points)

    def tell(self, values: ArrayLike | Sequence[ArrayLike], constraints: PointLike | None = None) -> None:
        """Give the values of the points that were last asked for.

        Args:
            values: One for each point, in order; with several objectives, a row for each. Tell NaN for an evaluation
                that failed.
            constraints: A row for each point, which is feasible if no entry is above 0. Give it every time or never.
        """
        if not self._asked:
            raise RuntimeError("call ask before each tell")
        answers = self._read_answers(values, constraints)
        if (constraints is not None) != self._problem.returns_constraints:
            if constraints is None or self._latest() is not None:
                raise ValueError("tell needs constraints every time or never")
            self._settings["constraints"] = [*as_list(self._settings["constraints"]), RETURNED]
            self._begin()
        self._take_answers(answers)

    def _take_answers(self, answers: np.ndarray) -> None:
        self._go_on(np.concatenate([self._told.reshape(-1, answers.shape[1]), answers]))

    def _read_answers(self, values: ArrayLike | Sequence[ArrayLike], constraints: PointLike | None) -> np.ndarray:
        """A row for each point: its values, and then its constraints."""
        rows = len(jax.tree.leaves(self._points)[0])
        told = np.array(unmask(values), float)
        check_told_shape(told.shape, rows, self._problem.objectives)
        answers = told.reshape(rows, -1)
        if constraints is None:
            return answers
        return np.column_stack([answers, to_host_width(constraint_values(constraints, rows=rows))])

    def _latest(self) -> State | None:
        """With everything told so far; None before the first tell."""
        if self._progress is None and len(self._told):  # a part of the first swarm
            with jax.enable_x64(self._x64):
                after = self._replay(self._setting, None, self._told, self._bindings)[0]
            return self._replay.progress.unpack(jax.device_get(after))[0].replace(status=np.int32(Status.RUNNING))
        latest = self._states()[1]
        if latest is not None and (latest.evals or latest.done):
            return latest
        return None

    @property
    def result(self) -> Any:
        """The best of everything told so far: a `Result`, or for several objectives a `ParetoResult`."""
        if (latest := self._latest()) is None:
            raise RuntimeError("there is no result before the first tell")
        kind = kind_of_result(self._problem)
        result = deliver(kind.of(latest, self._problem).replace(state=self._states()[0]), jax.config.jax_enable_x64)
        if self._problem.variables is None:
            return result
        return result.replace(x=self._view.unflatten(kind.coordinates(latest)))
