"""Ask and tell as pure functions, for the user's own `jit`, `scan` and `vmap`.

A method's step is pure and evaluates once. `ask` computes it up to that evaluation, and `tell` computes the
rest. If they are in different programs, `tell` computes the first part again.
"""

import weakref
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, ShapeDtypeStruct
from jax.extend.core import get_opaque_trace_state
from jax.typing import ArrayLike

from jaxpso.base import random
from jaxpso.base.arrays import select, unmasked
from jaxpso.base.checks import under_transformation, whole
from jaxpso.base.frozen import Frozen, static
from jaxpso.base.types import Count, Counter, Flag, Number, Point, PointLike, Points, Scalar, Seed
from jaxpso.core.ledger import Ledger
from jaxpso.core.method import Method, check_fit, first_state, next_state, opening_state
from jaxpso.core.problem import Problem
from jaxpso.core.state import State
from jaxpso.driver.keywords import advising
from jaxpso.driver.pareto_result import ParetoResult
from jaxpso.driver.result import Result
from jaxpso.driver.telling import batches_of, chosen_method, told_problem
from jaxpso.methods import METHODS, MethodLike
from jaxpso.objective.constraints import Constraints
from jaxpso.objective.evaluator import Answers, Batch
from jaxpso.objective.limits import HOST_WIDTH, to_host_width
from jaxpso.objective.outputs import constraint_values
from jaxpso.objective.readers import Widths
from jaxpso.objective.told import Told
from jaxpso.space.variables import BoundsLike
from jaxpso.xla.forms import either
from jaxpso.xla.interpreting import Halfway


class OptimizerState(Frozen):
    """A pytree of fixed shapes. `search` is the `State` that `minimize` would have."""

    search: State
    first_points: Points | None  # which the first `ask` gives, unless the method's steps ask for them
    untold: Flag  # `steps < 0` for a CPU: it is the same in every run, so a branch on it outlasts `vmap`

    @property
    def best_x(self) -> Point:
        return self.search.best_x

    @property
    def best_value(self) -> Scalar:
        return self.search.best_value

    @property
    def evals(self) -> Counter:
        return self.search.evals

    @property
    def done(self) -> Flag:
        return self.search.done


class _ToldByRow(Told):
    """Its table has a row for each of the batch's. It notes the points that it is asked for."""

    batches: list[Batch] = static()

    def __call__(self, batch: Batch) -> Answers:
        self.batches.append(batch)
        return Answers.of_table(jnp.asarray(self.table)[: len(batch.points)], self.widths, batch.wanted)._replace(
            answered=batch.wanted
        )


