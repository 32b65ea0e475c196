"""What an older state needs beyond its fields: parts whose shapes only its problem can tell, its method and its box."""

from typing import Any

import jax
import numpy as np
from jax import Array
from jaxtyping import PyTree

from jaxpso.base.checks import is_traced
from jaxpso.base.frozen import Frozen
from jaxpso.core.resuming import has_other_coordinates
from jaxpso.core.state import State
from jaxpso.methods.eigen_pso import EigenSwarm
from jaxpso.migrations.coordinates import centre_on_start
from jaxpso.space.variables import BoundsLike, MixedBox

_LATER_PARTS = {"HybridState": ("seen", "tried"), "CMA": ("watch",)}  # they begin as zeros


def add_later_parts(state: State, model: State) -> State:
    """`model` has the shapes of one run's state today."""
    runs = np.shape(state.evals)

    def fill(part: PyTree[Array], like: PyTree[Array]) -> PyTree[Array]:
        if type(part) is not type(like) or not isinstance(part, Frozen):
            return part
        fields = {name: fill(inner, getattr(like, name)) for name, inner in vars(part).items()}
        for name in _LATER_PARTS.get(type(part).__name__, ()):
            if name in fields and fields[name] is None:
                fields[name] = jax.tree.map(lambda leaf: np.zeros((*runs, *leaf.shape), leaf.dtype), vars(like)[name])
        return part.replace(**fields)

    objectives = model.ledger.first_worst.shape
    if objectives and np.shape(state.ledger.first_worst) == runs:
        first_worst = np.full((*runs, *objectives), np.inf, state.best_value.dtype)
        state = state.replace(ledger=state.ledger.replace(first_worst=first_worst))
    return state.replace(swarm=fill(state.swarm, model.swarm))


def choose_method(state: object, method: Any) -> Any:
    """A state goes on under the default method that made it."""
    if method is None and isinstance(state, State) and isinstance(state.swarm, EigenSwarm):
        return "eigen_pso"
    return method


def choose_box(state: State | None, box: BoundsLike | None) -> BoundsLike | None:
    """A state goes on in the coordinates that it has."""
    if state is None or not isinstance(box, MixedBox) or is_traced(state, box):
        return box
    if has_other_coordinates(state, box.variables):
        centred = centre_on_start(box)
        if isinstance(centred, MixedBox) and not has_other_coordinates(state, centred.variables):
            return centred
    return box
