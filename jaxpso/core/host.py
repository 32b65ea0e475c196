"""Objectives that run in Python, outside the compiled program."""

import dataclasses
import functools
import itertools
import weakref
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpso.core.box import Layout
from jaxpso.core.checks import is_traced
from jaxpso.core.frozen import Frozen, find_nodes, static
from jaxpso.core.per_run import PerRun


@dataclasses.dataclass(frozen=True)
class Host:
    fun: Callable[..., Any]
    vectorized: bool
    executor: Executor | None

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.fun(*args, **kwargs)


def host(fun: Callable[..., Any], vectorized: bool = False, executor: Executor | None = None) -> Host:
    """Use a function that JAX cannot trace, such as NumPy code or a simulator, as an objective or a constraint.

    It gets NumPy arrays, and only points that count. With `vectorized` it gets a batch, one point a row, and returns a
    value for each. With a `concurrent.futures` executor, the points of a batch are evaluated in parallel.
    """
    if not callable(fun):
        raise TypeError(f"host needs a function, not {fun!r}")
    if vectorized and executor is not None:
        raise ValueError("a vectorized function gets the whole batch in one call, so it takes no executor")
    return Host(fun, vectorized, executor)


_bindings: "weakref.WeakValueDictionary[int, Binding]" = weakref.WeakValueDictionary()
_tokens = itertools.count()


class Binding:
    """A host function with its Python arguments.

    Programs find it by a token that is data, and all bindings compare equal, so one program serves every function.
    """

    def __init__(self, function: Host, args: tuple[Any, ...], layout: Layout, read: Callable[[Any], float]) -> None:
        self.function, self.args, self.layout, self.read = function, args, layout, read
        # XLA turns an exception in a callback into its own. A driver asks to find it here and raises it as itself.
        self.keep_errors = False
        self.error: BaseException | None = None
        self.token = next(_tokens)
        _bindings[self.token] = self

    def __hash__(self) -> int:
        return 0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Binding)

    def values(self, points: np.ndarray, keys: np.ndarray | None, traced: dict[int, Any]) -> Iterator[float]:
        function, executor = self.function.fun, self.function.executor
        args = [traced.get(i, arg) for i, arg in enumerate(self.args)]

        def call(rows: Any) -> Callable[[], Any]:
            keywords = {} if keys is None else {"key": keys[rows]}
            return functools.partial(function, self.layout.unflatten(points[rows]), *args, **keywords)

        answers: Iterable[Any]
        if self.function.vectorized:
            answers = np.asarray(call(slice(None))())
            if answers.shape[:1] != (len(points),):
                raise ValueError(
                    f"a vectorized function must return one value a point: {len(points)} points gave "
                    f"shape {answers.shape}"
                )
        else:
            answers = (executor.map if executor else map)(_run, [call(row) for row in range(len(points))])
        return map(self.read, answers)


def _run(call: Callable[[], Any]) -> Any:
    return call()


def read_scalar(value: Any) -> float:
    array = np.asarray(value)
    if array.ndim != 0 or array.dtype.kind not in "biuf":
        found = f"shape {array.shape}" if array.ndim else repr(value)
        raise ValueError(f"the objective must return a real scalar, but it returned {found}")
    return float(array)


# A callback may run on a thread where a local `jax.enable_x64` does not hold, which would round these.
_SENT_AS_WORDS = (np.float64, np.int64, np.uint64)


def _as_words(array: Any) -> Any:
    return lax.bitcast_convert_type(array, jnp.uint32) if jnp.result_type(array) in _SENT_AS_WORDS else array


def _from_words(array: Any, dtype: np.dtype) -> np.ndarray:
    return np.ascontiguousarray(array).view(dtype)[..., 0] if dtype in _SENT_AS_WORDS else np.asarray(array)


def _answer(dtypes: list[np.dtype], token: Any, mask: Any, keys: Any, words: Any) -> tuple[Any, Any]:
    leaves, treedef = jax.tree.flatten(words)
    points, traced = jax.tree.unflatten(treedef, map(_from_words, leaves, dtypes))
    binding, rows = _bindings[int(token)], np.flatnonzero(mask)
    values, answered = np.full(len(points), np.inf, points.dtype), np.zeros(len(points), bool)
    if rows.size and binding.error is None:
        try:
            answers = binding.values(points[rows], None if keys is None else np.asarray(keys)[rows], traced)
            for row, value in zip(rows, answers, strict=True):
                values[row], answered[row] = value, True
        except BaseException as error:
            if not binding.keep_errors:
                raise
            binding.error = error
    return values[:, None].view(np.uint32), answered


class HostCall(Frozen):
    """The compiled side of a host function."""

    token: Any
    traced: dict[int, Any]
    binding: Binding = static()

    @classmethod
    def bind(
        cls, function: Host, args: tuple[Any, ...], layout: Layout, read: Callable[[Any], float] = read_scalar
    ) -> "HostCall":
        traced = {i: arg for i, arg in enumerate(args) if is_traced(arg) or find_nodes(PerRun, arg)}
        binding = Binding(function, tuple(None if i in traced else arg for i, arg in enumerate(args)), layout, read)
        return cls(token=np.int32(binding.token), traced=traced, binding=binding)

    def __call__(self, points: Array, mask: Array, keys: Array | None = None, spent: Any = 0) -> tuple[Array, Array]:
        """The values of the masked rows, and which rows got one. `spent` evaluations came before them."""
        nothing = jnp.full(mask.shape, jnp.inf, points.dtype), jnp.zeros_like(mask)

        def ask() -> tuple[Array, Array]:
            data = points, self.traced
            answer = functools.partial(_answer, [jnp.result_type(leaf) for leaf in jax.tree.leaves(data)])
            shapes = jax.ShapeDtypeStruct((len(mask), points.dtype.itemsize // 4), jnp.uint32), mask
            operands = self.token, mask, keys, jax.tree.map(_as_words, data)
            words, answered = jax.pure_callback(answer, shapes, *operands, vmap_method="sequential")
            return lax.bitcast_convert_type(words, points.dtype).reshape(mask.shape), answered

        return lax.cond(jnp.any(mask), ask, lambda: nothing)
