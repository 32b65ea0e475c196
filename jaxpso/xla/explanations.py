"""Telling a user which program ran, and why."""

import contextlib
import contextvars
import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

KERNEL = "the CUDA kernel"
NOT_NVIDIA = "the device is not an NVIDIA GPU"
SHARDED = "its arrays are sharded"
SIDE_EFFECT = "a function needs the host, or has a side effect"


@dataclasses.dataclass(frozen=True)
class Explanation:
    """Which program a search took. `explain` collects them, and `print` gives one as a sentence.

    Attributes:
        reason: Why it took that one.
        source: The CUDA kernel's C++, or None for another program.
        native: Whether it was one native function on a CPU.
    """

    reason: str
    source: str | None = dataclasses.field(default=None, repr=False)
    native: bool = False

    @property
    def kernel(self) -> bool:
        """Whether it was the CUDA kernel."""
        return self.source is not None

    def __str__(self) -> str:
        if self.kernel:
            return f"{KERNEL}, since {self.reason}"
        if self.native:
            return f"one native function, since {self.reason}"
        return f"XLA's program, since {self.reason}"


def asked_for(kernel: object) -> str:
    return f"kernel={kernel!r} asks for it"


_listeners: contextvars.ContextVar[tuple[list[Explanation], ...]] = contextvars.ContextVar("listeners", default=())


@contextlib.contextmanager
def explain() -> Iterator[list[Explanation]]:
    """Find out whether searches run as the CUDA kernel, as one native function or as XLA's program, and why.

    Use it as `with jaxpso.explain() as programs:`. A search or a `step` under your own `jit` is listed when it is
    compiled.

    Returns:
        A list, which gets an `Explanation` for each search and each `step` inside the block.
    """
    explanations: list[Explanation] = []
    with listening(*_listeners.get(), explanations):
        yield explanations


@contextlib.contextmanager
def listening(*listeners: list[Explanation]) -> Iterator[None]:
    token = _listeners.set(listeners)
    try:
        yield
    finally:
        _listeners.reset(token)


def report(explanation: Explanation) -> None:
    for explanations in _listeners.get():
        explanations.append(explanation)


def report_when_lowered(reason: str, outputs: Sequence[Array]) -> Sequence[Array]:
    """For a choice of XLA's program that is made while tracing. A trace may be cached, and would then say nothing."""
    return _explained.bind(*outputs, reason=reason)


def _lower(context: Any, *outputs: object, reason: str) -> Any:
    report(Explanation(reason))
    return outputs


_explained = Primitive("explained")
_explained.multiple_results = True
_explained.def_impl(lambda *outputs, reason: outputs)
_explained.def_abstract_eval(lambda *outputs, reason: outputs)
batching.primitive_batchers[_explained] = lambda outputs, axes, reason: (_explained.bind(*outputs, reason=reason), axes)
mlir.register_lowering(_explained, _lower)
