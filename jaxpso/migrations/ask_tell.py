"""An `AskTell` of an earlier release. A replay must come to the points that were asked for, so it keeps its ways."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxpso.base.arrays import standard_promotion
from jaxpso.base.pickles import reduce_as
from jaxpso.core import gate
from jaxpso.core.problem import Problem
from jaxpso.core.state import State
from jaxpso.driver.ask_tell import AskTell, editions_of
from jaxpso.driver.telling import told_problem
from jaxpso.migrations.coordinates import centre_settings
from jaxpso.migrations.fields import Fields
from jaxpso.migrations.states import add_later_parts
from jaxpso.objective.told import Told
from jaxpso.space.layout import View


class _OlderSearch(AskTell):
    _stored_class: type
    _repairs: bool
    _at_start: bool
    _step_editions: set[int]  # of the method that began the present step

    def __reduce__(self) -> tuple[object, ...]:
        own = {"_repairs": self._repairs, "_at_start": self._at_start, "_editions": self._step_editions}
        return reduce_as(self._stored_class, self.__getstate__() | own)

    def _restore(self, saved: dict[str, Any]) -> None:
        self._repairs = saved["_repairs"]
        self._at_start = saved["_at_start"]
        self._step_editions = saved["_editions"]
        super()._restore(saved)

    def _make_problem(self) -> tuple[Problem, View]:
        settings = self._settings
        if self._at_start:
            settings = centre_settings(settings)
        problem, view = told_problem(**settings)
        return problem.with_fields(repairs=self._repairs and problem.repairs), view

    def _set_states(self, state: State, latest: State) -> None:
        model, _ = self._replay.progress.abstract_tree()
        super()._set_states(add_later_parts(state, model), latest)

    def _take_answers(self, answers: np.ndarray) -> None:
        """A step that an earlier edition of the method began cannot be replayed, so it ends with these."""
        editions = editions_of(self._method)
        is_first_swarm = self._progress is None and not self._method.traits.defers_start  # the same in every edition
        if self._step_editions == editions or is_first_swarm:
            super()._take_answers(answers)
        else:
            self._count_and_end_step(answers)
            self._go_on(answers[:0])
        self._step_editions = editions

    def _count_and_end_step(self, answers: np.ndarray) -> None:
        points = np.column_stack([leaf.reshape(len(answers), -1) for leaf in jax.tree.leaves(self._points)])
        if self._progress is None:
            self._begin()
        state, ledger = self._replay.progress.unpack(jax.device_get(self._progress))
        marked = np.column_stack([answers, np.ones(len(answers))])
        table = np.pad(marked, ((0, 1), (0, 0))).astype(points.dtype)
        with jax.enable_x64(self._x64), standard_promotion():
            told = Told(table=table, first=ledger.evals, widths=self._problem.fun.widths)
            problem = self._problem.with_fields(fun=told)
            ledger = ledger.replace(halted=np.False_)  # it only waited for these values
            ledger, _ = gate.evaluate(problem, ledger, jnp.asarray(points), None, None, boxed=False, repair=False)
            state = jax.device_get(state.replace(ledger=ledger, steps=state.steps + 1).with_status(problem))
        self._set_states(state, state)


@functools.cache
def _with_older_ways(cls: type) -> type:
    """The class may be a user's own."""
    return type(cls.__name__, (_OlderSearch, cls), {"_stored_class": cls})


def upgrade_ask_tell(format: int, cls: type, saved: Fields) -> tuple[type, Fields]:
    if format >= 5:
        if "_repairs" not in saved and saved["_editions"] == editions_of(saved["_method"]):
            return cls, saved
        return _with_older_ways(cls), {"_repairs": True, "_at_start": False} | saved
    settings = dict(saved["_settings"])
    added = {"_repairs": False, "_editions": {1}, "_batch_size": None, "_at_start": settings.pop("at_start", True)}
    told = saved["_told"]
    if told.ndim == 1:
        told = told[:, None]
    return _with_older_ways(cls), added | saved | {"_told": told, "_settings": settings}
