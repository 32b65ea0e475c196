"""The runs of one wave, in groups whose states stay on their devices. A stage is performed on every group."""

import dataclasses
import functools
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.stages import Compiled
from jaxtyping import PyTree

from jaxpso.base.arrays import concatenate_trees, standard_promotion
from jaxpso.base.checks import warn
from jaxpso.base.defaults import use_jax_defaults
from jaxpso.core.ledger import Ledger
from jaxpso.core.state import State
from jaxpso.core.status import Status
from jaxpso.objective.calling.relay import raise_error_of, run_with_host_calls
from jaxpso.objective.per_run import differing_leaves
from jaxpso.runtime import stages
from jaxpso.runtime.job import Job
from jaxpso.runtime.planning import Plan
from jaxpso.runtime.programs import GroupStage, Placement, Stage, compile_stage, state_shapes
from jaxpso.runtime.sequence import Rare

_SMALL = 4096  # elements

_loaded: weakref.WeakSet[Compiled] = weakref.WeakSet()


@dataclasses.dataclass(eq=False)
class Group:
    size: int
    count: object  # of the rows on each device that may be in use
    members: np.ndarray  # the number of the run in each row. The rows beyond `size` repeat the last
    job: list[object]  # its leaves, with the members' rows of `per_run` data
    state: list[Array] | None  # its leaves
    evals: np.ndarray = dataclasses.field(init=False)  # of the runs, as of the last stage
    going: np.ndarray = dataclasses.field(init=False)


