"""Constraints in the forms that users write, reduced to one number: the violation."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpso.core.arrays import matmul
from jaxpso.core.box import Layout, namespace
from jaxpso.core.checks import one_of, unknown
from jaxpso.core.frozen import Frozen, hide_objects, reveal_objects
from jaxpso.core.host import Host, HostCall, host
from jaxpso.core.per_run import of_run
from jaxpso.core.tracing import UntraceableError, output_of


def _excess(xp: Any, lower: Any, upper: Any, values: Any) -> Any:
    values = xp.concatenate([xp.ravel(leaf) for leaf in jax.tree.leaves(values)])
    if lower.size not in (1, values.size):
        raise ValueError(f"a constraint returns {values.size} values, but has {lower.size} limits")
    excess = xp.where(values < lower, lower - values, 0) + xp.where(values > upper, values - upper, 0)
    return xp.sum(xp.where(xp.isnan(values), xp.inf, excess))


class Constraint(Frozen):
    """lower <= fun(x, *args) <= upper."""

    fun: Any
    args: Any
    lower: Any
    upper: Any

    def violation(self, x: Any) -> Array:
        return _excess(jnp, self.lower, self.upper, reveal_objects(self.fun)(x, *reveal_objects(self.args)))


def _flat(x: Any) -> Array:
    return jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(x)])


def _linear(x: Any, matrix: Array) -> Array:
    return matmul(matrix, _flat(x))


def _wants_args(fun: Callable[..., Any]) -> bool:
    try:
        parameters = list(inspect.signature(fun.fun if isinstance(fun, Host) else fun).parameters.values())
    except (TypeError, ValueError):
        return False
    return any(p.default is p.empty and p.kind not in (p.KEYWORD_ONLY, p.VAR_KEYWORD) for p in parameters[1:])


def _parts(given: Any, args: tuple[Any, ...], dim: int) -> tuple[Any, tuple[Any, ...], Any, Any]:
    """The function, its arguments and its limits."""
    if isinstance(given, dict):
        for key in given.keys() - {"type", "fun", "args", "jac"}:
            raise ValueError(unknown("constraint key", key, ["type", "fun", "args"]))
        if not callable(given.get("fun")):
            raise ValueError("a constraint dictionary needs a function under 'fun'")
        kind = one_of("constraint type", given.get("type"), ["eq", "ineq"])
        return given["fun"], tuple(given.get("args", ())), 0.0, 0.0 if kind == "eq" else np.inf
    if hasattr(given, "A"):
        matrix = np.atleast_2d(given.A.toarray() if hasattr(given.A, "toarray") else given.A)
        if matrix.shape[1] != dim:
            raise ValueError(f"a linear constraint has {matrix.shape[1]} columns, but there are {dim} variables")
        return _linear, (matrix,), given.lb, given.ub
    if hasattr(given, "lb"):
        return getattr(given, "fun", _flat), (), given.lb, given.ub
    if callable(given):
        return given, args if _wants_args(given) else (), -np.inf, 0.0
    raise ValueError(f"constraints must be functions g(x) <= 0 or SciPy's constraint objects, not {given!r}")


def as_constraints(
    given: Any, args: tuple[Any, ...], layout: Layout, point: Any, equality_tol: float, on_host: bool
) -> tuple[Constraint | HostCall, ...]:
    """Beside a host objective (`on_host`), constraints that JAX cannot trace run on the host as well."""
    constraints: list[Constraint | HostCall] = []
    for one in given if isinstance(given, list | tuple) else () if given is None else (given,):
        fun, own_args, lower, upper = _parts(one, args, point.size)
        xp = namespace(lower, upper)
        lower, upper = xp.broadcast_arrays(xp.ravel(xp.asarray(lower)), xp.ravel(xp.asarray(upper)))
        if xp is np and not np.all(lower <= upper):
            raise ValueError(f"a constraint's limits are reversed or NaN: {lower} to {upper}")
        slack = xp.where(lower == upper, equality_tol, 0.0)
        lower, upper = (lower - slack).astype(point.dtype), (upper + slack).astype(point.dtype)
        if not isinstance(fun, Host):
            constraint = Constraint(fun=hide_objects(fun), args=hide_objects(own_args), lower=lower, upper=upper)
            try:
                output_of("constraint", functools.partial(_try, layout), constraint, point)
            except UntraceableError:
                if not on_host:
                    raise
                fun = host(fun)
        if isinstance(fun, Host):
            constraints.append(HostCall.bind(fun, own_args, layout, functools.partial(_excess, np, lower, upper)))
        else:
            constraints.append(constraint)
    return tuple(constraints)


def _try(layout: Layout, constraint: Constraint, point: Array) -> Array:
    return of_run(constraint, 0).violation(layout.unflatten(point))
