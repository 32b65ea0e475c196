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
from jaxpso.base.arrays import standard_promotion, typed_like
from jaxpso.base.checks import is_traced, unknown
from jaxpso.base.frozen import Frozen, find_nodes
from jaxpso.base.types import AnyArray, Flag, Scalar, Seed
from jaxpso.core.ledger import Ledger
from jaxpso.core.problem import Problem
from jaxpso.core.search import Search
from jaxpso.core.state import State
from jaxpso.xla.forms import only_if


class Method(Frozen):
    """A frozen pytree of hyperparameters. A subclass writes `first_evals`, `start` and `advance`."""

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
        """A copy with some settings changed, checked like a new one."""
        return type(self)(**(vars(self) | changes))

    def check(self) -> None:
        """Raise if the settings do not fit together."""

    def first_evals(self, dim: int) -> int:
        """How many points `start` evaluates."""
        raise NotImplementedError

    def start(self, search: Search) -> PyTree[Array]:
        """The first swarm: any pytree of arrays."""
        raise NotImplementedError

    def advance(self, swarm: PyTree[Array], search: Search) -> PyTree[Array]:
        """The swarm after one step."""
        raise NotImplementedError

    def gained(self, before: PyTree[Array], after: PyTree[Array], better_point: Flag) -> Flag:
        """Whether a step from one swarm to the next was progress, for `patience`."""
        return better_point

    def particles(self, swarm: PyTree[Array]) -> PyTree[Array]:
        """The part of the swarm that has `position`, `velocity` and `active`."""
        return swarm

    def kept(self, swarm: PyTree[Array]) -> PyTree[Array]:
        """The part of the swarm that a result needs."""
        return None

    def traces(self, swarm: PyTree[Array], search: Search) -> dict[str, Scalar]:
        """The method's own scalars, for `history`."""
        return {}

    def init(self, key: Seed, problem: Problem) -> State:
        """The state after the first swarm is evaluated. `key` is a JAX key or an integer."""
        check_fit(self, problem)
        return _init(self, random.as_key(key), problem, 0)

    def step(self, state: State, problem: Problem) -> State:
        """The state after one more step. A finished state stays as it is."""
        return _step_unless_done(self, state, problem)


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
    if problem.starts is not None and len(problem.starts) > needed:
        raise ValueError(f"x0 has {len(problem.starts)} starts, but the swarm has {needed} particles: raise swarm_size")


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
    """Of run number `run`."""
    with standard_promotion():
        method, own_key = cast(method, problem), random.fold(key, run)
        valid = problem.valid & _settings_valid(method) & (problem.max_evals >= method.first_evals(problem.dim))
        search = Search(
            problem.replace(valid=valid), ledger or Ledger.blank(problem), random.fold(own_key, 0), opening=True
        )
        swarm = method.start(search)
        zero = jnp.zeros((), jnp.int32)
        state = State(
            key=own_key,
            steps=zero,
            status=zero,
            stale_steps=zero,
            idle_steps=zero,
            valid=valid,
            ledger=search.ledger,
            swarm=typed_like(swarm, swarm),
            measures={},
        )
        return state.with_status(problem)


def next_state(method: Method, state: State, problem: Problem, live: Flag) -> State:
    """One step. Where `live` is false the caller discards it, as under `vmap`."""
    with standard_promotion():
        before = state.ledger
        search = Search(problem.replace(valid=state.valid), before, random.fold(state.key, state.steps + 1), live=live)
        swarm = cast(method, problem).advance(state.swarm, search)
        improved = method.gained(state.swarm, swarm, search.ledger.best_score < before.best_score)
        return state.replace(
            steps=state.steps + 1,
            stale_steps=jnp.where(improved, 0, state.stale_steps + 1),
            idle_steps=jnp.where(improved | (search.ledger.evals > before.evals), 0, state.idle_steps + 1),
            ledger=search.ledger,
            swarm=typed_like(swarm, state.swarm),
        ).with_status(problem)


_init = jax.jit(first_state)


@jax.jit
def _step_unless_done(method: Method, state: State, problem: Problem) -> State:
    state = state.with_status(problem)
    return only_if(problem.lockstep, ~state.done, lambda now: next_state(method, now, problem, ~now.done), state)
