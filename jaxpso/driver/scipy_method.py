"""A custom method for `scipy.optimize.minimize` and `minimize_scalar`."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxpso.base.checks import whole
from jaxpso.base.types import Objective
from jaxpso.core.status import Status
from jaxpso.driver.result import Result
from jaxpso.driver.solve import solve
from jaxpso.driver.states import read_options
from jaxpso.objective.constraints import Constraints, StandardForm, standard_forms
from jaxpso.objective.host import host, on_host
from jaxpso.objective.limits import excess
from jaxpso.objective.outputs import constraint_values
from jaxpso.runtime.devices import default_precision
from jaxpso.space.box import Box, as_box
from jaxpso.space.domain import in_float32
from jaxpso.space.variables import BoundsLike
from jaxpso.xla.abilities import host_device

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_OF_THE_PROBLEM = ("max_evals", "target", "patience", "tol", "scale", "equality_tol", "integrality", "stochastic")
_OF_THE_RUNS = ("method", "runs", "seed", "max_time", "polish", "history", "progress", "state", "devices")
_OF_THE_CALL = ("gradients", "has_aux", "checkpoint", "kernel")
_SCIPYS_NAMES = {"maxfev": "max_evals", "maxfun": "max_evals", "rng": "seed"}


def scipy_method(
    fun: Objective,
    x0: ArrayLike | None = None,
    args: tuple[object, ...] = (),
    *,
    bounds: BoundsLike | None = None,
    constraints: Constraints = (),
    callback: Callable[..., object] | None = None,
    jac: object = None,
    hess: object = None,
    hessp: object = None,
    tol: float | None = None,
    disp: bool = False,
    maxiter: int | None = None,
    **options: Any,
) -> OptimizeResult:
    """A `method=` for `scipy.optimize.minimize`, `minimize_scalar` and `basinhopping`. SciPy calls it for you.

    Args:
        fun, args, bounds, constraints: SciPy's. `fun` runs on the host in float64, or in float32 beside a TPU.
        x0: The start. It is clipped to the bounds.
        callback: SciPy's. It is called after each step.
        jac, hess, hessp: These are not used, and get a warning.
        tol: As for `jaxpso.minimize`.
        disp, maxiter, options: SciPy's `disp`, `maxiter` and `maxfev`, and the keywords of `jaxpso.minimize`. Any other
            option gets a warning.

    Returns:
        SciPy's `OptimizeResult`. Ctrl-C is raised, and carries `best_so_far`.
    """
    if bounds is None and x0 is None:
        raise ValueError("a swarm needs bounds or a start: pass bounds=")
    bounds = [(None, None)] if bounds is None else bounds
    options = _known(options | {"tol": tol}, {"jac": jac, "hess": hess, "hessp": hessp})
    box = _box(bounds, x0)
    scalar = x0 is None and np.ndim(bounds) == 1  # type: ignore[arg-type]
    if default_precision(options.get("devices") or host_device()) == "float32":
        box = in_float32(box)
    inner = fun if on_host(fun) else host(fun)
    if scalar:
        inner = dataclasses.replace(inner, fun=functools.partial(_of_scalar, inner.fun))
    given = standard_forms(constraints, args if type(args) is tuple else (args,), box.dim)
    halted = []

    def relay(result: Result) -> bool:
        assert callback is not None
        try:
            if _takes_result(callback):
                callback(intermediate_result=_convert(result, scalar))
            else:
                callback(np.array(result.best().x))
        except StopIteration:
            halted.append(True)
        return bool(halted)

    options = {"method": None, "progress": disp, "constraints": constraints, "args": args} | options
    if x0 is not None:
        options["x0"] = np.clip(np.asarray(x0, float), box.lower, box.upper)
    options |= {"callback": None if callback is None else relay, "each_step": callback is not None}
    if maxiter is not None:
        options["max_steps"] = whole("maxiter", min(maxiter, 2e9), least=0)
    result = solve(read_options({"fun": inner, "bounds": box} | options))

    converted = _convert(result, scalar)
    if np.any(np.asarray(result.status) == Status.INTERRUPTED):
        interrupt = KeyboardInterrupt()
        vars(interrupt)["best_so_far"] = result
        raise interrupt
    if halted:
        converted.update(success=False, status=99, message="`callback` raised `StopIteration`.")
    converted.success &= converted.status != Status.STOPPED
    if given:
        with jax.enable_x64(True):
            converted.maxcv = max(_greatest_violation(form, converted.x) for form in given)
    return converted


def _of_scalar(fun: Objective, x: np.ndarray, *args: object, **keywords: object) -> object:
    return fun(x[..., 0][()], *args, **keywords)


def _known(options: dict[str, Any], derivatives: dict[str, object]) -> dict[str, Any]:
    """The options under our names. The rest get SciPy's own warnings."""
    from scipy.optimize import OptimizeWarning  # slow to import, and loaded already by whoever comes here

    known: dict[str, Any] = {}
    unknown = []
    for name, value in options.items():
        ours = _SCIPYS_NAMES.get(name, name)
        if value is None and ours != "seed":
            continue
        if ours not in (*_OF_THE_PROBLEM, *_OF_THE_RUNS, *_OF_THE_CALL):
            unknown.append(name)
        elif known.setdefault(ours, value) is not value and known[ours] != value:
            raise ValueError(f"the options give {ours} twice: {known[ours]!r}, and {value!r} as {name}")
    if unknown:
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, stacklevel=4)
    for name, value in derivatives.items():
        if value is not None and value is not False:
            warnings.warn(f"Method jaxpso does not use derivative information ({name}).", RuntimeWarning, stacklevel=4)
    return known


def _box(bounds: Any, x0: ArrayLike | None) -> Box:
    """SciPy's lists are always pairs, and its scalar bounds spread over x0."""
    pairs = isinstance(bounds, Box) or hasattr(bounds, "lb")
    if pairs:
        box = as_box(bounds)
    elif np.ndim(bounds) == 1:
        box = as_box([tuple(bounds)])
    else:
        box = as_box([tuple(pair) for pair in bounds])
    if x0 is None:
        size = box.dim
    else:
        size = np.shape(np.atleast_1d(x0))[-1]
    if box.dim not in (1, size):
        raise ValueError(f"x0 has {size} variables, but the bounds have {box.dim}")
    lower, upper = (np.broadcast_to(np.asarray(side, float), size) for side in (box.lower, box.upper))
    return Box(lower, upper)


def _takes_result(callback: Callable[..., object]) -> bool:
    try:
        return set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # a built-in without a signature
        return False


def _greatest_violation(form: StandardForm, x: np.ndarray) -> float:
    batched = on_host(form.fun) and form.fun.vectorized
    values = constraint_values(form.fun(x[None].copy() if batched else x.copy(), *form.args), truths=True)
    with np.errstate(invalid="ignore"):
        return float(excess(np, values, np.ravel(form.lower), np.ravel(form.upper)).max(initial=0))


def _convert(result: Result, scalar: bool) -> OptimizeResult:
    from scipy.optimize import OptimizeResult

    best = jax.device_get(result.replace(state=None, history=None)).best()
    converted = OptimizeResult(
        x=float(best.x[0]) if scalar else np.array(best.x),
        fun=float(best.fun),
        nfev=int(np.sum(np.asarray(result.nfev))),
        nit=int(best.nit),
        success=bool(best.success),
        status=int(best.status),
        message=best.message,
        maxcv=float(best.violation),
        nfail=int(np.sum(np.asarray(result.nfail))),
    )
    extras = {"aux": best.aux, "history": result.history}
    converted.update({name: extra for name, extra in extras.items() if extra is not None})
    return converted
