"""The base of every method: settings in, `init` and `step` out."""

import dataclasses
import functools
import math
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import PyTree

from jaxpso.base import random
from jaxpso.base.arrays import cast_like, select, standard_promotion
from jaxpso.base.checks import is_traced, under_transformation, unknown
from jaxpso.base.defaults import use_jax_defaults
from jaxpso.base.frozen import Frozen, find_nodes, map_nodes, structure
from jaxpso.base.types import AnyArray, Flag, Points, RandomKey, Scalar, Seed
from jaxpso.core.ignored_settings import ADVICE, find_ignored_settings, is_ours
from jaxpso.core.ledger import Ledger
from jaxpso.core.plain_settings import Partitioned, partition, read_plain
from jaxpso.core.populations import Particles, Population, Scorer, find_particles, find_populations
from jaxpso.core.problem import Problem
from jaxpso.core.resuming import has_other_coordinates
from jaxpso.core.search import Search
from jaxpso.core.sharding import call_on_mesh
from jaxpso.core.state import State
from jaxpso.core.traits import Traits
from jaxpso.objective.calling.relay import run_with_host_calls, take_error
from jaxpso.objective.per_run import PerRun
from jaxpso.objective.wrapping import hold_functions
from jaxpso.xla.explanations import Explanation, report
from jaxpso.xla.forms import only_if
from jaxpso.xla.meshes import specs_of
from jaxpso.xla.precision import full_precision
from jaxpso.xla.small_calls import call_as_one

_STEP_ALONE = Explanation("it is a single step outside jit")


