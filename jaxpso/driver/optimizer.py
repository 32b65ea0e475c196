"""Ask and tell as pure functions, for the user's own `jit`, `scan` and `vmap`."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import PartitionSpec
from jax.typing import ArrayLike

from jaxpso.base import random
from jaxpso.base.arrays import select, standard_promotion, unmask
from jaxpso.base.checks import flag, is_traced, under_transformation, whole
from jaxpso.base.defaults import use_jax_defaults
from jaxpso.base.frozen import Frozen, static
from jaxpso.base.types import AnyArray, Count, Number, Point, PointLike, Seed
from jaxpso.core.method import Method, check_fit, with_batch_size
from jaxpso.core.problem import Problem
from jaxpso.core.sharding import call_on_mesh
from jaxpso.core.status import Status
from jaxpso.driver.keywords import advise_on_keywords
from jaxpso.driver.noisy_telling import NoisyTelling
from jaxpso.driver.pareto_result import ParetoResult
from jaxpso.driver.result import Result
from jaxpso.driver.split_step import OptimizerState, SplitStep
from jaxpso.driver.states import kind_of_result
from jaxpso.driver.telling import batches_of, check_told_shape, chosen_method, told_problem
from jaxpso.methods import METHODS, MethodLike
from jaxpso.migrations.optimizer import choose_problem, make_former_problem
from jaxpso.objective.constraints import Constraints
from jaxpso.objective.limits import HOST_WIDTH, to_host_width
from jaxpso.objective.outputs import constraint_values
from jaxpso.objective.readers import Widths
from jaxpso.space.variables import BoundsLike
from jaxpso.xla.meshes import mesh_of, on_every_device, specs_of


class Optimizer(Frozen):
    """Ask and tell as pure functions, for your own `jit`, `scan` and `vmap`. It is a pytree.

    It serves the default and every method whose step evaluates one batch, and it follows JAX's precision. The arguments
    are those of `minimize`, and these:

    Args:
        constraints: Functions that JAX can trace, or "returned" if you will pass their values to `tell`.
        batch_size: The points in every `ask`. Only the default method is free to choose; for another, set its
            `swarm_size`.
        objectives: How many values a point has, if several. The method is then one of `pareto`, by default "smpso".
        stochastic: The values are noisy, as on fresh episodes, and their mean is to be least. Every row of an `ask`
            then counts, and the last tenth of the budget chooses `best_x` and measures its mean. Until then
            `best_x` is the likeliest point, and `best_value` is +inf.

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
    former_problem: Problem | None = None  # for the migrations

    @advise_on_keywords
    @use_jax_defaults()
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
        stochastic: bool = False,
    ) -> None:
        settings = {name: value for name, value in locals().items() if name not in ("self", "method", "batch_size")}
        chosen = chosen_method(method, objectives)
        flag("stochastic", stochastic)
        problem, _ = told_problem(**settings)
        if problem.variables is not None:
            problem.variables.require_numbers("use AskTell")
        if problem.bindings:
            raise ValueError(
                'Optimizer needs constraints that JAX can trace: pass others to tell, with constraints="returned"'
            )
        if batch_size is not None:
            chosen = with_batch_size(chosen, whole("batch_size", batch_size))
        check_fit(chosen, problem)
        rows = _rows_of(chosen, problem)
        if batch_size not in (None, rows):
            raise ValueError(
                f"{type(chosen).__name__} asks for {rows} points at a time, not {batch_size}: set its swarm_size"
            )
        if stochastic:
            chosen = with_batch_size(chosen, rows)  # since every row counts
            if not is_traced(problem.max_evals) and problem.max_evals < 2 * rows:
                raise ValueError(f"with stochastic=True, max_evals must be at least two batches of {rows} points")
        former = make_former_problem(problem, settings)
        vars(self).update(method=chosen, problem=problem, batch_size=rows, former_problem=former)

    def _for(self, state: OptimizerState) -> Self:
        return self.replace(problem=choose_problem(state, self.problem, self.former_problem))

    def init(self, key: Seed) -> OptimizerState:
        """Start a search. Nothing is evaluated yet.

        Args:
            key: A JAX key or an integer.

        Returns:
            A pytree of fixed shapes, with `best_x`, `best_value`, `evals` and `done`.
        """
        with use_jax_defaults():
            return _init(self, random.as_key(key))

    def ask(self, state: OptimizerState) -> Point:
        """Return the next `batch_size` points for `state`, in the structure of the bounds with one more leading axis.

        All are inside the bounds. A method may not need every row, and the rows that it does not need are not counted.
        """
        with use_jax_defaults():
            if under_transformation():
                ask = _ask
            else:
                ask = _ask_alone
            return ask(self._for(state), state)

    def tell(self, state: OptimizerState, values: ArrayLike, constraints: ArrayLike | None = None) -> OptimizerState:
        """Give the values of the points that `ask` returns for `state`.

        Args:
            state: The state that was passed to `ask`.
            values: One for each point; with several objectives, a row for each. Tell NaN for an evaluation that failed.
            constraints: A row for each point, which is feasible if no entry is above 0.

        Returns:
            The next state. Once a state is `done`, its best point and its count stay as they are.
        """
        with use_jax_defaults():
            if under_transformation():
                tell = _tell
            else:
                tell = _tell_alone
            returned = None
            if constraints is not None:
                returned = jnp.asarray(unmask(constraints))
            return tell(self._for(state), state, jnp.asarray(unmask(values)), returned)

    def result(self, state: OptimizerState) -> Any:
        """Return the `Result` of `state`, or for several objectives its `ParetoResult`."""
        with use_jax_defaults():
            if is_traced(state):
                return call_on_mesh(Optimizer._result, self._for(state), state)
            return self._for(state)._result(jax.device_get(state))

    def _result(self, state: OptimizerState) -> Result | ParetoResult:
        with standard_promotion():
            result = kind_of_result(self.problem).of(state.search, self.problem)
            if state.noise is None:
                return result
            success = result.success & (state.best_value < jnp.inf)
            status = jnp.where(state.done, result.status, int(Status.RUNNING))
            result = result.replace(nfev=state.evals, status=status, success=success)
            if self.problem.objectives:
                return result
            return result.replace(x=state.best_x, fun=state.best_value)

    def _split_step(self, widths: Widths) -> SplitStep:
        if self.problem.stochastic:
            problem = self._noisy().search_problem
        else:
            problem = self.problem
        return SplitStep(self.method, problem, self.batch_size, widths)

    def _noisy(self) -> NoisyTelling:
        return NoisyTelling(self.method, self.problem, self.batch_size)

    @standard_promotion()
    def _first_state(self, key: AnyArray) -> OptimizerState:
        state = self._split_step(self.problem.fun.widths).init(key)
        if not self.problem.stochastic:
            return state
        return state.replace(noise=self._noisy().init(state.search))

    @standard_promotion()
    def _next_points(self, state: OptimizerState) -> Point:
        points = self._split_step(self.problem.fun.widths).ask(state)
        if state.noise is not None:
            points = select(state.noise.is_stepping, points, state.noise.points)
        return self.problem.decode(points)

    @standard_promotion()
    def _next_state(self, state: OptimizerState, values: Array, constraints: Array | None) -> OptimizerState:
        table = self._table(values, constraints)
        tell = functools.partial(self._split_step(self._widths(constraints)).tell, state)
        if state.noise is None:
            return tell(table)
        search, progress = self._noisy().tell(lambda means: tell(means).search, state.search, state.noise, table)
        return state.replace(search=search, noise=progress, untold=jnp.zeros((), bool))

    def _widths(self, constraints: Array | None) -> Widths:
        """A method that evaluates in its start can take constraints that it was not told of."""
        widths = self.problem.fun.widths._replace(constraints=None if constraints is None else HOST_WIDTH)
        can_widen = constraints is not None and not self.method.traits.defers_start and not self.problem.stochastic
        if widths != self.problem.fun.widths and not can_widen:
            raise ValueError(
                'tell takes constraints if, and only if, the Optimizer was made with constraints="returned"'
            )
        return widths

    def _table(self, values: Array, constraints: Array | None) -> Array:
        rows = self.batch_size
        check_told_shape(values.shape, rows, self.problem.objectives)
        parts: list[AnyArray] = [values.astype(self.problem.dtype)]
        if constraints is not None:
            parts.append(to_host_width(jnp.asarray(constraint_values(constraints, rows=rows))))
        return jnp.column_stack([*parts, jnp.ones(rows)]).astype(self.problem.dtype)


