"""Coefficients that change as evaluations are spent."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpso.base.frozen import Frozen, Opaque
from jaxpso.base.types import Number
from jaxpso.core.search import Search
from jaxpso.core.settings import read_number, setting


class Linear(Frozen):
    start: Number
    end: Number
    length: Number | None

    def __call__(self, search: Search) -> Array:
        if self.length is None:
            share = search.progress
        else:
            share = jnp.minimum(search.evals.astype(search.dtype) / jnp.maximum(self.length, 1), 1)
        return self.start + (self.end - self.start) * share

    def __repr__(self) -> str:
        return f"linear({self.start}, {self.end}{'' if self.length is None else f', length={self.length}'})"


def linear(start: Number, end: Number, length: Number | None = None) -> Linear:
    """A schedule for a method's coefficient, which changes evenly with the evaluations spent.

    Args:
        start, end: The first and the last value.
        length: The evaluations after which it stays at `end`. Default: the budget.

    Returns:
        A schedule, as for `pso(inertia=linear(0.9, 0.4))`.
    """
    return Linear(
        start=read_number("start", start),
        end=read_number("end", end),
        length=None if length is None else read_number("length", length, least=1),
    )


class OfEvaluations(Frozen):
    """Any function of the evaluation count, such as an optax schedule."""

    schedule: Opaque

    def __call__(self, search: Search) -> Array:
        return self.schedule(search.evals)


Coefficient = float | Array | Linear | OfEvaluations | Callable[[Array], ArrayLike] | tuple[float, ...]


def _read(name: str, value: object) -> Coefficient:
    if isinstance(value, Linear | OfEvaluations):
        return value
    if callable(value):
        return OfEvaluations(schedule=Opaque(value))
    try:
        if isinstance(value, list | tuple) and len(value) in (2, 3):
            return linear(*value)
        return read_number(name, value)
    except ValueError as error:
        raise ValueError(f"{name} must be a finite number, a schedule or a pair (start, end), not {value!r}") from error


def coefficient(default: Coefficient | None, optional: bool = False) -> Any:
    """A setting that is a number, a schedule, or (start, end) or (start, end, length) for a linear one."""
    return setting(
        default, lambda name, value: None if optional and value is None else _read(name, value), static=False
    )
