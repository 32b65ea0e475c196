"""A pytree of kinds of variable as a box. This is the one place where its points are decoded."""

import dataclasses
import functools
import math
import operator
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef
from jax.typing import ArrayLike
from jaxtyping import Bool

from jaxpso.base.arrays import as_arrays, namespace, standard_promotion
from jaxpso.base.checks import USE_FLOAT64, USE_HOST, is_traced
from jaxpso.base.frozen import Frozen, find_nodes, is_numeric, static
from jaxpso.base.pickles import register_for_pickle
from jaxpso.base.types import AnyArray, Point, Points, Vector
from jaxpso.space.box import Box, as_box, names_if_reordered
from jaxpso.space.bundles import Bundling
from jaxpso.space.choice import Choice
from jaxpso.space.kinds import Kind, Real
from jaxpso.space.layout import FEW_LEAVES, Layout
from jaxpso.space.unbounded import NEEDS_START, Unbounded, around, is_open


@register_for_pickle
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
    # If like kinds are bundled, their coordinates may lie anywhere in a point. These are their places, kind by kind.
    places: tuple[int, ...] | None = static(None)

    @property
    def size(self) -> int:
        """How many numbers the objective gets."""
        return sum(math.prod(kind.shape) for kind in self.kinds)

    @property
    def layout(self) -> Layout:
        sizes = [kind.coordinates for kind in self.kinds]
        return _Coordinates(jax.tree.structure(0), ((sum(sizes),),), tuple(zip(self.names, sizes, strict=True)))

    def _of_coordinates(self, flags: list[bool]) -> np.ndarray:
        return self._in_order(np.repeat(flags, [kind.coordinates for kind in self.kinds]))

    def _in_order(self, by_kind: Any) -> Any:
        """From an entry for each coordinate of each kind in turn, to the order of a point."""
        if self.places is None:
            return by_kind
        return by_kind[..., np.argsort(self.places).astype(np.int32)]

    @property
    def rounded(self) -> np.ndarray:
        return self._of_coordinates([kind.rounded for kind in self.kinds])

    @property
    def continuous(self) -> np.ndarray:
        return self._of_coordinates([kind.continuous for kind in self.kinds])

    @property
    def keys(self) -> np.ndarray:
        """The coordinates of unordered choices, of which each has several."""
        return self._of_coordinates([isinstance(kind, Choice) and kind.coordinates > 1 for kind in self.kinds])

    @property
    def first_coordinates(self) -> np.ndarray:
        """For each coordinate, the first that belongs to the same number or choice."""
        sizes = np.array([kind.coordinates for kind in self.kinds])
        firsts = np.repeat(sizes.cumsum() - sizes, sizes)
        if self.places is not None:
            firsts = self._in_order(np.array(self.places)[firsts])
        return np.where(self.keys, firsts, np.arange(sizes.sum()))

    def winning_keys(self, points: Points) -> Bool[Array, "rows dim"]:
        """Which of the `keys` decide their choices."""
        marks = [
            kind.index(part)[:, None] == np.arange(kind.coordinates)
            if isinstance(kind, Choice)
            else jnp.zeros(part.shape, bool)
            for kind, part in self._parts(points)
        ]
        return self._in_order(jnp.concatenate(marks, axis=1))

    def first_range(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        """The part of the box in which a first swarm lies."""
        if not find_nodes(Unbounded, self):
            return lower, upper
        low, high = (
            self._in_order(jnp.concatenate(side, dtype=lower.dtype))
            for side in zip(*(kind.first_range() for kind in self.kinds), strict=True)
        )
        return jnp.maximum(lower, low), jnp.minimum(upper, high)

    def of_offsets(self, offsets: Points, otherwise: Points) -> Points:
        """Points whose open variables lie so many scales from the start, and whose others are `otherwise`'s."""
        parts = [
            kind.of_offsets(jnp.where(kind.is_open, own, other)) if isinstance(kind, Unbounded) else other
            for (kind, own), (_, other) in zip(self._parts(offsets), self._parts(otherwise), strict=True)
        ]
        return self._in_order(jnp.concatenate(parts, axis=-1))

    def stretch(self, point: Vector) -> Vector | int:
        if not find_nodes(Unbounded, self):
            return 1
        return self._in_order(jnp.concatenate([kind.stretch(part) for kind, part in self._parts(point)]))

    def has_escaped(self, points: AnyArray) -> AnyArray:
        return functools.reduce(operator.or_, [kind.has_escaped(part) for kind, part in self._parts(points)])

    def recode(self, points: AnyArray, values: Point) -> AnyArray:
        """What an open variable's coordinate means depends on the start and the scale."""
        if not find_nodes(Unbounded, self):
            return points
        pairs = zip(self._parts(points), jax.tree.leaves(values), strict=True)
        with standard_promotion():
            parts = [kind.recode(part, value) for (kind, part), value in pairs]
        return self._in_order(namespace(parts).concatenate(parts, axis=-1))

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
        if self.places is not None:
            points = points[..., np.array(self.places, np.int32)]
        ends = np.cumsum([kind.coordinates for kind in self.kinds]).tolist()
        return [(kind, points[..., end - kind.coordinates : end]) for kind, end in zip(self.kinds, ends, strict=True)]

    def decode(self, points: AnyArray) -> Point:
        """As arrays, in which a choice among objects is its index."""
        with standard_promotion():
            return self.treedef.unflatten([kind.decode(part) for kind, part in self._parts(points)])

    def unflatten(self, points: AnyArray) -> Point:
        """As the user's function gets them, traced or on the host."""
        if not is_traced(points):
            return self.treedef.unflatten(kind.in_python(part) for kind, part in self._parts(np.asarray(points)))
        self.require_numbers()
        bundled, bundling = self.bundle()
        if bundling is None:
            return self.decode(points)
        return bundling.split(bundled.decode(points))

    def bundle(self) -> tuple[Self, Bundling | None]:
        """If there are many kinds, the like ones as one. A point is then a list of bundles."""
        if len(self.kinds) <= FEW_LEAVES:
            return self, None
        groups: dict[object, list[int]] = {}
        for leaf, kind in enumerate(self.kinds):
            if isinstance(kind, Choice):
                likeness = leaf
            else:
                likeness = jax.tree.structure(kind.replace(shape=()))
            groups.setdefault(likeness, []).append(leaf)
        layout = Layout(self.treedef, tuple(kind.shape for kind in self.kinds))
        bundling = Bundling(layout, tuple(map(tuple, groups.values())))
        places = bundling.places([kind.coordinates for kind in self.kinds])
        bundled = type(self)(
            kinds=tuple(_merge([self.kinds[leaf] for leaf in members]) for members in bundling.members),
            names=tuple(self.names[members[0]] for members in bundling.members),
            treedef=jax.tree.structure([0] * len(groups)),
            places=None if np.all(np.diff(places) > 0) else tuple(places.tolist()),
        )
        return bundled, bundling

    def as_numbers(self, x: Point) -> list[AnyArray]:
        """The leaves of several points, with indices in the place of objects."""
        pairs = zip(self.named(), self.treedef.flatten_up_to(x), strict=True)
        return [kind.as_numbers(name, leaf) if isinstance(kind, Choice) else leaf for (name, kind), leaf in pairs]

    def encode(self, x0: object) -> AnyArray:
        """A row of coordinates for one start, for each of a list, or for each along a leading axis."""
        try:
            values = self.treedef.flatten_up_to(x0)
        except ValueError as error:
            if not isinstance(x0, list) or not x0:
                raise ValueError(f"x0 does not match the structure of the variables: {error}") from None
            return namespace(x0, self).concatenate([self.encode(one) for one in x0])
        with standard_promotion():
            parts = [kind.encode(name, value) for (name, kind), value in zip(self.named(), values, strict=True)]
        if len({part.shape[:-1] for part in parts}) > 1:
            raise ValueError("x0 must have the same number of starts for every variable")
        return namespace(parts).atleast_2d(namespace(parts).concatenate(parts, axis=-1))


def _merge(kinds: list[Kind]) -> Kind:
    """Their arrays have an entry for each coordinate."""
    if len(kinds) == 1:
        return kinds[0]
    shape = (sum(kind.coordinates for kind in kinds),)
    alike = [kind.replace(shape=shape) for kind in kinds]
    return jax.tree.map(lambda *arrays: namespace(arrays).concatenate(arrays), *alike)


class MixedBox(Box):
    """The box of the coordinates of several kinds of variable."""

    variables: Variables

    def __init__(self, tree: object) -> None:
        found, treedef = jax.tree.flatten_with_path(tree, is_leaf=lambda node: isinstance(node, Kind | Box))
        names = tuple(f"x{jax.tree_util.keystr(path)}" for path, _ in found)
        kinds = tuple(kind for _, kind in found)
        for name, kind in zip(names, kinds, strict=True):
            if not isinstance(kind, Kind):
                raise ValueError(f"{name} is {kind!r}: beside other kinds it must be a Real, Integer, Choice or Bits")
        vars(self)["sorted_names"] = names_if_reordered(tree)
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


def as_bounds(bounds: object, x0: object = None, scale: object = None) -> Box:
    """`as_box`, or a `MixedBox` for kinds of variable and for open bounds."""
    if bounds is None:
        if x0 is None:
            raise ValueError(f"without bounds, {NEEDS_START}")
        bounds = Box(None, jax.tree.map(lambda leaf: np.full(leaf.shape, np.inf), as_arrays("x0", x0)))
    if isinstance(bounds, Box) or not find_nodes(Kind, bounds):
        if not isinstance(bounds, MixedBox):
            bounds = as_box(bounds).fit_to(x0)
        if not is_open(*jax.tree.leaves((bounds.lower, bounds.upper))):
            return _without_scale(bounds, scale)
        kinds = _around(jax.tree.map(Real, bounds.lower, bounds.upper), x0, scale)
        box = MixedBox(kinds)
        vars(box)["sorted_names"] = bounds.sorted_names
        single = {leaf.dtype for leaf in jax.tree.leaves(bounds)} == {np.dtype(np.float32)}
        if not single:
            return box
        return box.replace(lower=box.lower.astype(np.float32), upper=box.upper.astype(np.float32))
    if not any(map(_is_open, find_nodes(Kind, bounds))):
        return _without_scale(MixedBox(bounds), scale)
    box = MixedBox(_around(bounds, x0, scale))
    vars(box)["sorted_names"] = names_if_reordered(bounds)
    return box


def _without_scale(box: Box, scale: object) -> Box:
    if scale is not None:
        raise ValueError("scale is for open bounds; these are all finite, and set the scale themselves")
    return box


def _is_open(kind: object) -> bool:
    return isinstance(kind, Real) and not kind.log and is_open(kind.low, kind.high)


def _around(tree: object, x0: object, scale: Any) -> object:
    """The kinds, with each `Real` that is open centred on its start."""
    if x0 is None:
        raise ValueError(NEEDS_START)
    treedef: PyTreeDef
    found, treedef = jax.tree.flatten_with_path(tree, is_leaf=lambda node: isinstance(node, Kind | Box))
    try:
        if isinstance(x0, list) and x0 and isinstance(x0[0], dict):
            starts = list(map(list, zip(*map(treedef.flatten_up_to, x0), strict=True)))
        else:
            starts = treedef.flatten_up_to(x0)
        if not (scale is None or is_numeric(scale) and np.ndim(scale) == 0):
            scales = treedef.flatten_up_to(scale)
        else:
            scales = [scale] * len(found)
    except ValueError as error:
        raise ValueError(f"x0 and scale must have the structure of the bounds: {error}") from None
    kinds = [
        around(f"x{jax.tree_util.keystr(path)}", kind, start, length) if _is_open(kind) else kind
        for (path, kind), start, length in zip(found, starts, scales, strict=True)
    ]
    return jax.tree.unflatten(treedef, kinds)
