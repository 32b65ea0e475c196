"""The gradients of the objective and the constraints at a point, in units of the box: JAX's, or else differences."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxpso.base.arrays import finite, take
from jaxpso.base.types import Counter, Vector
from jaxpso.core import gate
from jaxpso.core.differences import along_axes, both_sides
from jaxpso.core.scores import Evaluation
from jaxpso.core.search import Search

# Powers of the precision. The usual two, and then finer ones for kinks and for very narrow valleys.
_NUDGES = np.array([0.5, 0.4, 0.6, 0.72])
LEVELS = len(_NUDGES)


def rows_of(evaluation: Evaluation) -> Float[Array, "rows functions"]:
    """For each point, its value and then its constraints."""
    values = evaluation.values[:, None]
    return values if evaluation.constraints is None else jnp.concatenate([values, evaluation.constraints], axis=1)


def price(search: Search) -> int:
    """In evaluations."""
    return gate.gradient_price(search.problem) if search.problem.differentiable else search.dim


def jacobian_at(
    search: Search, point: Vector, row: Float[Array, " functions"], level: Counter
) -> Float[Array, "functions dim"]:
    """A row for each entry of `row`. Differences are one-sided at `level` 0, and then central and twice as dear."""
    problem = search.problem
    if problem.differentiable:
        return finite(search.jacobian(point) * search.unit) * problem.movable
    eps = jnp.finfo(search.dtype).eps
    # Relative to the point, if that is small in a wide box, but well above the point's own rounding.
    size = jnp.minimum(jnp.abs(point) + 1e-3 * search.span, search.span)
    nudge = jnp.maximum(take(jnp.asarray(eps**_NUDGES, search.dtype), level) * size, 16 * eps * jnp.abs(point))
    nudge = jnp.where(point + nudge > problem.upper, -nudge, nudge)
    ahead, behind = both_sides(problem, point, nudge)
    wanted = jnp.concatenate([problem.movable, problem.movable & (level > 0) & (behind != point)])
    rows = rows_of(search.submit(along_axes(point, ahead, behind), wanted, repair=False)).reshape(2, search.dim, -1)
    # A side that was not tried, or has no value, is stood in for by the point itself.
    usable = rows[..., :1] < jnp.inf
    rows, places = jnp.where(usable, rows, row), jnp.where(usable[..., 0], jnp.stack([ahead, behind]), point)
    return finite((rows[0] - rows[1]).T / (places[0] - places[1]) * search.unit)
