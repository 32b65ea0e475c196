"""What is to be minimised, within which limits."""

from __future__ import annotations

import inspect
import weakref
from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, ShapeDtypeStruct
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from jaxpso.base.arrays import as_arrays, namespace
from jaxpso.base.checks import MAX_COUNT, flag, is_traced, real, unknown, whole
from jaxpso.base.defaults import use_jax_defaults
from jaxpso.base.frozen import static
from jaxpso.base.types import AnyArray, Count, Counter, Number, Objective, PointLike, RandomKey, Scalar, Vector
from jaxpso.core.settings import read_number
from jaxpso.objective.calling.binding import Binding
from jaxpso.objective.constraints import (
    Constraint,
    Constraints,
    as_list,
    is_returned,
    standard_forms,
    warn_of_column_order,
)
from jaxpso.objective.evaluator import Evaluator, Inputs
from jaxpso.objective.host import on_host
from jaxpso.objective.limits import Limits
from jaxpso.objective.origin import origin_of
from jaxpso.objective.readers import ObjectiveReader
from jaxpso.objective.traced import Traced, can_trace, numbers_of
from jaxpso.objective.wrapping import as_evaluator
from jaxpso.space.box import Box, as_box
from jaxpso.space.domain import Domain
from jaxpso.space.variables import BoundsLike, MixedBox, as_bounds

# What each problem was made from. As a field, it would get into JAX's caches and come back out with another problem.
_ARGUMENTS: weakref.WeakKeyDictionary[Problem, dict[str, Any]] = weakref.WeakKeyDictionary()


