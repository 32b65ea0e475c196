"""The base of every method: settings in, `init` and `step` out."""

import dataclasses
import math
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import PyTree

from jaxpso.base import random
from jaxpso.base.arrays import select, standard_promotion, typed_like
from jaxpso.base.checks import is_traced, unknown
from jaxpso.base.frozen import Frozen, find_nodes
from jaxpso.base.types import AnyArray, Flag, Number, Points, RandomKey, Scalar, Seed
from jaxpso.core.ledger import Ledger
from jaxpso.core.problem import Problem
from jaxpso.core.search import Search
from jaxpso.core.state import State
from jaxpso.xla.forms import only_if


class Method(Frozen):
    """The base of every method: a frozen pytree of settings. Annotated fields of a subclass become its settings.

    Call `init`, `step` and `refresh` to run one. To write one, subclass it and write `first_evals`, `start` and
    `advance`.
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
        self.check()

    def _fields(self) -> tuple[dataclasses.Field[object], ...]:
        return dataclasses.fields(self)

    def replace(self, **changes: object) -> Self:
        """Return a copy with some settings changed. They are checked like those of a new method."""
        return type(self)(**(vars(self) | changes))

    def check(self) -> None:
        """Raise if the settings do not fit together."""

    def first_evals(self, dim: int) -> int:
        """Return how many points `start` evaluates in `dim` dimensions."""
        raise NotImplementedError

    def start(self, search: Search) -> PyTree[Array]:
        """Return the first swarm, which may be any pytree of arrays. `search` is a `Search`."""
        raise NotImplementedError

    def advance(self, swarm: PyTree[Array], search: Search) -> PyTree[Array]:
        """Return `swarm` after one step, with the same shapes and dtypes."""
        raise NotImplementedError

    @property
    def uses_gradients(self) -> bool:
        """Whether it asks for the objective's. If not, they need not be traced."""
        return False

    @property
    def lazy_start(self) -> int:
        """If `start` evaluates nothing, the size of the first swarm, which the first steps evaluate. Else 0.

        A program then holds the objective only once.
        """
        return 0

    def in_batches_of(self, size: int) -> Self:
        """The method with batches of this size, if it is free to choose."""
        return self

    def denoised(self, swarm: PyTree[Array], search: Search) -> PyTree[Array]:
        """Under noise, every few steps: the swarm with its lucky scores drawn again."""
        return swarm

    def candidates(self, swarm: PyTree[Array], search: Search) -> Points:
        """Under noise, at the end: points that may be good on average, the likeliest first."""
        return search.best_point[None]

    def rescored(self, swarm: PyTree[Array], search: Search) -> PyTree[Array]:
        """For `refresh`: return `swarm` with its remembered points evaluated again. By default it starts afresh."""
        return self.start(search)

    def gained(self, before: PyTree[Array], after: PyTree[Array], better_point: Flag, tol: Number = 0.0) -> Flag:
        """Whether a step from one swarm to the next was progress, for `patience` and `tol`."""
        return better_point

    def particles(self, swarm: PyTree[Array]) -> PyTree[Array]:
        """The part of the swarm that has `position`, `velocity` and `active`."""
        return swarm

    def kept(self, swarm: PyTree[Array]) -> PyTree[Array]:
        """The part of the swarm that a result needs."""
        return None

    def traces(self, swarm: PyTree[Array], search: Search) -> dict[str, Scalar]:
        """Return the method's own scalars by name, for `History`."""
        return {}

    def init(self, key: Seed, problem: Problem) -> State:
        """Evaluate the first swarm.

        Args:
            key: A JAX key or an integer.
            problem: A `Problem`.

        Returns:
            A `State`.
        """
        check_fit(self, problem)
        with jax.disable_jit(False):
            state = _init(self, random.as_key(key), problem, 0)
        return self.step(state, problem) if self.lazy_start else state

    def step(self, state: State, problem: Problem) -> State:
        """Return `state` after one more step on `problem`. A finished state stays as it is."""
        with jax.disable_jit(False):
            return _step_unless_done(self, state, problem)

    def refresh(self, state: State, problem: Problem) -> State:
        """Evaluate again what the swarm remembers, because the problem has changed.

        The evaluations count, so the budget must have room for them: about twice the swarm's size.

        Args:
            state: From the old problem.
            problem: The new one, with variables of the same shapes.

        Returns:
            A `State` from which the search goes on.
        """
        check_fit(self, problem)
        with jax.disable_jit(False):
            return _refresh(self, state, problem)


