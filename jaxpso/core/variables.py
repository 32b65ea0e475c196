"""Turning bounds, integrality and starts into checked flat vectors."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxpso.core.box import Box, Layout, as_arrays, namespace


def working_dtype(box: Box) -> np.dtype:
    """JAX's default float, unless the bounds themselves are float32 arrays."""
    dtypes = {leaf.dtype for leaf in jax.tree.leaves(box)}
    return np.dtype(np.float32 if dtypes == {np.dtype(np.float32)} else jnp.result_type(float))


def flat_bounds(box: Box, layout: Layout, dtype: np.dtype) -> tuple[Any, Any]:
    lower, upper = layout.flatten(box.lower), layout.flatten(box.upper)
    if namespace(lower, upper) is jnp:
        return jnp.asarray(lower, dtype), jnp.asarray(upper, dtype)
    if max(np.abs(lower).max(), np.abs(upper).max()) > np.finfo(dtype).max / 16:
        raise ValueError(f"bounds must lie within {np.finfo(dtype).max / 16:.0e} of zero in {dtype}")
    # Round inwards, so that a float32 point is also inside the box as the user wrote it.
    low, high = lower.astype(dtype), upper.astype(dtype)
    inner_low = np.where(low < lower, np.nextafter(low, dtype.type(np.inf)), low)
    inner_high = np.where(high > upper, np.nextafter(high, dtype.type(-np.inf)), high)
    fits = inner_low <= inner_high
    return np.where(fits, inner_low, low), np.where(fits, inner_high, high)


def flat_integrality(integrality: Any, layout: Layout) -> Any:
    flags = as_arrays("integrality", integrality)
    single = getattr(flags, "ndim", None) == 0
    leaves = [flags] * len(layout.shapes) if single else layout.leaves("integrality", flags)
    for leaf, shape in zip(leaves, layout.shapes, strict=True):
        if leaf.shape not in ((), shape):
            raise ValueError(f"integrality has shape {leaf.shape}, but the bounds have shape {shape}")
    spread = [namespace(leaf).broadcast_to(leaf, shape) for leaf, shape in zip(leaves, layout.shapes, strict=True)]
    return layout.flatten(spread).astype(bool)


def whole_bounds(lower: Any, upper: Any, integral: Any, layout: Layout) -> tuple[Any, Any]:
    """The bounds with those of integer variables drawn in to whole numbers."""
    xp = namespace(lower, upper, integral)
    low, high = xp.where(integral, xp.ceil(lower), lower), xp.where(integral, xp.floor(upper), upper)
    if xp is np and np.any(low > high):
        at = int(np.argmax(low > high))
        between = f"between {lower[at]:g} and {upper[at]:g}"
        raise ValueError(f"{layout.name(at)} is an integer variable, but no whole number lies {between}")
    return low, high


def flat_starts(x0: Any, box: Box, layout: Layout) -> tuple[Any, Any]:
    """One start a row, and whether all are inside the box (known ones that are not raise)."""
    if isinstance(x0, list) and x0 and jax.tree.structure(as_arrays("x0", x0[0])) == layout.treedef:
        points = [as_arrays("x0", point) for point in x0]
        if all(Layout.of(point) == layout for point in points):
            x0 = jax.tree.map(lambda *leaves: namespace(leaves).stack(leaves), *points)
    leaves = layout.leaves("x0", x0)
    leading = leaves[0].shape[:1] if leaves[0].ndim > len(layout.shapes[0]) else ()
    for leaf, shape in zip(leaves, layout.shapes, strict=True):
        if leaf.shape != leading + shape or leading == (0,):
            raise ValueError(f"x0 has shape {leaf.shape}; it must be {shape}, or have one more axis for several starts")
    xp = namespace(leaves, box)
    starts = xp.concatenate([xp.reshape(leaf, (*(leading or (1,)), -1)) for leaf in leaves], axis=1)
    lower, upper = layout.flatten(box.lower), layout.flatten(box.upper)
    # A float32 start may sit on a bound that float32 cannot hold exactly.
    rounded = starts.dtype if starts.dtype == np.float32 else xp.result_type(float)
    inside = (starts >= lower.astype(rounded)) & (starts <= upper.astype(rounded))
    if xp is np and not inside.all():
        row, at = np.argwhere(~inside)[0]
        raise ValueError(
            f"x0 is outside the box: {layout.name(at)} is {starts[row, at]}, not between {lower[at]} and {upper[at]}"
        )
    return starts, inside.all()
