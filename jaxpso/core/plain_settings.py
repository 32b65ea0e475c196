"""Settings that a user's method declares with a plain annotation, such as `islands: int = 4`.

A float or an array is data. A whole number, a flag, a word or a function is structure.
"""

import dataclasses
import numbers
import re
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from jaxpso.base.checks import MAX_COUNT, is_traced
from jaxpso.base.frozen import Frozen, Opaque, static


class Partitioned(Frozen):
    """A setting that has structure among its leaves. Reading it from its method gives the value as it was."""

    data: list[Any]  # with None in the place of structure
    structure: tuple[Opaque | None, ...] = static()
    treedef: PyTreeDef = static()

    def join(self) -> PyTree:
        pairs = zip(self.data, self.structure, strict=True)
        return self.treedef.unflatten(data if fixed is None else fixed.value for data, fixed in pairs)


def is_array(leaf: object) -> bool:
    return isinstance(leaf, Array) or (isinstance(leaf, np.ndarray) and leaf.dtype.kind in "biuf")


def _is_data(leaf: object) -> bool:
    return is_array(leaf) or isinstance(leaf, float | np.floating | Frozen)


def partition(value: object) -> object:
    """The value itself if it is all data."""
    leaves, treedef = jax.tree.flatten(value, is_leaf=lambda node: isinstance(node, Frozen))
    if all(map(_is_data, leaves)):
        return value
    return Partitioned(
        data=[leaf if _is_data(leaf) else None for leaf in leaves],
        structure=tuple(None if _is_data(leaf) else Opaque(leaf) for leaf in leaves),
        treedef=treedef,
    )


def read_plain(field: dataclasses.Field[Any], value: object) -> object:
    """The annotation says whether 2 means a whole number or a float."""
    if isinstance(field.type, type):
        annotation = field.type.__name__
    else:
        annotation = str(field.type)
    words = set(re.findall(r"\w+", annotation))
    if annotation in ("int", "float", "bool") and isinstance(value, str):
        raise ValueError(f"{field.name} must be of type {annotation}, not {value!r}")
    if isinstance(value, np.generic) or (is_array(value) and "int" in words and not is_traced(value)):
        value = np.asarray(value).item() if np.ndim(value) == 0 else value  # type: ignore[arg-type]
    is_row = type(value) in (list, tuple) and all(isinstance(item, numbers.Real) for item in value)  # type: ignore[attr-defined]
    has_fraction = is_row and any(isinstance(item, float) for item in value)  # type: ignore[attr-defined]
    if has_fraction or words & {"float", "Number", "Coefficient", "Array", "ArrayLike"}:
        if is_row or isinstance(value, int):
            value = jax.tree.map(float, value)
    elif "int" in words and isinstance(value, float) and value.is_integer() and abs(value) <= MAX_COUNT:
        value = int(value)
    return partition(value)
