"""Running a method on values that were told.

A step may need several batches. As a step is pure, it is simply run again with the values so far, until it comes to a
batch that has none.
"""

import functools
from collections.abc import Callable
from typing import cast

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpso.base.arrays import select
from jaxpso.core.ledger import Ledger
from jaxpso.core.method import first_state, next_state
from jaxpso.driver.packing import Packed, Packing
from jaxpso.driver.telling import batches_of
from jaxpso.objective.calling.binding import Binding
from jaxpso.objective.calling.relay import run_with_host_calls
from jaxpso.objective.fingerprint import Fingerprint
from jaxpso.runtime.devices import only_on
from jaxpso.xla import kernel
from jaxpso.xla.abilities import host_device


class Replay:
    """The programs for one `setting`, the packing of (method, problem, key).

    `progress` packs the state before the step that needs more values, and the ledger with all that were told.
    """

    def __init__(self, setting: Packing) -> None:
        state, at_start, in_step = batches_of(*setting.abstract_tree()[:2])
        self._dtype = state.best_value.dtype
        self._rows = max(site.rows for site in (*at_start, *in_step))
        self._setting = setting
        self.progress = Packing.of((state, state.ledger))
        self._programs: dict[tuple[bool, int], Callable[..., tuple[Packed, Array]]] = {}

    def __call__(
        self, setting: Packed, progress: Packed | None, told: np.ndarray, bindings: list[Binding]
    ) -> tuple[Packed, np.ndarray, int]:
        """The new progress, the points that are wanted, and how many told rows its state has not taken in.

        Before the first swarm is told, `progress` is None.
        """
        room = 512
        while room <= len(told):  # each size compiles once
            room *= 16
        table = np.zeros((room, told.shape[1] + 1), self._dtype)
        with np.errstate(over="ignore"):
            table[: len(told), :-1] = told
        table[: len(told), -1] = 1
        kind = progress is None, room
        if kind not in self._programs:
            with only_on(host_device()):
                self._programs[kind] = kernel.compile_alone(self._as_far_as_told, setting, progress, table)
        after, asked = run_with_host_calls(bindings, functools.partial(self._programs[kind], setting, progress, table))
        report = np.asarray(asked)
        return after, report[1:][report[1:, -1] > 0, :-1], int(report[0, 0])

    def _as_far_as_told(self, setting: Packed, progress: Packed | None, table: Array) -> tuple[Packed, Array]:
        method, problem, key = self._setting.unpack(setting)
        state = None
        if progress is not None:
            state = self.progress.unpack(progress)[0]
        if state is None:
            first = jnp.int32(0)
        else:
            first = state.evals
        problem = problem.with_fields(fun=problem.fun.replace(table=table, first=first))
        asked = jnp.zeros((self._rows, problem.dim + 1), problem.dtype)
        if state is None:
            kept = after = first_state(method, key, problem, 0, Ledger.blank(problem).replace(asked=asked))
        else:
            state = state.with_asked(asked)
            before, after = lax.while_loop(
                lambda states: ~states[1].done,
                lambda states: (states[1], next_state(method, states[1], problem, ~states[1].done)),
                (state, state),
            )
            kept = select(after.ledger.halted, before, after)
        asked = cast(Array, after.ledger.asked)
        pending = after.evals - kept.evals
        report = jnp.concatenate([jnp.full((1, problem.dim + 1), pending, problem.dtype), asked])
        return self.progress.pack((kept.with_asked(None), after.with_asked(None).ledger)), report


@functools.lru_cache(maxsize=32)
def replay_for(setting: Packing, x64: bool, revision: Fingerprint | None) -> Replay:
    return Replay(setting)
