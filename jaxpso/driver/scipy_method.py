"""A custom method for `scipy.optimize.minimize`."""

import inspect
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxpso.core.box import Box, as_box
from jaxpso.core.host import host
from jaxpso.core.status import Status
from jaxpso.driver.minimize import minimize
from jaxpso.driver.result import Result


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    tol: Any = None,
    disp: bool = False,
    **options: Any,
) -> Any:
    """`scipy.optimize.minimize(fun, x0, method=jaxpso.scipy_method, bounds=..., options={...})`.

    The options are the keywords of `jaxpso.minimize`. `fun` runs on the host in float64. Derivatives and `tol` are
    not used: stop with `target` or `patience`.
    """
    if bounds is None:
        raise ValueError("a swarm needs finite bounds: pass bounds= to scipy.optimize.minimize")
    # SciPy's lists are always pairs, and its scalar bounds spread over x0.
    box = as_box(bounds if hasattr(bounds, "lb") else [tuple(pair) for pair in bounds])
    if box.dim == 1:
        box = Box(box.lower.item(), box.upper.item(), dim=np.size(x0))

    def scalar(x: np.ndarray, *extra: Any) -> Any:
        return np.squeeze(fun(x, *extra))

    def relay(result: Result) -> None:
        assert callback is not None
        if set(inspect.signature(callback).parameters) == {"intermediate_result"}:
            callback(intermediate_result=_converted(result))
        else:
            callback(np.array(result.best().x))

    with jax.enable_x64(True):
        options = {"progress": disp, "callback": callback and relay} | options
        start = np.asarray(x0, float)
        result = _converted(minimize(host(scalar), box, args=args, x0=start, constraints=constraints, **options))
    if result.status == Status.INTERRUPTED:
        result.success = False
    return result


def _converted(result: Result) -> Any:
    from scipy.optimize import OptimizeResult  # slow to import, and loaded already by whoever comes here

    best = result.best()
    return OptimizeResult(
        x=np.array(best.x),
        fun=float(best.fun),
        nfev=int(np.sum(result.nfev)),
        nit=int(best.nit),
        success=bool(best.success),
        status=int(best.status),
        message=best.message,
        maxcv=float(best.violation),
    )
