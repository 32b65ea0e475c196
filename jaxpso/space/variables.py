"""A pytree of kinds of variable as a box. This is the one place where its points are decoded."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, Self, TypeAlias

import jax
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef
from jax.typing import ArrayLike

from jaxpso.base.arrays import namespace, standard_promotion
from jaxpso.base.checks import USE_FLOAT64, USE_HOST, is_traced
from jaxpso.base.frozen import Frozen, find_nodes, static
from jaxpso.base.types import AnyArray, Point
from jaxpso.space.box import Box, as_box
from jaxpso.space.choice import Choice
from jaxpso.space.kinds import Kind, Real
from jaxpso.space.layout import Layout


@dataclasses.dataclass(frozen=True)
class _Coordinates(Layout):
    """A vector whose errors name the variables."""

    owners: tuple[tuple[str, int], ...] = ()

    def name(self, index: int) -> str:
        return self.owners[int(np.searchsorted(np.cumsum([size for _, size in self.owners]), index, "right"))][0]


class Variables(Frozen):
    kinds: tuple[Kind, ...]
    names: tuple[str, ...] = static()
    treedef: PyTreeDef = static()

    @property
    def size(self) -> int:
        """How many numbers the objective gets."""
        return sum(math.prod(kind.shape) for kind in self.kinds)

    @property
    def layout(self) -> Layout:
        sizes = [kind.coordinates for kind in self.kinds]
        return _Coordinates(jax.tree.structure(0), ((sum(sizes),),), tuple(zip(self.names, sizes, strict=True)))

    def _of_coordinates(self, flags: list[bool]) -> np.ndarray:
        return np.repeat(flags, [kind.coordinates for kind in self.kinds])

    @property
    def rounded(self) -> np.ndarray:
        return self._of_coordinates([kind.rounded for kind in self.kinds])

    @property
    def continuous(self) -> np.ndarray:
        return self._of_coordinates([isinstance(kind, Real) for kind in self.kinds])

    def in_precision(self, dtype: np.dtype) -> Self:
        return self.replace(kinds=tuple(kind.in_precision(name, dtype) for name, kind in self.named()))

    def without_objects(self) -> Self:
        """For a compiled program, which must not depend on them, and has JAX's dtypes."""
        kinds = tuple(kind.replace(objects=None) if isinstance(kind, Choice) else kind for kind in self.kinds)
        return self.replace(kinds=jax.tree.map(lambda leaf: leaf.astype(jax.typeof(leaf).dtype), kinds))

    def named(self) -> list[tuple[str, Kind]]:
        return list(zip(self.names, self.kinds, strict=True))

    def require_numbers(self, advice: str = USE_HOST) -> None:
        for name, kind in self.named():
            if not isinstance(kind, Choice):
                continue
            if kind.table is None:
                raise ValueError(f"{name} chooses among values that are not numbers, which JAX cannot trace: {advice}")
            if not is_traced(kind) and kind.table.dtype.kind in "iu":
                held = jax.typeof(kind.table).dtype
                if np.any(kind.table.astype(held) != kind.table):
                    raise ValueError(f"{name} chooses among integers that {held} cannot hold: {USE_FLOAT64}")

    def _parts(self, points: AnyArray) -> list[tuple[Kind, Any]]:
        ends = np.cumsum([kind.coordinates for kind in self.kinds]).tolist()
        return [(kind, points[..., end - kind.coordinates : end]) for kind, end in zip(self.kinds, ends, strict=True)]

    def decoded(self, points: AnyArray) -> Point:
        """As arrays, in which a choice among objects is its index."""
        with standard_promotion():
            return self.treedef.unflatten([kind.decoded(part) for kind, part in self._parts(points)])

    def unflatten(self, points: AnyArray) -> Point:
        """As the user's function gets them, traced or on the host."""
        if not is_traced(points):
            return self.treedef.unflatten(kind.in_python(part) for kind, part in self._parts(np.asarray(points)))
        self.require_numbers()
        return self.decoded(points)

    def as_numbers(self, x: Point) -> list[AnyArray]:
        """The leaves of several points, with indices in the place of objects."""
        pairs = zip(self.named(), self.treedef.flatten_up_to(x), strict=True)
        return [
            kind.positions(name, leaf) if isinstance(kind, Choice) and kind.table is None else leaf
            for (name, kind), leaf in pairs
        ]

    def encoded(self, x0: object) -> AnyArray:
        """A row of coordinates for one start, for each of a list, or for each along a leading axis."""
        try:
            values = self.treedef.flatten_up_to(x0)
        except ValueError as error:
            if not isinstance(x0, list) or not x0:
                raise ValueError(f"x0 does not match the structure of the variables: {error}") from None
            return namespace(x0, self).concatenate([self.encoded(one) for one in x0])
        with standard_promotion():
            parts = [kind.encoded(name, value) for (name, kind), value in zip(self.named(), values, strict=True)]
        if len({part.shape[:-1] for part in parts}) > 1:
            raise ValueError("x0 must have the same number of starts for every variable")
        return namespace(parts).atleast_2d(namespace(parts).concatenate(parts, axis=-1))


class MixedBox(Box):
    """The box of the coordinates of several kinds of variable."""

    variables: Variables

    def __init__(self, tree: object) -> None:
        found, treedef = jax.tree.flatten_with_path(tree, is_leaf=lambda node: isinstance(node, Kind | Box))
        names, kinds = tuple(f"x{jax.tree_util.keystr(path)}" for path, _ in found), tuple(kind for _, kind in found)
        for name, kind in zip(names, kinds, strict=True):
            if not isinstance(kind, Kind):
                raise ValueError(f"{name} is {kind!r}: beside other kinds it must be a Real, Integer, Choice or Bits")
        sides = zip(*(kind.box(name) for name, kind in zip(names, kinds, strict=True)), strict=True)
        lower, upper = (namespace(side).concatenate(side) for side in sides)
        vars(self).update(lower=lower, upper=upper, variables=Variables(kinds=kinds, names=names, treedef=treedef))


class ScipyBounds(Protocol):
    """SciPy's `Bounds`, `LinearConstraint` or `NonlinearConstraint`."""

    @property
    def lb(self) -> ArrayLike: ...
    @property
    def ub(self) -> ArrayLike: ...


BoundsLike: TypeAlias = Box | Kind | ScipyBounds | Sequence[object] | Mapping[Any, object] | np.ndarray | Array


def as_bounds(bounds: object) -> Box:
    """`as_box`, or a `MixedBox` for kinds of variable."""
    return MixedBox(bounds) if not isinstance(bounds, Box) and find_nodes(Kind, bounds) else as_box(bounds)