def check_fit(method: Method, problem: Problem) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(f"expected a jaxpso.Problem, not {type(problem).__name__}")
    if method.several_objectives != bool(problem.objectives):
        has, call = ("several objectives", "pareto") if method.several_objectives else ("one objective", "minimize")
        raise ValueError(f"{type(method).__name__} is for {has}: use it with jaxpso.{call}")
    needed = method.first_evals(problem.dim)
    if not is_traced(problem.max_evals) and problem.max_evals < needed:
        raise ValueError(
            f"max_evals is {problem.max_evals}, but the first swarm of {type(method).__name__} takes {needed} "
            "evaluations: raise max_evals or lower swarm_size"
        )
    if problem.starts is not None and len(problem.starts) > (particles := method.lazy_start or needed):
        raise ValueError(
            f"x0 has {len(problem.starts)} starts, but the swarm has {particles} particles: raise swarm_size"
        )
    if problem.starts is not None and not is_traced(problem.max_evals) and len(problem.starts) > problem.max_evals:
        raise ValueError(f"x0 has {len(problem.starts)} starts, but max_evals is {problem.max_evals}")


def _settings_valid(method: Method) -> Flag:
    valid = jnp.ones((), bool)
    for field in method._fields():
        least, most = field.metadata.get("limits", (-math.inf, math.inf))
        value = None if field.metadata.get("static") else getattr(method, field.name)
        for inner in find_nodes(Method, value):
            valid &= _settings_valid(inner)
        for leaf in jax.tree.leaves(value):
            valid &= jnp.all(jnp.isfinite(leaf) & (leaf >= least) & (leaf <= most))
    return valid


def cast(method: Method, problem: Problem) -> Method:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, problem.dtype), method)


def first_state(method: Method, key: AnyArray, problem: Problem, run: ArrayLike, ledger: Ledger | None = None) -> State:
    """Of run number `run`. With a `lazy_start` nothing is evaluated yet, and `steps` is -1."""
    return opening_state(method, random.fold(key, run), problem, ledger)


def opening_state(method: Method, own_key: RandomKey, problem: Problem, ledger: Ledger | None = None) -> State:
    with standard_promotion():
        method, lazy = cast(method, problem), bool(method.lazy_start)
        valid = problem.valid & _settings_valid(method) & (problem.max_evals >= method.first_evals(problem.dim))
        search = Search(
            problem.replace(valid=valid),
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
            valid=valid,
            origin=problem.origin,
            ledger=search.ledger,
            swarm=typed_like(swarm, swarm),
            measures={},
        )
        return state.with_status(problem)


def next_state(method: Method, state: State, problem: Problem, live: Flag) -> State:
    """One step. Where `live` is false the caller discards it, as under `vmap`."""
    with standard_promotion():
        before, key = state.ledger, random.fold(state.key, state.steps + 1)
        opening = before.evals < method.lazy_start if method.lazy_start else False
        search = Search(problem.replace(valid=state.valid), before, key, opening, live)
        swarm = typed_like(cast(method, problem).advance(state.swarm, search), state.swarm)
        score, evals = search.ledger.best_score, search.ledger.evals
        improved = method.gained(state.swarm, swarm, score < before.best_score)
        if problem.tol is not None:
            lower = score + problem.tol * (1 + jnp.abs(score)) < state.gain_score
            gained = method.gained(state.swarm, swarm, lower, problem.tol) | (state.gain_score == jnp.inf)
            gain = select(gained, (score, evals), (state.gain_score, state.gain_evals))
            state = state.replace(gain_score=gain[0], gain_evals=gain[1])
        return state.replace(
            steps=state.steps + 1,
            stale_steps=jnp.where(improved, 0, state.stale_steps + 1),
            idle_steps=jnp.where(improved | (evals > before.evals), 0, state.idle_steps + 1),
            ledger=search.ledger,
            swarm=swarm,
        ).with_status(problem)


_init = jax.jit(first_state)


@jax.jit
def _step_unless_done(method: Method, state: State, problem: Problem) -> State:
    state = state.with_status(problem)
    return only_if(problem.lockstep, ~state.done, lambda now: next_state(method, now, problem, ~now.done), state)


def refreshed(method: Method, state: State, problem: Problem, live: Flag | None = None) -> State:
    """The state with the best point and all that the swarm remembers scored again. That counts as a step."""
    with standard_promotion():
        old, worst = state.ledger, jnp.full_like(state.ledger.best_score, jnp.inf)
        blank = Ledger.blank(problem)
        ledger = old.replace(
            best_value=worst, best_score=worst, violation=blank.violation, first_worst=blank.first_worst
        )
        if old.best_at is not None and problem.history_evals is not None:
            ledger = ledger.replace(best_at=jnp.where(problem.history_evals > old.evals, jnp.inf, old.best_at))
        search = Search(problem.replace(valid=state.valid), ledger, random.fold(state.key, state.steps + 1), live=live)
        search.submit(old.best_point(problem)[None], boxed=getattr(method, "boxed", True), repair=False)
        swarm = typed_like(cast(method, problem).rescored(state.swarm, search), state.swarm)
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


_refresh = jax.jit(refreshed)