class Problem(Domain):
    """An objective with its bounds and stopping rules, for a method's `init`, `step` and `refresh`.

    It holds the functions, and all that they read, as they are when it is made. It is a pytree whose leaves are the
    bounds, the budget and those arrays, so new values do not recompile. The arguments are those of `minimize`, and
    these:

    Args:
        objectives: For the methods of `pareto`: how many values `fun` returns, or True to find that out.
        has_aux: `fun` returns (value, aux). A state keeps only the value.

    Example:
        >>> problem = jaxpso.Problem(lambda x: jnp.sum(x**2), jaxpso.Box(-5, 5, dim=3))
        >>> method = jaxpso.pso(swarm_size=10)
        >>> state = method.step(method.init(0, problem), problem)
        >>> print(state.evals)
        20
    """

    fun: Evaluator
    constraints: tuple[Constraint, ...]
    max_evals: Counter
    target: Scalar | None
    objective_targets: Float[Array, " objectives"] | None  # the target of several objectives; `target` is then 0
    patience: Counter | None
    tol: Scalar | None
    max_steps: Counter | None = None
    draws: Counter | None = None  # under noise: so many at each point make a score, if not just one
    history_evals: Int[Array, " counts"] | None = None  # the counts and values for which the gate keeps a history
    history_targets: Float[Array, " targets"] | None = None
    log_rows: int | None = static(None)  # how many evaluations the gate keeps whole
    stochastic: bool = static()
    repairs: bool = static()
    lockstep: bool | None = static(None)  # the form of its control flow; None until the device is known

    @use_jax_defaults()
    def __init__(
        self,
        fun: Objective,
        bounds: BoundsLike | None,
        max_evals: Count | None = None,
        args: object = (),
        *,
        x0: PointLike | None = None,
        scale: PointLike | None = None,
        target: Number | Sequence[float] | None = None,
        patience: Count | None = None,
        tol: Number | None = None,
        constraints: Constraints = None,
        equality_tol: float = 1e-4,
        integrality: PointLike | None = None,
        stochastic: bool = False,
        gradients: bool = True,
        objectives: int | None = None,
        has_aux: bool = False,
    ) -> None:
        given = {name: value for name, value in locals().items() if name not in ("self", "__class__")}
        if not callable(fun):
            raise TypeError(f"the objective must be a function, not {type(fun).__name__}")
        if real("equality_tol", equality_tol) < 0:
            raise ValueError(f"equality_tol must not be negative, not {equality_tol}")
        box = as_bounds(bounds, x0, scale)
        args = args if type(args) is tuple else (args,)
        if isinstance(box, MixedBox) and not on_host(fun):
            box.variables.require_numbers()
        super().__init__(box, x0, integrality)
        view = self.view(box)
        if self.variables:
            size = self.variables.size
        else:
            size = self.dim
        target, objective_targets = _targets(target, objectives is not None, self.dtype)
        count = _objective_count(objectives, objective_targets)
        returns_constraints = any(map(is_returned, as_list(constraints)))
        reader = ObjectiveReader(returns_constraints, objectives is not None, count, flag("has_aux", has_aux))
        stochastic = bool(stochastic or getattr(fun, "stochastic", False))
        forms = standard_forms(constraints, args, size)
        inputs = Inputs(self.point_shape, False, flag("gradients", gradients))
        if not any(np.any(form.keep_feasible) for form in forms):
            inputs = inputs._replace(draw_samples=self.draw_samples)
        warn_of_column_order(forms, box)
        if max_evals is None:
            max_evals = min(10_000 * size, 1_000_000)
        vars(self).update(
            max_evals=_count("max_evals", max_evals),
            target=target,
            objective_targets=objective_targets,
            patience=None if patience is None else _count("patience", patience),
            tol=_tolerance(tol, self.dtype),
            constraints=tuple(
                Constraint.of(form, view, inputs, equality_tol, on_host(fun)).scale_to(self) for form in forms
            ),
            fun=as_evaluator(fun, args, reader, view, inputs._replace(keyed=stochastic)),
            stochastic=stochastic,
            repairs=self.variables is None or bool(self.variables.continuous.any()),
            **dict.fromkeys(["max_steps", "draws", "history_evals", "history_targets", "log_rows", "lockstep"]),
        )
        _ARGUMENTS[self] = given

    def replace(self, **changes: Any) -> Self:
        """Return the problem that its arguments would make with these changes. `lower` and `upper` change a `Box`.

        New `args` of the same shapes and types, `max_evals`, `target`, `patience` and `tol` are quick, since the
        functions stay as they were read. Only they and the ends of a finite `Box` can change in a problem that was
        passed through `jit`.
        """
        for name in changes.keys() - _PARAMETERS:
            raise TypeError(unknown("argument of Problem:", name, _PARAMETERS))
        given = _ARGUMENTS.get(self)
        ends = {name: self._as_point(changes.pop(name)) for name in changes.keys() & {"lower", "upper"}}
        if ends and given is None and self.variables is None:
            return self.replace(**changes)._with_ends(**ends)
        quick = None
        if not ends:
            quick = self._read_quick_changes(changes)
        if quick is not None:
            changed = self.with_fields(**quick)
            if given is not None:
                _ARGUMENTS[changed] = given | changes
            return changed
        if given is None:
            raise ValueError(
                f"this change of {' and '.join(changes | ends)} needs the problem's functions to be traced again, but "
                "it was passed through jit or another transformation: make a new Problem, or give args the shapes and "
                "types that they had, such as 0.0 for 0"
            )
        if ends:
            box = as_box(changes.get("bounds", given["bounds"]))
            changes["bounds"] = Box(ends.get("lower", box.lower), ends.get("upper", box.upper))
        return type(self)(**given | changes)

    def _as_point(self, end: PointLike) -> PointLike:
        """An end of the box may be flat, as the fields `lower` and `upper` are."""
        if isinstance(end, np.ndarray | Array) and end.shape == (self.dim,):
            return self.layout.unflatten(end)
        return end

    def _with_ends(self, **ends: PointLike) -> Self:
        """For a problem whose arguments are not known. An equality keeps its tolerance."""
        lower = ends.get("lower", self.layout.unflatten(self.lower))
        upper = ends.get("upper", self.layout.unflatten(self.upper))
        starts = None
        if self.starts is not None:
            starts = self.layout.unflatten(self.starts)
        integrality = None
        if self.integral is not None:
            integrality = self.layout.unflatten(self.integral)
        domain = Domain(Box(lower, upper), starts, integrality)
        arrays = {name: getattr(domain, name).astype(self.dtype) for name in ("lower", "upper")}
        return self.with_fields(**arrays, valid=self.valid & domain.valid, binary=domain.binary)

    def _read_quick_changes(self, changes: dict[str, Any]) -> dict[str, object] | None:
        if changes.keys() - {"args", "max_evals", "target", "patience", "tol"} or changes.get("max_evals", 0) is None:
            return None
        fields: dict[str, object] = {}
        for name in changes.keys() & {"max_evals", "patience"}:
            if changes[name] is None:
                fields[name] = None
            else:
                fields[name] = _count(name, changes[name])
        if "tol" in changes:
            fields["tol"] = _tolerance(changes["tol"], self.dtype)
        if "target" in changes:
            fields["target"], targets = _targets(changes["target"], bool(self.objectives), self.dtype)
            _objective_count(self.objectives or None, targets)
            fields["objective_targets"] = targets
        if "args" in changes:
            if type(changes["args"]) is tuple:
                args = changes["args"]
            else:
                args = (changes["args"],)
            takers = [self.fun, *(one.fun for one in self.constraints if one.shares_args)]
            if not all(isinstance(fun, Traced) and fun.fits_args(args) for fun in takers):
                return None
            fields["fun"] = _with_args(self.fun, args)
            fields["constraints"] = tuple(
                one.replace(fun=_with_args(one.fun, args)) if one.shares_args else one for one in self.constraints
            )
        return fields

    @property
    def objectives(self) -> int:
        """The columns of values, if there are several; else 0."""
        return self.fun.widths.values or 0

    @property
    def stall_evals(self) -> int:
        """The least wait for a gain of more than `tol`, before a run counts as converged."""
        return min(1000 + 500 * self.dim, MAX_COUNT)

    @property
    def failure_limit(self) -> Counter:
        """So many failed calls of host functions in a row end a run."""
        return jnp.clip(self.max_evals // 5, 40, 200)

    @property
    def constraint_count(self) -> int:
        return sum(one.fun.widths.total for one in self.constraints) + (self.fun.widths.constraints or 0)

    @property
    def returns_constraints(self) -> bool:
        return self.fun.widths.constraints is not None

    @property
    def constrained(self) -> bool:
        return bool(self.constraints) or self.returns_constraints

    @property
    def guarded(self) -> bool:
        """Whether a constraint keeps some points from the objective."""
        return any(constraint.guards for constraint in self.constraints)

    @property
    def bindings(self) -> list[Binding]:
        """The Python functions that this problem calls on the host."""
        return [binding for fun in self.functions for binding in fun.bindings]

    @property
    def functions(self) -> list[Evaluator]:
        return [self.fun, *(constraint.fun for constraint in self.constraints)]

    @property
    def origin(self) -> RandomKey:
        """A checksum of all that the scores depend on, as far as it can be seen."""
        return origin_of(*self.identity)

    @property
    def identity(self) -> tuple[list[str], list[ArrayLike]]:
        """The digests and arrays behind `origin`."""
        known = [fun.identity for fun in self.functions]
        limits = [one.limits[:2] for one in self.constraints], self.objective_targets
        arrays = [one.arrays for one in known], self.lower, self.upper, self.integral, self.variables, limits
        return [one.digest for one in known], jax.tree.leaves(arrays)

    @property
    def transparent(self) -> bool:
        """Whether `origin` sees all of it. It cannot see into a host function or a callback."""
        return all(fun.identity.complete for fun in self.functions)

    @property
    def differentiable(self) -> bool:
        """Whether JAX has the gradients of everything. Constraints that the objective returns would need many."""
        if self.stochastic or self.returns_constraints:
            return False
        return self.has_gradient and all(one.differentiable(self.point_shape) for one in self.constraints)

    @property
    def has_gradient(self) -> bool:
        key = None
        if self.stochastic:
            key = ShapeDtypeStruct((2,), np.uint32)
        return self.fun.jacobian is not None and can_trace(self.gradient, self.point_shape, key)

    def gradient(self, point: Vector, key: RandomKey | None = None) -> Vector:
        assert self.fun.jacobian is not None
        return self.fun.jacobian(point, key)

    def limits(self, returned: bool) -> Limits:
        """Of all constraints, and last of those that the objective returns."""
        last = Limits.at_most_zero(self.fun.widths.constraints or 0 if returned else 0, self.dtype)
        return Limits(*map(jnp.concatenate, zip(*(one.limits for one in self.constraints), last, strict=True)))


_PARAMETERS = [*inspect.signature(Problem).parameters, "lower", "upper"]


def _with_args(fun: Any, args: tuple[object, ...]) -> Evaluator:
    return fun.replace(args=numbers_of(args))


def _tolerance(tol: Number | None, dtype: np.dtype) -> AnyArray | None:
    if tol is None:
        return None
    return namespace(tol).asarray(read_number("tol", tol, least=0), dtype)


def _count(name: str, value: Count) -> ArrayLike:
    if is_traced(value):
        return jnp.asarray(value).astype(jnp.int32)
    return np.int32(whole(name, value))


def _targets(target: object, several: bool, dtype: np.dtype) -> tuple[Number | None, AnyArray | None]:
    if target is None:
        return None, None
    if not several:
        return jnp.asarray(target, dtype) if is_traced(target) else dtype.type(real("target", target)), None
    each = as_arrays("target", target)
    if getattr(each, "ndim", 0) != 1 or len(each) < 2 or not (is_traced(each) or np.isfinite(each).all()):
        raise ValueError(f"target must have a finite value for each objective, not {target!r}")
    return dtype.type(0), each.astype(dtype)


def _objective_count(objectives: int | None, targets: AnyArray | None) -> int | None:
    if objectives is None or objectives is True:
        count = None
    else:
        count = whole("objectives", objectives, least=2, most=1000)
    if targets is not None and count not in (None, len(targets)):
        raise ValueError(f"target has {len(targets)} values, but objectives is {count}")
    if targets is None:
        return count
    return len(targets)
