"""Derivatives of a minimum with respect to the problem's data, from the conditions that hold there.

The search itself is never differentiated. The value follows the envelope theorem, and the point the implicit function
theorem. Bounds count as constraints: each coordinate, and each constraint's value, has a lower and an upper limit.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, PyTree

from jaxpso.base.arrays import finite, indices, matmul, standard_promotion
from jaxpso.base.checks import is_traced
from jaxpso.base.frozen import find_nodes
from jaxpso.base.types import Counter, Scalar, Vector
from jaxpso.core.differences import local_unit
from jaxpso.core.ledger import Ledger
from jaxpso.core.problem import Problem
from jaxpso.core.state import State
from jaxpso.objective.per_run import of_run
from jaxpso.objective.traced import Traced
from jaxpso.xla.jaxprs import Program

_NEAR = 3e-3  # of the box: a limit this close may be active, since a swarm seldom lands on it


class _Minimum(NamedTuple):
    """`conditions(x, problem)` is the objective, and then each limited quantity less its nearer limit."""

    conditions: Callable[[Vector, Problem], Array]
    point: Vector
    unit: Vector
    normals: Float[Array, "limits dim"]  # of length 1, in units of the box
    norms: Float[Array, " limits"]
    distances: Float[Array, " limits"]
    multipliers: Float[Array, " limits"]  # 0 unless the limit is near and holds the point back
    fixed: Bool[Array, " limits"]  # equalities


def why_not(problem: Problem) -> str | None:
    reasons = {
        "a host function, which JAX cannot differentiate": bool(problem.bindings),
        "whole variables or choices, which jump": problem.integral is not None
        or not (problem.variables is None or problem.variables.continuous.all()),
        "several objectives, whose front is no single point": bool(problem.objectives),
        "a stochastic objective": problem.stochastic,
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def with_derivatives(state: State, problem: Problem, runs: int | None) -> State:
    """The state, with its best point and value as functions of the problem. That costs nothing until it is used."""
    sources, reason = [fun.source.value for fun in find_nodes(Traced, problem.functions)], why_not(problem)

    @jax.custom_jvp
    def best(problem: Problem, point: Vector, value: Scalar, run: Counter) -> tuple[Vector, Scalar]:
        return point, value

    @best.defjvp
    def best_and_tangents(operands: tuple[Any, ...], tangents: tuple[Any, ...]) -> PyTree[Array]:
        if reason is not None:
            raise ValueError(
                f"this minimum has no derivative, since the problem has {reason}. To treat it as a constant, pass "
                "jax.lax.stop_gradient of the arrays that the problem reads"
            )
        problem, point, value, run = operands
        with standard_promotion():
            minimum = _analysed(sources, problem, point, run)
            moved = _point_tangent(minimum, problem, tangents[0]), _value_tangent(minimum, problem, tangents[0])
        return best(*operands), moved

    def of_one_run(ledger: Ledger, run: Counter) -> Ledger:
        point, value = best(problem, ledger.best_point(problem), ledger.best_value, run)
        return ledger.replace(best_x=problem.decoded(point), best_value=value)

    if not is_traced(problem):
        return state
    if runs is None:
        return state.replace(ledger=of_one_run(state.ledger, jnp.int32(0)))
    return state.replace(ledger=jax.vmap(of_one_run)(state.ledger, indices(runs)))


def _quantities(sources: list[Program], problem: Problem, point: Vector) -> tuple[Array, Array, Array]:
    """The objective, the coordinates and the constraints, and the limits of all but the first."""
    found = [
        fun.with_rules(source, point)
        for fun, source in zip(find_nodes(Traced, problem.functions), sources, strict=True)
    ]
    (value, returned), limits = found[0], problem.limits(returned=True)
    values = [value[None], point, *(one for one, _ in found[1:]), *([] if returned is None else [returned])]
    return jnp.concatenate(values), jnp.append(problem.lower, limits.lower), jnp.append(problem.upper, limits.upper)


def _analysed(sources: list[Program], problem: Problem, point: Vector, run: Counter) -> _Minimum:
    own = of_run(problem, run)
    values, lower, upper = _quantities(sources, own, point)
    at_upper, unit = upper - values[1:] < values[1:] - lower, local_unit(own, point)

    def conditions(point: Vector, problem: Problem) -> Array:
        values, lower, upper = _quantities(sources, of_run(problem, run), point)
        return values - jnp.append(0, finite(jnp.where(at_upper, upper, lower)))

    jacobian = jax.jacrev(conditions)(point, problem) * unit
    norms = jnp.linalg.norm(jacobian[1:], axis=1)
    normals = finite(jacobian[1:] / norms[:, None])
    fixed = jnp.append(own.lower == own.upper, own.limits(returned=True).equal)
    distances = jnp.minimum(upper - values[1:], values[1:] - lower) / norms
    active = fixed | (distances < _NEAR)
    for _ in range(2):  # a limit that pulls the wrong way is let go
        multipliers = active * jnp.linalg.lstsq((normals * active[:, None]).T, -jacobian[0])[0]
        active &= fixed | (jnp.where(at_upper, multipliers, -multipliers) > 0)
    return _Minimum(conditions, point, unit, normals, norms, distances, active * multipliers, fixed)


def _lagrangian(minimum: _Minimum, point: Vector, problem: Problem) -> Scalar:
    return jnp.sum(minimum.conditions(point, problem) * jnp.append(1, finite(minimum.multipliers / minimum.norms)))


def _value_tangent(minimum: _Minimum, problem: Problem, change: Problem) -> Scalar:
    return jax.jvp(functools.partial(_lagrangian, minimum, minimum.point), (problem,), (change,))[1]


def _point_tangent(minimum: _Minimum, problem: Problem, change: Problem) -> Vector:
    """The Lagrangian's gradient stays 0, and each active limit stays met. A minimum that is not isolated gives NaN."""

    def gradient(point: Vector, problem: Problem) -> Vector:
        return jax.grad(_lagrangian, 1)(minimum, point, problem) * minimum.unit

    hessian = jax.jacrev(gradient)(minimum.point, problem) * minimum.unit
    # A near limit is active if the point would cross it, were it let go.
    curvatures = jnp.abs(jnp.sum(matmul(minimum.normals, hessian) * minimum.normals, axis=1))
    active = minimum.fixed | (jnp.abs(minimum.multipliers) > curvatures * jnp.maximum(minimum.distances, 0))
    rows, size = (
        minimum.normals * active[:, None],
        jnp.maximum(jnp.abs(hessian).max(), jnp.abs(minimum.multipliers).max()),
    )
    # The small diagonal lets limits that repeat each other share their multiplier.
    slack = jnp.diag(jnp.where(active, -jnp.finfo(size.dtype).eps, 1))
    inverse = jnp.linalg.inv(jnp.block([[hessian / size, rows.T], [rows, slack]]))[: len(hessian)]

    def residuals(problem: Problem) -> Array:
        limits = minimum.conditions(minimum.point, problem)[1:] * jnp.where(active, finite(1 / minimum.norms), 0)
        return jnp.append(gradient(minimum.point, problem) / size, limits)

    return -minimum.unit * matmul(inverse, jax.jvp(residuals, (problem,), (change,))[1])
