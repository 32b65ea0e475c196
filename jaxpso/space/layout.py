"""The map between a user's pytree and the flat vector that a swarm moves."""

import dataclasses
import functools
import math
from typing import Protocol, Self

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from jaxpso.base.arrays import as_arrays, namespace
from jaxpso.base.types import AnyArray, Point, Vector


class View(Protocol):
    """How a user's function gets its points."""

    def unflatten(self, vector: AnyArray, /) -> Point: ...


@dataclasses.dataclass(frozen=True)
class Layout:
    """The structure of one point."""

    treedef: PyTreeDef
    shapes: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, point: Point) -> Self:
        leaves, treedef = jax.tree.flatten(point)
        return cls(treedef, tuple(leaf.shape for leaf in leaves))

    @functools.cached_property
    def is_vector(self) -> bool:
        return jax.tree_util.treedef_is_leaf(self.treedef) and len(self.shapes[0]) == 1

    def leaves(self, name: str, tree: object) -> list[AnyArray]:
        leaves, treedef = jax.tree.flatten(as_arrays(name, tree))
        if treedef != self.treedef:
            raise ValueError(f"{name} does not match the structure of the bounds: {treedef} against {self.treedef}")
        return leaves

    def flatten(self, point: Point) -> Vector:
        xp = namespace(point)
        return xp.concatenate([xp.ravel(leaf) for leaf in jax.tree.leaves(point)])

    def unflatten(self, vector: AnyArray) -> Point:
        """The pytree of a flat vector. Leading axes are kept."""
        if self.is_vector:
            return vector
        leaves, start = [], 0
        for shape in self.shapes:
            size = math.prod(shape)
            leaves.append(vector[..., start : start + size].reshape(vector.shape[:-1] + shape))
            start += size
        return self.treedef.unflatten(leaves)

    def name(self, index: int) -> str:
        """How a user would write the variable at one place of the flat vector."""
        for path, leaf in jax.tree.leaves_with_path(self.unflatten(np.arange(sum(map(math.prod, self.shapes))))):
            for place in np.argwhere(leaf == index):
                return f"x{jax.tree_util.keystr(path)}{place.tolist() or ''}"
        raise IndexError(index)
