"""Plain bounds, in the forms that users write."""

import jax
import numpy as np

from jaxpso.base.arrays import as_arrays, namespace
from jaxpso.base.checks import is_traced, whole
from jaxpso.base.frozen import Frozen, structure
from jaxpso.base.types import AnyArray, Point, PointLike
from jaxpso.space.layout import Layout

MAX_DIM = 100_000_000


class Box(Frozen):
    """Lower and upper bounds: scalars with `dim`, arrays, or pytrees of arrays.

    A scalar on one side spreads over the other. A variable whose bounds are equal is fixed.
    """

    lower: Point
    upper: Point

    def __init__(self, lower: PointLike, upper: PointLike, dim: int | None = None) -> None:
        if lower is None or upper is None:
            raise ValueError("bounds must be finite numbers, not None: a swarm starts spread over the box")
        lower, upper = _broadcast(as_arrays("lower", lower), as_arrays("upper", upper))
        scalar = _is_scalar(lower)
        if dim is None and scalar:
            raise ValueError("scalar bounds need the number of variables: Box(lower, upper, dim=...)")
        if dim is not None:
            dim = whole("dim", dim, most=MAX_DIM)
            if scalar:
                lower, upper = (namespace(side).broadcast_to(side, (dim,)) for side in (lower, upper))
        vars(self).update(lower=lower, upper=upper)
        if self.dim == 0:
            raise ValueError("the bounds hold no variable")
        if dim not in (None, self.dim):
            raise ValueError(f"dim is {dim}, but the bounds hold {self.dim} variables")
        if not is_traced(lower, upper):
            self._check_values()

    @property
    def dim(self) -> int:
        return sum(leaf.size for leaf in jax.tree.leaves(self.lower))

    def _check_values(self) -> None:
        layout = Layout.of(self.lower)
        lower, upper = layout.flatten(self.lower), layout.flatten(self.upper)
        for wrong, cause in (
            (np.isnan(lower) | np.isnan(upper), "bounds must not be NaN"),
            (np.isinf(lower) | np.isinf(upper), "bounds must be finite, not infinite"),
            (lower > upper, "bounds are reversed: lower must not exceed upper"),
        ):
            if wrong.any():
                at = int(wrong.argmax())
                raise ValueError(f"{cause}; {layout.name(at)} has lower {lower[at]} and upper {upper[at]}")


def _is_scalar(tree: object) -> bool:
    return isinstance(tree, np.ndarray | jax.Array) and tree.ndim == 0


def _broadcast(lower: Point, upper: Point) -> tuple[Point, Point]:
    if _is_scalar(lower):
        lower = jax.tree.map(lambda _: lower, upper)
    elif _is_scalar(upper):
        upper = jax.tree.map(lambda _: upper, lower)
    if structure(lower) != structure(upper):
        raise ValueError(f"lower and upper have different structures: {structure(lower)} and {structure(upper)}")

    def spread(leaf: AnyArray, other: AnyArray) -> AnyArray:
        try:
            return namespace(leaf).broadcast_to(leaf, np.broadcast_shapes(leaf.shape, other.shape))
        except ValueError:
            raise ValueError(f"lower and upper have different shapes: {leaf.shape} and {other.shape}") from None

    return jax.tree.map(spread, lower, upper), jax.tree.map(spread, upper, lower)


def as_box(bounds: object) -> Box:
    """A `Box` from SciPy's `Bounds`, a list of (low, high) pairs, or a tuple (lower, upper)."""
    if isinstance(bounds, Box):
        return bounds
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return Box(bounds.lb, bounds.ub)
    advice = "pass Box(lower, upper), a list of (low, high) pairs or scipy.optimize.Bounds"
    if not isinstance(bounds, list | tuple | np.ndarray | jax.Array):
        raise ValueError(f"cannot read bounds of type {type(bounds).__name__}: {advice}")
    if any(leaf is None for leaf in jax.tree.leaves(bounds, is_leaf=lambda node: node is None)):
        raise ValueError("bounds must be finite numbers, not None: a swarm starts spread over the box")
    try:
        table = namespace(bounds).asarray(bounds)
    except (ValueError, TypeError):
        table = np.empty(0)
    if table.shape == (2, 2):
        return _two_by_two(bounds, table)
    if table.ndim == 2 and table.shape[1] == 2:
        return Box(table[:, 0], table[:, 1])
    if isinstance(bounds, tuple) and len(bounds) == 2:
        return Box(*bounds)
    raise ValueError(f"cannot read bounds of this shape: {advice}")


def _two_by_two(bounds: object, table: AnyArray) -> Box:
    """A list of plain pairs is SciPy's form. Any other spelling must make sense one way only."""
    as_pairs, as_sides = (table[:, 0], table[:, 1]), (table[0], table[1])
    if isinstance(bounds, list) and all(isinstance(pair, tuple) for pair in bounds):
        return Box(*as_pairs)
    if not is_traced(table):
        pairs_fit, sides_fit = (bool(np.all(low <= high)) for low, high in (as_pairs, as_sides))
        if not sides_fit or np.array_equal(table, table.T):
            return Box(*as_pairs)
        if isinstance(bounds, tuple) and not pairs_fit:
            return Box(*as_sides)
        if not isinstance(bounds, tuple) and (not pairs_fit or np.array_equal(*as_sides)):
            return Box(*as_pairs)
    raise ValueError("2 x 2 bounds could be two (low, high) pairs or (lower, upper): say which with Box(lower, upper)")
