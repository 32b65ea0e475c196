"""What is to be minimised, within which limits."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpso.core import variables
from jaxpso.core.box import Layout, as_box, namespace
from jaxpso.core.checks import is_traced, real, whole
from jaxpso.core.constraints import Constraint, as_constraints
from jaxpso.core.frozen import Frozen, find_nodes, hide_objects, reveal_objects, static
from jaxpso.core.host import Binding, Host, HostCall
from jaxpso.core.per_run import of_run
from jaxpso.core.tracing import check_scalar, output_of


class Problem(Frozen):
    """An objective `fun(x, *args)`, its box and its stopping rules. See `minimize` for the arguments.

    It is a pytree whose leaves are the bounds, the budget and the numbers in `args`, so new values do not recompile.
    """

    fun: Any
    args: Any
    lower: Any  # flat; whole numbers for integer variables
    upper: Any
    max_evals: Any
    target: Any
    patience: Any
    starts: Any
    integral: Any
    constraints: tuple[Constraint | HostCall, ...]
    valid: Any  # false if a traced setting is wrong, since those cannot raise
    checkpoints: Any  # evaluation counts and target values that the gate keeps a history for
    milestones: Any
    layout: Layout = static()
    stochastic: bool = static()

    def __init__(
        self,
        fun: Callable[..., Any],
        bounds: Any,
        max_evals: Any = None,
        args: Any = (),
        *,
        x0: Any = None,
        target: Any = None,
        patience: Any = None,
        constraints: Any = None,
        equality_tol: float = 1e-4,
        integrality: Any = None,
        stochastic: bool = False,
    ) -> None:
        if not callable(fun):
            raise TypeError(f"the objective must be a function, not {type(fun).__name__}")
        box = as_box(bounds)
        layout, dtype = Layout.of(box.lower), variables.working_dtype(box)
        args = args if type(args) is tuple else (args,)
        lower, upper = variables.flat_bounds(box, layout, dtype)
        integral = None if integrality is None else variables.flat_integrality(integrality, layout)
        if integral is not None:
            lower, upper = variables.whole_bounds(lower, upper, integral, layout)
        starts, starts_valid = (None, True) if x0 is None else variables.flat_starts(x0, box, layout)
        if real("equality_tol", equality_tol) < 0:
            raise ValueError(f"equality_tol must not be negative, not {equality_tol}")
        if target is not None:
            target = target.astype(dtype) if is_traced(target) else dtype.type(real("target", target))

        xp = namespace(lower, upper)
        sound = xp.isfinite(upper - lower) & (lower <= upper)
        point = jax.ShapeDtypeStruct(lower.shape, dtype)
        on_host = isinstance(fun, Host)
        vars(self).update(
            fun=HostCall.bind(fun, args, layout) if isinstance(fun, Host) else hide_objects(fun),
            args=() if on_host else hide_objects(args),
            lower=xp.where(sound, lower, 0),
            upper=xp.where(sound, upper, 0),
            max_evals=_count("max_evals", min(10_000 * box.dim, 1_000_000) if max_evals is None else max_evals),
            target=target,
            patience=None if patience is None else _count("patience", patience),
            starts=None if starts is None else starts.astype(dtype),
            integral=integral,
            constraints=as_constraints(constraints, args, layout, point, equality_tol, on_host),
            valid=namespace(sound, starts_valid).logical_and(sound.all(), starts_valid),
            checkpoints=None,
            milestones=None,
            layout=layout,
            stochastic=bool(stochastic or getattr(fun, "stochastic", False)),
        )
        if not on_host:
            words = jax.ShapeDtypeStruct((2,), jnp.uint32)
            check_scalar(output_of("objective", _try, self, point, words))

    @property
    def dim(self) -> int:
        return self.lower.shape[-1]

    @property
    def dtype(self) -> np.dtype:
        return self.lower.dtype

    @property
    def bindings(self) -> list[Binding]:
        """The Python functions that this problem calls on the host."""
        return [call.binding for call in find_nodes(HostCall, (self.fun, self.constraints))]

    def value(self, point: Array, words: Any) -> Any:
        """The objective at one flat point. Only the gate calls this."""
        keywords = {"key": jax.random.wrap_key_data(words, impl="threefry2x32")} if self.stochastic else {}
        return reveal_objects(self.fun)(self.layout.unflatten(point), *reveal_objects(self.args), **keywords)


def _count(name: str, value: Any) -> Any:
    return value.astype(jnp.int32) if is_traced(value) else np.int32(whole(name, value))


def _try(problem: Problem, point: Array, words: Array) -> Any:
    return of_run(problem, 0).value(point, words)
