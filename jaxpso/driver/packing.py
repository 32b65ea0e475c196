"""A pytree as one vector for each dtype. A short call of a program costs mostly for its number of arrays."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np


class Packing(NamedTuple):
    treedef: Any
    leaves: tuple[tuple[tuple[int, ...], np.dtype], ...]

    @classmethod
    def of(cls, tree: Any) -> "Packing":
        leaves, treedef = jax.tree.flatten(tree)
        return cls(treedef, tuple((np.shape(leaf), jnp.result_type(leaf)) for leaf in leaves))

    def pack(self, tree: Any, xp: Any = jnp) -> dict[str, Any]:
        parts: dict[str, list[Any]] = {}
        for leaf, (_, dtype) in zip(jax.tree.leaves(tree), self.leaves, strict=True):
            parts.setdefault(dtype.name, []).append(xp.ravel(xp.asarray(leaf, dtype)))
        return {name: xp.concatenate(vectors) for name, vectors in parts.items()}

    def abstract_tree(self) -> Any:
        return jax.tree.unflatten(self.treedef, [jax.ShapeDtypeStruct(*leaf) for leaf in self.leaves])

    def unpack(self, vectors: dict[str, Any]) -> Any:
        starts, leaves = dict.fromkeys(vectors, 0), []
        for shape, dtype in self.leaves:
            start = starts[dtype.name]
            starts[dtype.name] += math.prod(shape)
            leaves.append(vectors[dtype.name][start : starts[dtype.name]].reshape(shape))
        return jax.tree.unflatten(self.treedef, leaves)
