"""Kinds of hyperparameter. Each knows how to check a value, and whether it is structure or data."""

import dataclasses
import math
from collections.abc import Callable, Iterable
from typing import Any

import jax.numpy as jnp

from jaxpso.base.checks import flag, is_traced, one_of, real, whole
from jaxpso.base.types import Number


def setting(default: object, read: Callable[[str, Any], object], *, static: bool, **metadata: object) -> Any:
    """A field whose value passes through `read(name, value)` when the method is made."""
    return dataclasses.field(default=default, metadata={"static": static, "read": read, **metadata})


def read_number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> Any:
    if is_traced(value):
        if jnp.ndim(value) != 0:
            raise ValueError(f"{name} must be one number, not shape {jnp.shape(value)}; use vmap for a sweep")
        return value
    plain = real(name, value)
    if not (math.isfinite(plain) and least <= plain <= most):
        limits = f" from {least:g} to {most:g}" if most < math.inf else f" of at least {least:g}" * (least > -math.inf)
        raise ValueError(f"{name} must be a finite number{limits}, not {value!r}")
    return plain


def number(default: float | None, least: float = -math.inf, most: float = math.inf, optional: bool = False) -> Any:
    """A number that may be traced."""

    def read(name: str, value: object) -> Number | None:
        return None if optional and value is None else read_number(name, value, least, most)

    return setting(default, read, static=False, limits=(least, most))


def size(default: int | None, least: int = 1) -> Any:
    def read(name: str, value: object) -> int | None:
        return None if default is None and value is None else whole(name, value, least, 10_000_000)

    return setting(default, read, static=True)


def choice(default: str, options: Iterable[str]) -> Any:
    return setting(default, lambda name, value: one_of(name, value, options), static=True)


def switch(default: bool) -> Any:
    return setting(default, flag, static=True)