class Optimizer(Frozen):
    """Ask and tell as pure functions, for your own `jit`, `scan` and `vmap`. It is a pytree.

    It serves the default and every method whose step evaluates one batch, and it follows JAX's precision. The arguments
    are those of `minimize`, and these:

    Args:
        constraints: Functions that JAX can trace, or "returned" if you will pass their values to `tell`.
        batch_size: The points in every `ask`. Only the default method is free to choose; for another, set its
            `swarm_size`.
        objectives: How many values a point has, if several. The method is then one of `pareto`, by default "smpso".

    Example:
        >>> optimizer = jaxpso.Optimizer(jaxpso.Box(-5, 5, dim=3), "pso", max_evals=4000)
        >>> def step(state, _):
        ...     points = optimizer.ask(state)
        ...     return optimizer.tell(state, jnp.sum(points**2, axis=1)), None
        >>> state, _ = jax.lax.scan(step, optimizer.init(jax.random.key(0)), length=100)
        >>> print(state.evals, state.best_value < 1e-6)
        4000 True
    """

    method: Method
    problem: Problem
    batch_size: int = static()  # the rows of every `ask`

    @advising
    def __init__(
        self,
        bounds: BoundsLike | None,
        method: MethodLike | None = None,
        max_evals: Count | None = None,
        *,
        x0: PointLike | None = None,
        scale: PointLike | None = None,
        target: Number | Sequence[float] | None = None,
        patience: Count | None = None,
        tol: Number | None = None,
        constraints: Constraints = None,
        equality_tol: float = 1e-4,
        integrality: PointLike | None = None,
        batch_size: int | None = None,
        objectives: int | None = None,
    ) -> None:
        settings = {name: value for name, value in locals().items() if name not in ("self", "method", "batch_size")}
        chosen, problem = chosen_method(method, objectives), told_problem(**settings)[0]
        if problem.variables is not None:
            problem.variables.require_numbers("use AskTell")
        if problem.bindings:
            raise ValueError(
                'Optimizer needs constraints that JAX can trace: pass others to tell, with constraints="returned"'
            )
        chosen = chosen if batch_size is None else chosen.in_batches_of(whole("batch_size", batch_size))
        check_fit(chosen, problem)
        rows = _rows_of(chosen, problem)
        if batch_size not in (None, rows):
            raise ValueError(
                f"{type(chosen).__name__} asks for {rows} points at a time, not {batch_size}: set its swarm_size"
            )
        vars(self).update(method=chosen, problem=problem, batch_size=rows)

    def init(self, key: Seed) -> OptimizerState:
        """Start a search. Nothing is evaluated yet.

        Args:
            key: A JAX key or an integer.

        Returns:
            A pytree of fixed shapes, with `best_x`, `best_value`, `evals` and `done`.
        """
        problem, asked = self._told(None)
        state = first_state(self.method, random.as_key(key), problem, 0)
        if self.method.lazy_start:
            return OptimizerState(search=state, first_points=None, untold=jnp.ones((), bool))
        state = state.replace(steps=state.steps - 1, ledger=Ledger.blank(problem)).with_status(problem)
        return OptimizerState(search=state, first_points=self._filled(asked[0].points), untold=jnp.ones((), bool))

    def ask(self, state: OptimizerState) -> Point:
        """Return the next `batch_size` points for `state`, in the structure of the bounds with one more leading axis.

        All are inside the bounds. A method may not need every row, and the rows that it does not need are not counted.
        """
        if not under_transformation():
            return _ask(self, state)
        points = self._filled(self._halfway(state, self.problem.fun.widths).so_far()[1])
        if state.first_points is not None:
            points = select(state.search.steps < 0, state.first_points, points)
        return self.problem.decoded(points)

    def tell(self, state: OptimizerState, values: ArrayLike, constraints: ArrayLike | None = None) -> OptimizerState:
        """Give the values of the points that `ask` returns for `state`.

        Args:
            state: The state that was passed to `ask`.
            values: One for each point; with several objectives, a row for each. Tell NaN for an evaluation that failed.
            constraints: A row for each point, which is feasible if no entry is above 0.

        Returns:
            The next state. Once a state is `done`, its best point and its count stay as they are.
        """
        if not under_transformation():
            return _tell(
                self, state, *(None if one is None else jnp.asarray(unmasked(one)) for one in (values, constraints))
            )
        table, before = self._table(values, constraints), state.search
        widths = self.problem.fun.widths._replace(constraints=None if constraints is None else HOST_WIDTH)
        if widths != self.problem.fun.widths and (constraints is None or self.method.lazy_start):
            raise ValueError(
                'tell takes constraints if, and only if, the Optimizer was made with constraints="returned"'
            )
        after = self._halfway(state, widths).finished(table)[0]
        if state.first_points is not None:
            after = self._started_if_untold(state, after, table, widths)
        ended = {name: getattr(before, name) for name in ("status", "steps", "ledger")}
        return state.replace(
            search=after.replace(**select(before.done, ended, {name: getattr(after, name) for name in ended})),
            untold=jnp.zeros((), bool),
        )

    def result(self, state: OptimizerState) -> Any:
        """Return the `Result` of `state`, or for several objectives its `ParetoResult`."""
        return (ParetoResult if self.problem.objectives else Result).of(state.search, self.problem)

    def _told(self, table: Array | None, widths: Widths | None = None) -> tuple[Problem, list[Batch]]:
        widths, asked = widths or self.problem.fun.widths, list[Batch]()
        table = jnp.full((self.batch_size, widths.total + 1), jnp.inf, self.problem.dtype) if table is None else table
        return self.problem.replace(fun=_ToldByRow(table=table, first=np.int32(0), widths=widths, batches=asked)), asked

    def _halfway(self, state: OptimizerState, widths: Widths) -> Halfway:
        """The next step, up to its values. It stays with this `state` object, for a `tell` in the same trace."""

        def step(table: Array) -> tuple[State, Points]:
            problem, asked = self._told(table, widths)
            return next_state(self.method, state.search, problem, ~state.done), asked[0].points

        key = self, widths, get_opaque_trace_state()
        if (kept := _halfway.get(state)) is None or kept[0] != key:
            kept = _halfway[state] = (
                key,
                Halfway(step, ShapeDtypeStruct((self.batch_size, widths.total + 1), self.problem.dtype)),
            )
        return kept[1]

    def _filled(self, points: Points) -> Points:
        return jnp.pad(points, ((0, self.batch_size - len(points)), (0, 0)), mode="edge")

    def _table(self, values: ArrayLike, constraints: ArrayLike | None) -> Array:
        told, rows, columns = (
            jnp.asarray(unmasked(values), self.problem.dtype),
            self.batch_size,
            self.problem.objectives,
        )
        if told.shape not in ([(rows, columns)] if columns else [(rows,), (rows, 1)]):
            each = f"rows of {columns} values" if columns else "values"
            raise ValueError(f"tell needs {rows} {each}, one for each point asked, but got shape {told.shape}")
        returned = (
            [] if constraints is None else [to_host_width(jnp.asarray(constraint_values(constraints, rows=rows)))]
        )
        return jnp.column_stack([told, *returned, jnp.ones(rows)]).astype(self.problem.dtype)

    def _started_if_untold(self, state: OptimizerState, after: State, table: Array, widths: Widths) -> State:
        """The first values belong to the method's start, which then takes the place of the step `after`."""

        def start(table: Array) -> State:
            return opening_state(self.method, state.search.key, self._told(table, widths)[0])

        # The state already has what does not depend on the values. A branch would copy the large arrays among it.
        known = Halfway(start, ShapeDtypeStruct(table.shape, table.dtype)).so_far()
        kept = jax.tree.map(lambda new, leaf: leaf is not None and new.size > 16, after, known)

        def others(search: State) -> State:
            return jax.tree.map(lambda own, leaf: None if own else jnp.asarray(leaf), kept, search)

        def merged(old: Array, new: Array, chosen: Array | None) -> Array:
            return select(state.search.steps < 0, old, new) if chosen is None else chosen

        rest = either(
            self.problem.lockstep,
            lambda: jax.lax.cond(state.untold, lambda: others(start(table)), lambda: others(after)),
            lambda: select(state.search.steps < 0, others(start(table)), others(after)),
        )
        return jax.tree.map(merged, state.search, after, rest)


_ask, _tell = jax.jit(Optimizer.ask), jax.jit(Optimizer.tell)
_halfway: "weakref.WeakKeyDictionary[OptimizerState, tuple[object, Halfway]]" = weakref.WeakKeyDictionary()


def _rows_of(method: Method, problem: Problem) -> int:
    _, at_start, in_step = batches_of(method, problem)
    if len(at_start) > 1 or len(in_step) != 1 or any(batch.in_loop for batch in (*at_start, *in_step)):
        name = next((name for name, factory in METHODS.items() if factory is type(method)), type(method).__name__)
        advice = ', or with updating="deferred" if that is the only cause' * (
            getattr(method, "updating", "") == "immediate"
        )
        raise ValueError(
            f"Optimizer cannot serve {name}, since a step of it evaluates more than once. Use it with minimize, "
            f"with its own init and step, or with AskTell{advice}"
        )
    return max(batch.rows for batch in (*at_start, *in_step))
