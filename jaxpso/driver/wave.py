"""The runs that are in memory together, moved forward chunk by chunk."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxpso.core.state import State
from jaxpso.driver import job as stages
from jaxpso.driver.interrupts import halting_on_ctrl_c
from jaxpso.driver.planning import Plan

_SMALL = 4096


def joined(parts: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)


def unstarted(resumed: State) -> np.ndarray:
    """The runs that a failure kept from their first swarm."""
    return np.asarray((resumed.evals == 0) & (resumed.ledger.best_score == np.inf))


class Wave:
    """Holds each group's state on its device. The last group is padded with lanes that never take a step."""

    def __init__(self, job: stages.Job, plan: Plan, runs: range, resumed: State | None) -> None:
        def placed(leaf: Any) -> Any:  # a call moves small NumPy arrays ten times as fast as `device_put`
            small = isinstance(leaf, np.ndarray | np.generic) and leaf.size <= _SMALL
            # Host functions are called under the user's precision, which could round them.
            return leaf if small and not job.problem.bindings else jax.device_put(leaf, plan.placement.sharding())

        self.job, self.plan, self.size = jax.tree.map(placed, job), plan, len(runs)
        lanes = np.arange(-(-len(runs) // plan.group_size) * plan.group_size).reshape(-1, plan.group_size)
        self.real = lanes < len(runs)
        self.runs = (runs.start + np.minimum(lanes, len(runs) - 1)).astype(np.int32)
        self.states: list[Any] = [None if resumed is None else self._of_group(resumed, group) for group in self.runs]
        self.resumed, self._bindings = resumed is not None, job.problem.bindings

    def _of_group(self, resumed: State, runs: np.ndarray) -> State | None:
        if np.all(unstarted(resumed)[runs]):
            return None
        return jax.device_put(jax.tree.map(lambda leaf: leaf[runs], resumed), self.plan.placement.sharding("runs"))

    def _failed(self) -> bool:
        return any(binding.error is not None for binding in self._bindings)

    def _each_group(self, change: Callable[[int], Any]) -> None:
        def run(group: int) -> None:
            # After a failure on the host, runs that have a state stay exactly as they are.
            if self.states[group] is None or not self._failed():
                self.states[group] = change(group)
                jax.block_until_ready(self.states[group])

        groups = range(len(self.states))
        # In lockstep a state is donated, so Ctrl-C must not come between a call and the keeping of its result.
        # Nor may it come inside the interpreter's callback.
        shielded = self.plan.placement.lockstep or self.plan.placement.kernel == "interpret"
        if min(self.plan.threads, len(groups)) == 1 and not shielded:
            # With the user's own setting in force, a host function on this thread needs no change of it.
            x64 = self._bindings[0].x64 if self._bindings else jax.config.jax_enable_x64
            with halting_on_ctrl_c(self._bindings), jax.enable_x64(x64):
                for group in groups:
                    run(group)
            return
        pool, x64 = ThreadPoolExecutor(self.plan.threads), jax.config.jax_enable_x64

        def run_on_thread(group: int) -> None:
            with jax.enable_x64(x64):  # the caller's may hold on its own thread alone
                run(group)

        try:
            list(pool.map(run_on_thread, groups))
        finally:
            pool.shutdown(cancel_futures=True)  # after Ctrl-C, every group still has a whole state

    def start(self) -> None:
        """Evaluate the first swarms, or hold resumed runs to the present stopping rules."""
        if start := self.plan.stages.start:
            self._each_group(lambda i: start(self.job, self.runs[i]) if self.states[i] is None else self.states[i])
        if self.resumed:
            self.advance(0)

    def advance(self, until: int) -> None:
        limits = np.where(self.real, until, 0).astype(np.int32)
        self._each_group(lambda i: self.plan.stages.advance(self.job, self.runs[i], self.states[i], limits[i]))

    def finish(self) -> None:
        if finish := self.plan.stages.finish:
            self._each_group(lambda i: finish(self.job, self.runs[i], self.states[i]))

    def gather(self, part: Callable[[State], Any] = lambda state: state) -> Any:
        """Some or all of the state of every run, as NumPy arrays."""
        return jax.tree.map(lambda leaf: leaf[: self.size], joined([part(state) for state in self.states]))
