"""Constraints in the forms that users write, and by how much a point breaks them."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpso.core.arrays import matmul
from jaxpso.core.box import Layout, namespace
from jaxpso.core.capture import Captured, capture, numbers_of
from jaxpso.core.checks import one_of, unknown
from jaxpso.core.frozen import Frozen, static
from jaxpso.core.host import Host, host
from jaxpso.core.host_call import HostCall
from jaxpso.core.tracing import OutputError, constraint_values

RETURNED = "returned"


def excess(xp: Any, values: Any, lower: Any = -np.inf, upper: Any = 0.0) -> Any:
    """How far each value is beyond its limits. NaN is infinitely far."""
    if np.size(lower) not in (1, values.shape[-1]):
        raise OutputError(f"a constraint returns {values.shape[-1]} values, but has {np.size(lower)} limits")
    beyond = xp.where(values < lower, lower - values, 0) + xp.where(values > upper, values - upper, 0)
    return xp.where(xp.isnan(values), xp.inf, beyond)


def _violations(xp: Any, values: Any, lower: Any, upper: Any, guarded: Any) -> Any:
    """The summed excess, and that of the limits which the objective must never see broken."""
    beyond = excess(xp, values, lower, upper)
    return xp.stack([beyond.sum(-1), xp.where(guarded, beyond, 0).sum(-1)], axis=-1)


class Form(NamedTuple):
    """lower <= fun(x, *args) <= upper, as the user gave it."""

    fun: Any
    args: tuple[Any, ...]
    lower: Any
    upper: Any
    keep_feasible: Any = False
    truths: bool = False  # true and false make sense only between limits that the user chose


class Constraint(Frozen):
    fun: Captured | HostCall
    args: Any
    lower: Any
    upper: Any
    guarded: Any
    guards: bool = static()  # whether anything is guarded

    def violations(self, points: Array, mask: Array) -> tuple[Array, Array]:
        """`_violations` for each row, and which rows are known."""
        if isinstance(self.fun, HostCall):
            table, known = self.fun(points, mask)
            return jnp.where(
                jnp.isnan(table), jnp.array([jnp.inf, jnp.inf if self.guards else 0], table.dtype), table
            ), known
        values = jax.vmap(functools.partial(self.fun, self.args))(points)
        return _violations(jnp, values, self.lower, self.upper, self.guarded).astype(points.dtype), mask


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


def _form(given: Any, args: tuple[Any, ...], dim: int) -> Form:
    if isinstance(given, Mapping):
        for key in given.keys() - {"type", "fun", "args", "jac"}:
            raise ValueError(unknown("constraint key", key, ["type", "fun", "args"]))
        if not callable(given.get("fun")):
            raise ValueError("a constraint dictionary needs a function under 'fun'")
        kind = one_of("constraint type", given.get("type"), ["eq", "ineq"])
        return Form(given["fun"], tuple(given.get("args", ())), 0.0, 0.0 if kind == "eq" else np.inf)
    keep_feasible = getattr(given, "keep_feasible", False)
    if hasattr(given, "A"):
        matrix = np.atleast_2d(np.asarray(given.A.toarray() if hasattr(given.A, "toarray") else given.A))
        if matrix.shape[1] != dim:
            raise ValueError(f"a linear constraint has {matrix.shape[1]} columns, but there are {dim} variables")
        return Form(_linear, (matrix,), given.lb, given.ub, keep_feasible)
    if hasattr(given, "lb"):
        return Form(getattr(given, "fun", _flat), (), given.lb, given.ub, keep_feasible, truths=True)
    if callable(given):
        return Form(given, args if _wants_args(given) else (), -np.inf, 0.0)
    raise ValueError(
        f'constraints must be functions g(x) <= 0, SciPy\'s constraint objects or "{RETURNED}", not {given!r}'
    )


def listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [] if given is None else [given]


def is_returned(given: Any) -> bool:
    return isinstance(given, str) and given == RETURNED


def forms(given: Any, args: tuple[Any, ...], dim: int) -> list[Form]:
    return [_form(one, args, dim) for one in listed(given) if not is_returned(one)]


def as_constraint(form: Form, layout: Layout, point: Any, equality_tol: float, on_host: bool) -> Constraint:
    """Beside a host objective (`on_host`), a constraint that JAX cannot trace runs on the host as well."""
    xp = namespace(form.lower, form.upper)
    lower, upper, guarded = xp.broadcast_arrays(*(xp.ravel(xp.asarray(part)) for part in form[2:5]))
    if xp is np and not np.all(lower <= upper):
        raise ValueError(f"a constraint's limits are reversed or NaN: {lower} to {upper}")
    slack = xp.where(lower == upper, equality_tol, 0.0)
    limits = {"lower": (lower - slack).astype(point.dtype), "upper": (upper + slack).astype(point.dtype)}
    limits["guarded"] = guarded.astype(bool)
    guards = bool(np.any(form.keep_feasible))

    def values(fun: Any, args: tuple[Any, ...], flat: Array) -> Array:
        return jnp.asarray(constraint_values(fun(layout.unflatten(flat), *args), form.truths))

    def read(output: Any, rows: int | None) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return _violations(np, constraint_values(output, form.truths, rows), **limits)

    if not isinstance(form.fun, Host):
        try:
            captured = capture("constraint", values, form.fun, form.args, point)
            return Constraint(fun=captured, args=numbers_of(form.args), guards=guards, **limits)
        except Exception as error:
            if not on_host or isinstance(error, OutputError):
                raise
    function = form.fun if isinstance(form.fun, Host) else host(form.fun)
    return Constraint(fun=HostCall.bind(function, form.args, layout, read, 2), args=(), guards=guards, **limits)
