"""Moving points onto the constraints before they are evaluated, by Gauss and Newton's method.

A random move never meets an equality, and seldom a thin feasible set. Each turn takes the shortest step, in units of
the box, that would satisfy the broken constraints if they were linear. Variables that reach a bound stay there.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpso.core.arrays import clip, count, first, matmul, select, solve_positive, take
from jaxpso.core.constraints import excess
from jaxpso.core.problem import Problem

MAX_TURNS, MAX_HOST_TURNS = 16, 8
_OVERSHOOT = 1e-3  # of a step, since Newton's method would near a convex set from outside for ever
_MAX_WORK = 1e7  # operations for one point and turn


class Checked(NamedTuple):
    points: Array
    values: Array  # of all constraints
    failed: Array  # whether a host function did
    calls: Array  # of host functions


def checked(problem: Problem, points: Array, mask: Array) -> Checked:
    columns, known, calls = [], mask, jnp.zeros((), jnp.int32)
    for constraint in problem.constraints:
        values, known = constraint.values(points, known)
        columns.append(values)
        calls += count(known) if constraint.on_host else 0
    failed = jnp.any(mask & ~known) if problem.bindings else jnp.zeros((), bool)
    return Checked(points, jnp.concatenate(columns, axis=1), failed, calls)


class _Turn(NamedTuple):
    number: Array
    now: Checked
    best_points: Array
    best_values: Array
    slopes: Array
    needy: Array
    held: Array  # variables
    binding: Array  # constraints


def repaired(problem: Problem, start: Checked, mask: Array, boxed: bool, exact: bool) -> Checked:
    """Inequalities alone are repaired only in a batch that has no feasible point.

    Without `exact`, a point within the tolerance of a linear equality stays where it is.
    """
    (rows, dim), limits = start.points.shape, problem.limits(returned=False)
    if not 0 < min(dim, len(limits.lower)) ** 2 * max(dim, len(limits.lower)) <= _MAX_WORK:
        return start
    unit, eps = problem.movable * (problem.upper - problem.lower), jnp.finfo(problem.dtype).eps
    lower, upper = (
        (problem.lower, problem.upper) if boxed else (-jnp.finfo(problem.dtype).max, jnp.finfo(problem.dtype).max)
    )
    smooth = [constraint.differentiable(start.points[0]) for constraint in problem.constraints]
    turns = MAX_HOST_TURNS if any(constraint.on_host for constraint in problem.constraints) else MAX_TURNS

    def violation(values: Array) -> Array:
        return excess(jnp, values, limits.lower, limits.upper).sum(-1)

    def unsatisfied(now: Checked) -> Array:
        tolerance = limits.upper - limits.aim_upper  # not a number where there is no limit
        off = excess(jnp, now.values, limits.aim_lower, limits.aim_upper) > eps**0.5 * tolerance
        return (violation(now.values) > 0) | (exact & jnp.any(off, axis=1))

    def turn(last: _Turn) -> _Turn:
        slopes = _with_true_slopes(problem, smooth, last.slopes, last.now.points, unit)
        rounding = (
            4
            * eps
            * (
                jnp.abs(last.now.values)
                + jnp.sum(jnp.abs(slopes * (last.now.points / jnp.where(unit > 0, unit, 1))[:, None]), -1)
            )
        )
        gaps = _gaps(last.now.values, limits.aim_lower, limits.aim_upper, rounding)
        binding = last.binding | (gaps != 0) | limits.equal
        pull = jnp.sum(
            slopes * (gaps / (jnp.sum(slopes * slopes, -1) + jnp.finfo(problem.dtype).tiny))[..., None], axis=1
        )
        held = last.held | ((last.now.points <= lower) & (pull < 0)) | ((last.now.points >= upper) & (pull > 0))
        aimed = last.now.points + unit * jax.vmap(_shortest_step)(slopes * binding[..., None] * ~held[:, None], gaps)
        points = select(last.needy, clip(aimed, lower, upper), last.now.points)
        moved = jnp.any(points != last.now.points, axis=1)
        now = checked(problem, points, moved)
        now = now._replace(
            values=select(moved & ~now.failed, now.values, last.now.values), calls=last.now.calls + now.calls
        )
        better = moved & ~now.failed & (violation(now.values) <= violation(last.best_values))
        if not all(smooth):
            slopes = _broyden(
                slopes, (points - last.now.points) / jnp.where(unit > 0, unit, 1), now.values - last.now.values
            )
        needy = moved & unsatisfied(now) & ~now.failed & (last.number + 1 < turns)
        best = select(better, (points, now.values), (last.best_points, last.best_values))
        return _Turn(last.number + 1, now, *best, slopes, needy, held | (points != aimed), binding)

    needy = mask & ~start.failed & unsatisfied(start) & jnp.any(unit > 0)
    if not any(constraint.strict for constraint in problem.constraints):
        needy &= jnp.all(needy == mask)
    slopes = jnp.zeros((rows, len(limits.lower), dim), problem.dtype)
    if not all(smooth):
        shared, start = _differences(problem, start, needy, unit)
        slopes, needy = slopes + shared, needy & ~start.failed
    nothing = jnp.zeros(start.points.shape, bool), jnp.zeros(start.values.shape, bool)
    opening = _Turn(jnp.int32(0), start, start.points, start.values, slopes, needy, *nothing)
    last = lax.while_loop(lambda last: jnp.any(last.needy), turn, opening)
    return last.now._replace(points=last.best_points, values=last.best_values)


def _gaps(values: Array, lower: Array, upper: Array, rounding: Array) -> Array:
    """The changes that would bring values a little inside their limits."""
    gaps = jnp.where(jnp.isfinite(values), clip(values, lower, upper) - values, 0)
    return gaps + jnp.sign(gaps) * jnp.minimum(_OVERSHOOT * jnp.abs(gaps) + rounding, (upper - lower) / 2)


def _shortest_step(slopes: Array, gaps: Array) -> Array:
    """In the least-squares sense. Of the two equal formulas, the one with the smaller system."""
    norms = jnp.sqrt(jnp.sum(slopes * slopes, axis=1))
    weights = jnp.where((norms > 0) & (norms < jnp.inf), 1 / norms, 0)
    rows, wanted = slopes * weights[:, None], gaps * weights
    damping = 100 * jnp.finfo(gaps.dtype).eps * jnp.eye(min(rows.shape), dtype=gaps.dtype)
    if len(rows) <= rows.shape[1]:
        step = matmul(solve_positive(matmul(rows, rows.T) + damping, wanted), rows)
    else:
        step = solve_positive(matmul(rows.T, rows) + damping, matmul(wanted, rows))
    return finite(step)


def finite(array: Array) -> Array:
    return jnp.where(jnp.isfinite(array), array, 0)


def _with_true_slopes(problem: Problem, smooth: list[bool], estimates: Array, points: Array, unit: Array) -> Array:
    parts, column = [], 0
    for constraint, differentiable in zip(problem.constraints, smooth, strict=True):
        width = len(constraint.limits.lower)
        parts.append(
            finite(jax.vmap(constraint.slopes)(points) * unit)
            if differentiable
            else estimates[:, column : column + width]
        )
        column += width
    return jnp.concatenate(parts, axis=1)


def _differences(problem: Problem, start: Checked, needy: Array, unit: Array) -> tuple[Array, Checked]:
    """One Jacobian for the whole batch, which costs a call for each variable."""
    point, values = take(start.points, first(needy)), take(start.values, first(needy))
    nudge = jnp.finfo(problem.dtype).eps ** 0.4 * jnp.where(2 * point > problem.lower + problem.upper, -1, 1).astype(
        problem.dtype
    )
    beside = checked(problem, point + jnp.diag(nudge * unit), jnp.any(needy) & (unit > 0))
    slopes = finite((beside.values - values).T / nudge) * (unit > 0)
    return slopes, start._replace(failed=start.failed | beside.failed, calls=start.calls + beside.calls)


def _broyden(slopes: Array, steps: Array, changes: Array) -> Array:
    """Each point's own Jacobian learns from its step."""
    surprise = changes - jnp.sum(slopes * steps[:, None], -1)
    return slopes + finite(surprise[..., None] * (steps / jnp.sum(steps * steps, -1, keepdims=True))[:, None])
