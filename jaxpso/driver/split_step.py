"""A method's step, cut in two at its one evaluation.

The step is pure. `ask` computes it up to that evaluation, and `tell` computes the rest. If they are in different
programs, `tell` computes the first part again.
"""

import weakref
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, ShapeDtypeStruct
from jax.extend.core import get_opaque_trace_state
from jaxtyping import PyTree

from jaxpso.base.arrays import select
from jaxpso.base.frozen import Frozen, static
from jaxpso.base.types import AnyArray, Counter, Flag, Point, Points, Scalar
from jaxpso.core.ledger import Ledger
from jaxpso.core.method import Method, first_state, next_state, opening_state
from jaxpso.core.problem import Problem
from jaxpso.core.state import State
from jaxpso.driver.noisy_telling import NoisyProgress
from jaxpso.objective.evaluator import Answers, Batch
from jaxpso.objective.readers import Widths
from jaxpso.objective.told import Told
from jaxpso.xla.forms import either
from jaxpso.xla.interpreting import Halfway

_LARGEST_COPIED = 16  # elements


class OptimizerState(Frozen):
    """A pytree of fixed shapes. `search` is the `State` that `minimize` would have."""

    search: State
    first_points: Points | None  # which the first `ask` gives, unless the method's steps ask for them
    untold: Flag  # `steps < 0` for a CPU: it is the same in every run, so a branch on it outlasts `vmap`
    noise: NoisyProgress | None = None

    @property
    def best_x(self) -> Point:
        return (self.noise or self.search).best_x

    @property
    def best_value(self) -> Scalar:
        return (self.noise or self.search).best_value

    @property
    def evals(self) -> Counter:
        return (self.noise or self.search).evals

    @property
    def done(self) -> Flag:
        return (self.noise or self.search).done


class _ToldByRow(Told):
    """Its table has a row for each of the batch's. It notes the points that it is asked for."""

    batches: list[Batch] = static()

    answers_every_row: ClassVar[bool] = True

    def __call__(self, batch: Batch) -> Answers:
        self.batches.append(batch)
        answers = Answers.of_table(jnp.asarray(self.table)[: len(batch.points)], self.widths, batch.wanted)
        return answers._replace(answered=batch.wanted)


class SplitStep(NamedTuple):
    """A *table* has a row for each point: its values, its constraints and a 1."""

    method: Method
    problem: Problem
    rows: int
    widths: Widths

    def init(self, key: AnyArray) -> OptimizerState:
        problem, asked = self._answer_from(jnp.full(self._table.shape, jnp.inf, self._table.dtype))
        state = first_state(self.method, key, problem, 0)
        untold = jnp.ones((), bool)
        if self.method.traits.defers_start:
            return OptimizerState(search=state, first_points=None, untold=untold)
        state = state.replace(steps=state.steps - 1, ledger=Ledger.blank(problem)).with_status(problem)
        return OptimizerState(search=state, first_points=self._fill(asked[0].points), untold=untold)

    def ask(self, state: OptimizerState) -> Points:
        _, asked = self._first_half(state).so_far()
        if state.first_points is None:
            return self._fill(asked)
        return select(state.search.steps < 0, state.first_points, self._fill(asked))

    def tell(self, state: OptimizerState, table: Array) -> OptimizerState:
        before = state.search
        after, _ = self._first_half(state).finish(table)
        if state.first_points is not None:
            after = self._start_if_untold(state, after, table)
        after = after.replace(
            status=select(before.done, before.status, after.status),
            steps=select(before.done, before.steps, after.steps),
            ledger=select(before.done, before.ledger, after.ledger),
        )
        return state.replace(search=after, untold=jnp.zeros((), bool))

    @property
    def _table(self) -> ShapeDtypeStruct:
        return ShapeDtypeStruct((self.rows, self.widths.total + 1), self.problem.dtype)

    def _answer_from(self, table: Array) -> tuple[Problem, list[Batch]]:
        """The problem, and a list that gets the batches that it is asked for."""
        asked: list[Batch] = []
        told = _ToldByRow(table=table, first=np.int32(0), widths=self.widths, batches=asked)
        return self.problem.with_fields(fun=told), asked

    def _fill(self, points: Points) -> Points:
        return jnp.pad(points, ((0, self.rows - len(points)), (0, 0)), mode="edge")

    def _first_half(self, state: OptimizerState) -> Halfway:
        """It is kept with this `state` object, for a `tell` in the same trace."""

        def step(table: Array) -> tuple[State, Points]:
            problem, asked = self._answer_from(table)
            return next_state(self.method, state.search, problem, ~state.search.done), asked[0].points

        owner = self, get_opaque_trace_state()
        known_owner, half = _first_halves.get(state, (None, None))
        if half is None or known_owner != owner:
            half = Halfway(step, self._table)
            _first_halves[state] = owner, half
        return half

    def _start_if_untold(self, state: OptimizerState, stepped: State, table: Array) -> State:
        """The first values belong to the method's start, which then takes the place of the step.

        A branch would copy large arrays. Those that do not depend on the values are in the state since `init`, so they
        are chosen outside it.
        """
        is_first = state.search.steps < 0

        def start(table: Array) -> State:
            problem, _ = self._answer_from(table)
            return opening_state(self.method, state.search.key, problem)

        def is_in_state(stepped_leaf: Array, known_leaf: Array | None) -> bool:
            return known_leaf is not None and stepped_leaf.size > _LARGEST_COPIED

        in_state = jax.tree.map(is_in_state, stepped, Halfway(start, self._table).so_far())

        def drop_known(search: State) -> PyTree[Array | None]:
            return jax.tree.map(lambda known, leaf: None if known else jnp.asarray(leaf), in_state, search)

        def after_start() -> PyTree[Array | None]:
            return drop_known(start(table))

        def after_step() -> PyTree[Array | None]:
            return drop_known(stepped)

        rest = either(
            self.problem.lockstep,
            looped=lambda: jax.lax.cond(state.untold, after_start, after_step),
            masked=lambda: select(is_first, after_start(), after_step()),
        )

        def choose(from_init: Array, from_step: Array, from_branch: Array | None) -> Array:
            if from_branch is not None:
                return from_branch
            return select(is_first, from_init, from_step)

        return jax.tree.map(choose, state.search, stepped, rest)


_first_halves: "weakref.WeakKeyDictionary[OptimizerState, tuple[object, Halfway]]" = weakref.WeakKeyDictionary()