class Method(Frozen):
    """The base of every method: a frozen pytree of settings. Annotated fields of a subclass become its settings.

    Call `init`, `step` and `refresh` to run one. To write one, subclass it and write `first_evals`, `start` and
    `advance`. The other hooks are optional.
    """

    edition: ClassVar[int] = 1  # rises when a correction makes a step ask for other points
    several_objectives: ClassVar[bool] = False

    def __new__(cls, *args: object, **settings: object) -> Self:
        known = [field.name for field in dataclasses.fields(cls)]
        for name in settings.keys() - known:
            raise TypeError(unknown(f"option of {cls.__name__}:", name, known))
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for field in self._fields():
            if "read" in field.metadata:
                vars(self)[field.name] = field.metadata["read"](field.name, getattr(self, field.name))
        self._read_plain_settings()
        self.check()

    def _read_plain_settings(self) -> None:
        for field in self._fields():
            if not field.metadata:
                vars(self)[field.name] = read_plain(field, getattr(self, field.name))

    def _fields(self) -> tuple[dataclasses.Field[object], ...]:
        return dataclasses.fields(self)

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> object:
            value = object.__getattribute__(self, name)
            if type(value) is Partitioned:
                return value.join()
            return value

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in vars(self)}

    def _restore(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        for field in self._fields():
            if field.name in saved and field.metadata and not field.metadata.get("static"):
                vars(self)[field.name] = partition(saved[field.name])
        self._read_plain_settings()

    def replace(self, **changes: object) -> Self:
        """Return a copy with some settings changed. They are checked like those of a new method."""
        return type(self)(**(self.__getstate__() | changes))

    def first_evals(self, dim: int) -> int:
        """Return how many points `start` evaluates in `dim` dimensions."""
        raise NotImplementedError

    def start(self, search: Search) -> PyTree[Array]:
        """Return the method's first state, which may be any pytree of arrays. `search` is a `Search`."""
        raise NotImplementedError

    def advance(self, swarm: PyTree[Array], search: Search) -> PyTree[Array]:
        """Return the state `swarm` after one step, with the same structure and shapes."""
        raise NotImplementedError

    def check(self) -> None:
        """Raise a `ValueError` if the settings do not fit together. It is called when the method is made."""

    def traces(self, swarm: PyTree[Array], search: Search) -> dict[str, Scalar]:
        """Return the method's own scalars by name, for `History`."""
        return {}

    def particles(self, swarm: PyTree[Array]) -> Particles | None:
        """Return the `Particles` whose speed and diversity `History` records, and whose speed `with_restarts` watches.

        By default they are those of every `Swarm` in the state, or its entries `position` and `velocity`. With None,
        both measures are NaN, and a restart comes when the best value has stalled.
        """
        return find_particles(swarm)

    def rescored(self, swarm: PyTree[Array], search: Search) -> PyTree[Array]:
        """For `refresh`: return the state with the points that it remembers evaluated again.

        By default every `Swarm` in it is scored again, and a state that has none starts afresh.
        """
        own = find_populations(swarm, search.dim)
        if not own:
            return self.start(search)
        score = self._scorer(search)
        return map_nodes(Population, lambda one: one.rescored(score) if one in own else one, swarm)

    def candidates(self, swarm: PyTree[Array], search: Search) -> Points:
        """Under noise, at the end: return up to 31 points that may be good on average, the likeliest first.

        Fresh draws choose among them and the best point so far. By default they are a `Swarm`'s bests and their means.
        """
        own = find_populations(swarm, search.dim)
        if own:
            return own[0].candidates()
        return search.best_point[None]

    @property
    def traits(self) -> Traits:
        """A method that holds another has that one's."""
        inner = self.inner_methods()
        if len(inner) == 1:
            return inner[0].traits
        return Traits()

    def inner_methods(self) -> list["Method"]:
        """Those among its settings."""
        return find_nodes(Method, list(vars(self).values()))

    def _scorer(self, search: Search) -> Scorer:
        """For points that are remembered, and so must stay where they are."""
        return lambda points, known: search.submit(points, known, boxed=self.traits.stays_in_box, repair=False).scores

    def init(self, key: Seed, problem: Problem) -> State:
        """Evaluate the first swarm.

        Args:
            key: A JAX key or an integer.
            problem: A `Problem`.

        Returns:
            A `State`.
        """
        check_fit(self, problem)
        _require_one_run(problem)
        with use_jax_defaults():
            state = _call(_init, self, random.as_key(key), problem)
        if self.traits.defers_start:
            return self.step(state, problem)
        return _hold_functions(state, problem)

    def step(self, state: State, problem: Problem) -> State:
        """Return `state` after one more step on `problem`. A finished state stays as it is."""
        _require_one_run(problem)
        if under_transformation():
            step = _step_in_program
        else:
            step = _step_alone
            report(_STEP_ALONE)
        if step is _step_alone and problem.bundling is None and has_other_coordinates(state, problem.variables):
            return self.refresh(state, problem)
        with use_jax_defaults():
            return _hold_functions(_call(step, self, state, problem), problem)

    def refresh(self, state: State, problem: Problem) -> State:
        """Evaluate again what the swarm remembers, because the problem has changed.

        The evaluations count: about twice the swarm's size. What the budget has no room for is forgotten, except that
        the best point is always evaluated.

        Args:
            state: From the old problem.
            problem: The new one, with variables of the same shapes.

        Returns:
            A `State` from which the search goes on.
        """
        check_fit(self, problem)
        _require_one_run(problem)
        with use_jax_defaults():
            return _hold_functions(_call(_refresh, self, state, problem), problem)


def _call(program: jax.stages.Wrapped, method: Method, given: object, problem: Problem) -> State:
    """Outside JAX's transformations, host functions run on this thread and their errors arrive as themselves."""
    bindings = problem.bindings
    if not bindings or under_transformation():
        return program(method, given, problem)
    compiled = program.lower(method, given, problem).compile()  # here, under the caller's settings
    state = run_with_host_calls(bindings, lambda: compiled(method, given, problem))
    error = take_error(bindings)
    if error is not None and not isinstance(error, StopIteration):
        raise error
    return state


def _hold_functions(state: State, problem: Problem) -> State:
    if not under_transformation():
        return state
    return state.replace(status=hold_functions(problem, state.status))


def _require_one_run(problem: Problem) -> None:
    if find_nodes(PerRun, problem):
        raise ValueError(
            "init, step and refresh take one run, but this problem has data for each of several (per_run, or a list of "
            "instances): use minimize with runs=, or make the Problem inside jax.vmap"
        )


def _refuse_ignored_settings(method: Method, problem: Problem) -> None:
    for owner, name in find_ignored_settings(method, problem, cast):
        raise ValueError(
            f"{type(owner).__name__} ignores its setting {name}, so {name}={getattr(owner, name)!r} would change "
            f"nothing: leave it out, or {ADVICE.get(name, f'use self.{name} in the method')}"
        )


def is_users(method: Method) -> bool:
    return not is_ours(type(method)) or any(map(is_users, method.inner_methods()))


def with_batch_size(method: Method, size: int) -> Method:
    """The method with batches of this size, if it is free to choose and has not."""
    if not method.traits.has_free_batch:
        return method
    if inner := {name: value for name, value in vars(method).items() if isinstance(value, Method)}:
        return method.replace(**{name: with_batch_size(value, size) for name, value in inner.items()})
    if getattr(method, "batch_size", size):
        return method
    return method.replace(batch_size=size)


def check_fit(method: Method, problem: Problem) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(f"expected a jaxpso.Problem, not {type(problem).__name__}")
    if method.several_objectives != bool(problem.objectives):
        if method.several_objectives:
            has = "several objectives"
            call = "pareto"
        else:
            has = "one objective"
            call = "minimize"
        raise ValueError(f"{type(method).__name__} is for {has}: use it with jaxpso.{call}")
    needed = method.first_evals(problem.dim)
    if not is_traced(problem.max_evals) and problem.max_evals < needed:
        raise ValueError(
            f"max_evals is {problem.max_evals}, but the first swarm of {type(method).__name__} takes {needed} "
            "evaluations: raise max_evals or lower swarm_size"
        )
    if problem.starts is not None and len(problem.starts) > (particles := method.traits.deferred_points or needed):
        raise ValueError(
            f"x0 has {len(problem.starts)} starts, but the swarm has {particles} particles: raise swarm_size"
        )
    if problem.starts is not None and not is_traced(problem.max_evals) and len(problem.starts) > problem.max_evals:
        raise ValueError(f"x0 has {len(problem.starts)} starts, but max_evals is {problem.max_evals}")
    if is_users(method):
        _refuse_ignored_settings(method, problem)


def _settings_valid(method: Method) -> Flag:
    valid = jnp.ones((), bool)
    for field in method._fields():
        least, most = field.metadata.get("limits", (-math.inf, math.inf))
        value = None
        if not field.metadata.get("static"):
            value = vars(method).get(field.name)
        for inner in find_nodes(Method, value):
            valid &= _settings_valid(inner)
        for leaf in filter(_is_float, jax.tree.leaves(value)):
            valid &= jnp.all((leaf >= least) & (leaf <= most) & (jnp.isfinite(leaf) if field.metadata else True))
    return valid


def _is_float(leaf: ArrayLike) -> bool:
    """Whether a setting's leaf takes the problem's precision. Tables of indices and keys do not."""
    dtype = jnp.result_type(leaf)
    if jnp.ndim(leaf) == 0:
        return not jnp.issubdtype(dtype, jax.dtypes.prng_key)
    return jnp.issubdtype(dtype, jnp.floating)


def in_precision(method: Method, dtype: np.dtype) -> Method:
    """With its known numbers as NumPy's, so that a program does not depend on how they were written."""
    return jax.tree.map(lambda leaf: dtype.type(leaf) if _is_float(leaf) and not is_traced(leaf) else leaf, method)


def cast(method: Method, problem: Problem) -> Method:
    """As its hooks see it."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, problem.dtype if _is_float(leaf) else None), method)


def first_state(method: Method, key: AnyArray, problem: Problem, run: ArrayLike, ledger: Ledger | None = None) -> State:
    """Of run number `run`. If the method defers its start, nothing is evaluated yet, and `steps` is -1."""
    return opening_state(method, random.fold(key, run), problem, ledger)


def opening_state(method: Method, own_key: RandomKey, problem: Problem, ledger: Ledger | None = None) -> State:
    with standard_promotion(), full_precision():
        method = cast(method, problem)
        lazy = method.traits.defers_start
        valid = problem.valid & _settings_valid(method) & (problem.max_evals >= method.first_evals(problem.dim))
        search = Search(
            problem.with_fields(valid=valid),
            ledger or Ledger.blank(problem),
            random.fold(own_key, 2**30 * lazy),
            opening=True,
        )
        swarm = method.start(search)
        zero = jnp.zeros((), jnp.int32)
        state = State(
            key=own_key,
            steps=zero - lazy,
            status=zero,
            stale_steps=zero,
            idle_steps=zero,
            gain_score=jnp.full((), jnp.inf, problem.dtype),
            gain_evals=zero,
            draws=zero + 1,
            valid=valid,
            origin=problem.origin,
            ledger=search.ledger,
            swarm=cast_like(swarm, swarm),
            measures={},
        )
        return state.with_status(problem)


def next_state(method: Method, state: State, problem: Problem, live: Flag, differentiable: bool = False) -> State:
    """One step. Where `live` is false the caller discards it, as under `vmap`."""
    with standard_promotion(), full_precision():
        before = state.ledger
        key = random.fold(state.key, state.steps + 1)
        opening: Flag | bool = False
        if method.traits.defers_start:
            opening = before.evals < method.traits.deferred_points
        search = Search(problem.with_fields(valid=state.valid), before, key, opening, live, differentiable)
        swarm = _like(cast(method, problem).advance(state.swarm, search), state.swarm, method)
        score = search.ledger.best_score
        evals = search.ledger.evals
        if problem.objectives:
            improved = swarm.has_gained_on(state.swarm, 0.0)
        else:
            improved = score < before.best_score
        if problem.tol is not None:
            lower = score + problem.tol * (1 + jnp.abs(score)) < state.gain_score
            if problem.objectives:
                gained = swarm.has_gained_on(state.swarm, problem.tol)
            else:
                gained = lower
            gained |= state.gain_score == jnp.inf
            gain = select(gained, (score, evals), (state.gain_score, state.gain_evals))
            state = state.replace(gain_score=gain[0], gain_evals=gain[1])
        return state.replace(
            steps=state.steps + 1,
            stale_steps=jnp.where(improved, 0, state.stale_steps + 1),
            idle_steps=jnp.where(improved | (evals > before.evals), 0, state.idle_steps + 1),
            ledger=search.ledger,
            swarm=swarm,
        ).with_status(problem)


def _like(after: PyTree[Array], before: PyTree[Array], method: Method) -> PyTree[Array]:
    """The state after a step, in the dtypes of the one before. The error says what else has changed."""
    advance = f"{type(method).__name__}.advance"
    if structure(after) != structure(before):
        raise TypeError(
            f"{advance} must return a state of the structure that start gave, {structure(before)}, but it returned "
            f"{structure(after)}"
        )
    for (path, old), new in zip(jax.tree.leaves_with_path(before), jax.tree.leaves(after), strict=True):
        if jnp.shape(new) != jnp.shape(old):
            raise TypeError(
                f"{advance} changed the shape of swarm{jax.tree_util.keystr(path)} from {jnp.shape(old)} to "
                f"{jnp.shape(new)}: give it its final shape in start"
            )
    return cast_like(after, before)


@jax.jit
def _init(method: Method, key: AnyArray, problem: Problem) -> State:
    return call_on_mesh(functools.partial(first_state, run=0), method, key, problem)


def _step_unless_done(method: Method, state: State, problem: Problem) -> State:
    state = state.with_status(problem)

    def step(state: State) -> State:
        return next_state(method, state, problem, ~state.done, differentiable=True)

    return only_if(problem.lockstep, ~state.done, step, state)


@jax.jit
def _step_alone(method: Method, state: State, problem: Problem) -> State:
    return call_on_mesh(_step_unless_done, method, state, problem, specs=specs_of(state))


@jax.jit
def _step_in_program(method: Method, state: State, problem: Problem) -> State:
    return call_on_mesh(
        functools.partial(call_as_one, _step_unless_done), method, state, problem, specs=specs_of(state)
    )


def refresh_state(method: Method, state: State, problem: Problem, live: Flag | None = None) -> State:
    """The state with the best point and all that the swarm remembers scored again. That counts as a step."""
    with standard_promotion(), full_precision():
        old = state.ledger
        worst = jnp.full_like(state.ledger.best_score, jnp.inf)
        blank = Ledger.blank(problem)
        ledger = old.replace(
            best_value=worst, best_score=worst, violation=blank.violation, first_worst=blank.first_worst
        )
        if old.best_at is not None and problem.history_evals is not None:
            ledger = ledger.replace(best_at=jnp.where(problem.history_evals > old.evals, jnp.inf, old.best_at))
        problem = problem.with_fields(valid=state.valid)
        # Even a spent budget must leave the best point with a value. That one evaluation does not count.
        is_spent = old.evals >= problem.max_evals
        with_room = problem.with_fields(max_evals=jnp.where(is_spent, old.evals + 1, problem.max_evals))
        search = Search(with_room, ledger, random.fold(state.key, state.steps + 1), live=live)
        search.submit(old.inherited_point(problem)[None], boxed=method.traits.stays_in_box, repair=False)
        search.ledger = select(is_spent, search.ledger.with_counts_of(old), search.ledger)
        search.problem = problem
        swarm = cast_like(cast(method, problem).rescored(state.swarm, search), state.swarm)
        zero = jnp.zeros_like(state.steps)
        return state.replace(
            steps=state.steps + 1,
            stale_steps=zero,
            idle_steps=zero,
            gain_score=worst,
            gain_evals=search.ledger.evals,
            origin=problem.origin,
            ledger=search.ledger,
            swarm=swarm,
        ).with_status(problem)


@jax.jit
def _refresh(method: Method, state: State, problem: Problem) -> State:
    return call_on_mesh(refresh_state, method, state, problem, specs=specs_of(state))