class Groups:
    def __init__(self, job: Job, placement: Placement, plan: Plan, runs: range, resumed: State | None) -> None:
        self.job = job
        self.runs = runs
        self._placement = placement
        self._plan = plan
        self._resumed = resumed
        if resumed is None:
            self._unstarted = np.ones(runs.stop, bool)
        else:
            self._unstarted = is_unstarted(resumed)
        self._shapes = state_shapes(job)
        self._structure = jax.tree.structure(self._shapes)
        self._differing = differing_leaves(job)
        leaves = zip(jax.tree.leaves(job), self._differing, strict=True)
        self._leaves: list[Any] = [leaf if differs else self._place(leaf) for leaf, differs in leaves]
        self._groups = [self._load(runs[first:][: plan.group_size]) for first in range(0, len(runs), plan.group_size)]

    def _place(self, leaf: object, *axes: str) -> object:
        """On a CPU a call takes small NumPy arrays ten times as fast as `device_put`."""
        is_small = isinstance(leaf, np.ndarray | np.generic) and leaf.size <= _SMALL
        if is_small and self._placement.on_cpu:
            return leaf
        return jax.device_put(leaf, self._placement.sharding(*axes))

    def _load(self, runs: range) -> Group:
        members = np.minimum(runs.start + np.arange(self._plan.capacity, dtype=np.int32), runs[-1])
        leaves = zip(self._leaves, self._differing, strict=True)
        job = [self._place(leaf[members], "runs") if differs else leaf for leaf, differs in leaves]
        rows_of_device = self._plan.capacity // len(self._placement.devices)
        # A later stage in lockstep computes every row, so the kernel must fill them all.
        count = self._place(np.int32(rows_of_device if self._placement.generated else min(len(runs), rows_of_device)))
        if self._resumed is None or self._unstarted[members].all():
            return Group(len(runs), count, members, job, state=None)
        rows = [leaf[members] for leaf in jax.tree.leaves(self._resumed)]
        return Group(len(runs), count, members, job, jax.device_put(rows, self._placement.sharding("runs")))

    def __len__(self) -> int:
        return len(self._groups)

    @property
    def is_resumed(self) -> bool:
        return self._resumed is not None

    @property
    def all_started(self) -> bool:
        return all(group.state is not None for group in self._groups)

    @property
    def is_halted(self) -> bool:
        return any(binding.error is not None for binding in self.job.problem.bindings)

    def load_kernels(self, needed: Sequence[Stage]) -> None:
        """The driver compiles a kernel at its first launch, which must not count as the search's time."""
        programs = {stage: self._compiled(GroupStage.of(stage, self.job)) for stage in needed}
        if all(program in _loaded for program in programs.values()):
            return
        (group,) = self._groups
        no_runs = np.int32(0), *group.job
        state = group.state or programs[stages.start](*no_runs, group.members)
        for stage, program in programs.items():
            if stage is not stages.start:
                until = [group.members] if stage is stages.advance else []
                state = jax.block_until_ready(program(*no_runs, *state, *until))
        _loaded.update(programs.values())

    def start(self) -> None:
        if unstarted := [group for group in self._groups if group.state is None]:
            call = self._caller(GroupStage.of(stages.start, self.job))
            self._update(unstarted, lambda group: call(group, group.members))

    def perform(self, stage: Stage) -> None:
        call = self._caller(GroupStage.of(stage, self.job))
        self._update([one for one in self._groups if one.state is not None], lambda group: call(group, group.state))

    def perform_if_due(self, rare: Rare) -> None:
        """The stage is compiled only if some run needs it."""
        assert self._resumed is not None
        if rare.takes_inherited_score:
            scores = [self._resumed.ledger.best_score]
        else:
            scores = []
        shapes = self._shapes, *(score[0] for score in scores)
        own_scores = {group: [self._place(one[group.members], "runs") for one in scores] for group in self._groups}

        def caller(stage: Stage) -> Callable[[Group], list[Array]]:
            call = self._caller(GroupStage.of(stage, self.job, *shapes))
            return lambda group: call(group, group.state, *own_scores[group])

        ask = caller(rare.is_due)
        if due := [group for group in self._groups if np.asarray(ask(group)[0])[: group.size].any()]:
            if rare.warning:
                warn(rare.warning)
            self._update(due, caller(rare.stage))

    def advance(self, until: int, goes_on: Callable[[], bool]) -> None:
        """The groups that have a run behind `until`. After each, `goes_on` may leave the others as they are."""
        behind = [group for group in self._groups if np.any(group.going & (group.evals < until))]
        self._update(behind, self._stepper(until), goes_on)

    def advance_all(self, until: int) -> None:
        """Even a run that takes no step gets the status that the job's stopping rules give it."""
        self._update(self._groups, self._stepper(until))

    @functools.cached_property
    def _advance(self) -> Callable[..., list[Array]]:
        return self._caller(GroupStage.of(stages.advance, self.job))

    def _stepper(self, until: int) -> Callable[[Group], list[Array]]:
        advance = self._advance
        rows = np.arange(self._plan.capacity)
        return lambda group: advance(group, group.state, np.where(rows < group.size, until, 0).astype(np.int32))

    def _compiled(self, stage: GroupStage) -> Compiled:
        return compile_stage(stage, self._placement, self._plan.capacity).program

    def _caller(self, stage: GroupStage) -> Callable[..., list[Array]]:
        program = self._compiled(stage)
        return lambda group, *own: program(group.count, *group.job, *jax.tree.leaves(own))

    def _update(
        self,
        groups: Sequence[Group],
        next_state: Callable[[Group], list[Array]],
        goes_on: Callable[[], bool] = lambda: True,
    ) -> None:
        """Whatever is raised, every group keeps a whole state."""
        bindings = self.job.problem.bindings
        x64 = jax.config.jax_enable_x64

        def update(group: Group) -> None:
            # After a failure on the host, runs that have a state stay exactly as they are.
            if group.state is None or not self.is_halted:
                for binding in bindings:
                    binding.run = int(group.members[0])
                with jax.enable_x64(x64), use_jax_defaults():  # the caller's may hold on its own thread alone
                    self._keep(group, next_state)

        # In lockstep a state is donated, so Ctrl-C must not come between a call and the keeping of its result.
        # Nor may it come inside the interpreter's callback.
        is_shielded = self._placement.lockstep or self._placement.kernel == "interpret"
        if min(self._plan.threads, len(groups)) <= 1 and not is_shielded:
            all(self.is_halted or goes_on() for _ in map(update, groups))
        else:
            pool = ThreadPoolExecutor(self._plan.threads)
            try:
                all(goes_on() for _ in pool.map(update, groups))
            finally:
                pool.shutdown(cancel_futures=True)
        raise_error_of(bindings)

    def _keep(self, group: Group, next_state: Callable[[Group], list[Array]]) -> None:
        before = group.state
        try:
            group.state = run_with_host_calls(self.job.problem.bindings, lambda: next_state(group))
            state = jax.tree.unflatten(self._structure, group.state)
            evals, status = jax.device_get((state.evals, state.status))
            group.evals = evals[: group.size].copy()
            group.going = status[: group.size] == Status.RUNNING
        except jax.errors.JaxRuntimeError:
            group.state = before
            raise

    def progress(self) -> tuple[np.ndarray, np.ndarray]:
        """For each run, its evaluations and whether it is still going."""
        return concatenate_trees([(group.evals, group.going) for group in self._groups])

    def gather(self, part: Callable[[State], PyTree[Array]] = lambda state: state) -> PyTree[np.ndarray]:
        """Some or all of the runs' states. A run that a failure kept from its first swarm has a blank one."""

        def of_group(group: Group) -> PyTree[np.ndarray]:
            if group.state is None:
                state = self._blank(group)
            else:
                state = jax.tree.unflatten(self._structure, group.state)
            return jax.tree.map(lambda leaf: np.asarray(leaf)[: group.size], part(state))

        return concatenate_trees(list(map(of_group, self._groups)))

    def hand_out(self, is_final: bool) -> State:
        """The runs' whole states, for the user. They stay on an accelerator if they can."""
        group = self._groups[0]
        if not self._placement.keeps_results or group.state is None or group.size < self._plan.capacity:
            return self.gather()
        state = jax.tree.unflatten(self._structure, group.state)
        if self._placement.lockstep and not is_final:  # the next stage will overwrite it
            return jax.device_put(state, may_alias=False)
        return state

    def _blank(self, group: Group) -> State:
        zeros = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), self._shapes)
        state = zeros.replace(ledger=jax.device_get(_blank_ledger(self.job)))
        return jax.tree.map(lambda leaf: np.broadcast_to(leaf, (group.size, *leaf.shape)), state)


@jax.jit
def _blank_ledger(job: Job) -> Ledger:
    with standard_promotion():
        return Ledger.blank(job.problem)


def is_unstarted(resumed: State) -> np.ndarray:
    """The runs that a failure kept from their first swarm."""
    return np.asarray((resumed.evals == 0) & (resumed.ledger.best_score == np.inf))