@jax.jit
def _init(optimizer: Optimizer, key: AnyArray) -> OptimizerState:
    return call_on_mesh(Optimizer._first_state, optimizer, key)


def _ask(optimizer: Optimizer, state: OptimizerState) -> Point:
    """On explicit axes the points lie as the particles do."""
    particles = None
    if not mesh_of(state).empty:
        particles = optimizer.method.particles(state.search.swarm)
    has_rows = particles is not None and len(particles.position) == optimizer.batch_size
    if particles and has_rows:
        specs = PartitionSpec(*specs_of(particles.position)[:1])
    else:
        specs = PartitionSpec()
    return call_on_mesh(Optimizer._next_points, optimizer, state, specs=specs)


def _tell(optimizer: Optimizer, state: OptimizerState, values: Array, constraints: Array | None) -> OptimizerState:
    # Otherwise XLA would shard the particles' update as the values are, and then gather it.
    told = jax.tree.map(on_every_device, (values, constraints))
    return call_on_mesh(Optimizer._next_state, optimizer, state, *told, specs=specs_of(state))


_ask_alone = jax.jit(_ask)
_tell_alone = jax.jit(_tell)


def _rows_of(method: Method, problem: Problem) -> int:
    _, at_start, in_step = batches_of(method, problem)
    if len(at_start) > 1 or len(in_step) != 1 or any(batch.in_loop for batch in (*at_start, *in_step)):
        name = next((name for name, factory in METHODS.items() if factory is type(method)), type(method).__name__)
        advice = ""
        if getattr(method, "updating", None) == "immediate":
            advice = ', or with updating="deferred" if that is the only cause'
        raise ValueError(
            f"Optimizer cannot serve {name}, since a step of it evaluates more than once. Use it with minimize, "
            f"with its own init and step, or with AskTell{advice}"
        )
    return max(batch.rows for batch in (*at_start, *in_step))
