"""The one place where a user's function is wrapped, and where its kind matters."""

from collections.abc import Callable

from jax import ShapeDtypeStruct

from jaxpso.objective.evaluator import Evaluator
from jaxpso.objective.host import on_host
from jaxpso.objective.host_call import HostCall
from jaxpso.objective.readers import Reader
from jaxpso.objective.traced import Traced
from jaxpso.space.layout import View


def as_evaluator(
    fun: Callable[..., object],
    args: tuple[object, ...],
    reader: Reader,
    view: View,
    point: ShapeDtypeStruct,
    keyed: bool = False,
) -> Evaluator:
    """`fun(view.unflatten(point), *args)`, with a fresh `key=` if it is `keyed`, and its output read by `reader`."""
    return HostCall.of(fun, args, reader, view) if on_host(fun) else Traced.of(fun, args, reader, view, point, keyed)
