"""The one place where a user's function is wrapped, and where its kind matters."""

from collections.abc import Callable

from jaxpso.objective.evaluator import Evaluator, Inputs
from jaxpso.objective.host import on_host
from jaxpso.objective.host_call import HostCall
from jaxpso.objective.readers import Reader
from jaxpso.objective.traced import Traced
from jaxpso.space.layout import View


def as_evaluator(
    fun: Callable[..., object], args: tuple[object, ...], reader: Reader, view: View, inputs: Inputs
) -> Evaluator:
    """`fun(view.unflatten(point), *args)`, with its output read by `reader`."""
    return HostCall.of(fun, args, reader, view) if on_host(fun) else Traced.of(fun, args, reader, view, inputs)
