"""The CUDA kernel for a search inside the user's program. It is planned when that is lowered for an NVIDIA GPU.

A card that drives a display ends any kernel that runs for some seconds. So the steps are launched in pieces, in a loop
of XLA's, unless the search is known to be brief.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpso.core.state import State
from jaxpso.runtime import stages
from jaxpso.runtime.choice import choose_on_gpu
from jaxpso.runtime.job import Job
from jaxpso.runtime.kernels import KernelChoice, local_gpus
from jaxpso.runtime.programs import COUNTER, Signature, trace_stage
from jaxpso.runtime.sequence import after_steps, before_steps, whole_run
from jaxpso.xla.abilities import Function
from jaxpso.xla.explanations import Explanation, report
from jaxpso.xla.jaxprs import Program, equations, open_jaxpr
from jaxpso.xla.runs import Levels

if TYPE_CHECKING:
    from jaxpso.cuda.launch import Launch

FEW_EVALS = 2**14
# By estimate. A watchdog waits for two seconds or more.
_BRIEF_SECONDS = 0.25
_PIECE_SECONDS = 0.05
_TURNS_OF_AN_OPEN_LOOP = 1000  # in the user's functions, where the estimate has counted one
_MOST_EVALS_OF_A_PIECE = 10**8  # on top of the largest budget, that still fits in 32 bits


@dataclasses.dataclass(frozen=True)
class KernelOffer:
    arguments: Signature  # of `whole_run`, with real loops
    x64: bool
    kernel: KernelChoice
    has_few_evals: bool  # the budget is known, and at most FEW_EVALS

    def __call__(self, levels: Levels, sizes: Sequence[int]) -> Function | None:
        """From the `vmap`s around the run and their sizes, to a function of the arguments' leaves if there is one."""
        with jax.enable_x64(self.x64):
            plan = _Plan(self, levels, sizes)
            choice = choose_on_gpu(self.kernel, lambda: plan.steps, plan.launches, plan.gpus[:1])
            if not choice.kernel:
                report(Explanation(choice.reason))
                return None
            report(Explanation(choice.reason, plan.steps.source))
            return plan.run


class _Plan:
    def __init__(self, offer: KernelOffer, levels: Levels, sizes: Sequence[int]) -> None:
        self.gpus = local_gpus()
        self._offer = offer
        self._levels = levels
        self._sizes = sizes
        self._job, self._run, self._resumed = offer.arguments.abstract()
        self._of_job = slice(len(jax.tree.leaves(self._job)))  # among the leaves, after which comes the run's number
        self._of_resumed = slice(self._of_job.stop + 1, None)

    @functools.cached_property
    def _whole(self) -> tuple[Program, Levels]:
        return trace_stage(whole_run, self._job, self._run, self._resumed).jaxpr, self._levels

    @functools.cached_property
    def _first(self) -> jax.stages.Traced:
        return trace_stage(before_steps, self._job, self._run, self._resumed)

    @functools.cached_property
    def _pieces(self) -> list[tuple[Program, Levels]]:
        """What comes before the steps, the steps, and what comes after them if anything does."""
        state = self._first.out_info
        of_state = (True,) * len(jax.tree.leaves(state))
        steps = trace_stage(stages.advance, self._job, state, COUNTER).jaxpr
        last = trace_stage(after_steps, self._job, self._resumed, state).jaxpr
        pieces = [
            (self._first.jaxpr, self._levels),
            (steps, tuple(level[self._of_job] + of_state + (True,) for level in self._levels)),
            (last, tuple(level[self._of_job] + level[self._of_resumed] + of_state for level in self._levels)),
        ]
        return pieces if open_jaxpr(last).eqns else pieces[:2]

    def _launch(self, program: Program, levels: Levels) -> "Launch":
        from jaxpso.cuda import launch

        return launch.plan_launch(program, levels, self._sizes, launch.Gpu.of(self.gpus))

    def _seconds_of_step(self, program: Program, levels: Levels) -> float:
        is_open = any(users and one.primitive.name == "while" for one, users in equations(program, "cuda"))
        return self._launch(program, levels).blocks.seconds * (_TURNS_OF_AN_OPEN_LOOP if is_open else 1)

    @functools.cached_property
    def _is_brief(self) -> bool:
        return self._offer.has_few_evals and FEW_EVALS * self._seconds_of_step(*self._whole) <= _BRIEF_SECONDS

    @property
    def steps(self) -> "Launch":
        return self._launch(*(self._whole if self._is_brief else self._pieces[1]))

    def launches(self) -> list["Launch"]:
        return [self._launch(*piece) for piece in ([self._whole] if self._is_brief else self._pieces)]

    def run(self, *leaves: Array) -> Sequence[Array]:
        from jaxpso.cuda import launch

        on_gpu = functools.partial(launch.run_kernel, launch.on_gpu, launch.Gpu.of(self.gpus))
        if self._is_brief:
            return on_gpu(*leaves, program=self._whole[0], levels=self._levels)
        first, steps, *last = (functools.partial(on_gpu, program=one, levels=levels) for one, levels in self._pieces)
        job: Job = self._job
        structure = jax.tree.structure(self._first.out_info)
        steps_of_piece = _PIECE_SECONDS / self._seconds_of_step(*self._pieces[1])
        stride = max(int(min(steps_of_piece * job.method.first_evals(job.problem.dim), _MOST_EVALS_OF_A_PIECE)), 1)

        def take_piece(carry: tuple[Array, State]) -> tuple[Array, State]:
            before = carry[1]
            stepped = steps(*leaves[self._of_job], *jax.tree.leaves(before), before.evals + stride)
            after = jax.tree.unflatten(structure, stepped)
            return jnp.all(after.done), after

        opening = jnp.zeros((), bool), jax.tree.unflatten(structure, first(*leaves))
        state = jax.tree.leaves(lax.while_loop(lambda carry: ~carry[0], take_piece, opening)[1])
        for finish in last:
            state = finish(*leaves[self._of_job], *leaves[self._of_resumed], *state)
        return state
