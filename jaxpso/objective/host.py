"""Functions that run in Python, outside the compiled program: the Python side."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import Any, TypeGuard

import jax
import numpy as np

from jaxpso.base.pickles import stored
from jaxpso.base.types import Point
from jaxpso.objective.readers import Reader
from jaxpso.objective.tokens import Registered
from jaxpso.space.layout import View

Catch = type[Exception] | Iterable[type[Exception]]
Selection = int | slice | np.ndarray  # of a table's rows


@stored
@dataclasses.dataclass(frozen=True)
class Host:
    fun: Callable[..., Any]
    vectorized: bool
    executor: Executor | None
    catch: tuple[type[Exception], ...] = ()

    @property
    def workers(self) -> int:
        """The executor's, by the names that Python's own pools and joblib's keep. 1 if it does not say."""
        counts = (getattr(self.executor, name, None) for name in ("_max_workers", "_processes"))
        return next((count for count in counts if isinstance(count, int)), 1)

    def __call__(self, *args: object, **kwargs: object) -> Any:
        return self.fun(*args, **kwargs)


def host(
    fun: Callable[..., object], vectorized: bool = False, executor: Executor | None = None, *, catch: Catch = ()
) -> Host:
    """Use a function that JAX cannot trace, such as NumPy code or a simulator, as an objective or a constraint.

    Args:
        fun: Gets NumPy arrays, and only points that count. It may raise `StopIteration` to end the search.
        vectorized: `fun` gets a batch, one point a row, and returns a value for each.
        executor: One of `concurrent.futures`, which evaluates the points of a batch in parallel.
        catch: Exceptions that count as NaN, for the whole batch if `fun` is vectorized. Any other reaches you as
            itself, with the `Result` so far as its `best_so_far`.

    Returns:
        A function to pass in place of `fun`.

    Example:
        >>> distance = jaxpso.host(lambda x: math.dist(x, [3, 4]))
        >>> print(jaxpso.minimize(distance, [(0, 10), (0, 10)], "pso", 4000).x.round(2))
        [3. 4.]
    """
    if not callable(fun):
        raise TypeError(f"host needs a function, not {fun!r}")
    if not isinstance(vectorized, bool | np.bool_) and vectorized not in (0, 1):
        raise TypeError(f"vectorized must be True or False, not {vectorized!r}")
    if executor is not None and not hasattr(executor, "submit") and not hasattr(executor, "map"):
        raise TypeError(f"executor must be one of concurrent.futures, such as ThreadPoolExecutor(2), not {executor!r}")
    if vectorized and executor is not None:
        raise ValueError("a vectorized function gets the whole batch in one call, so it takes no executor")
    caught = tuple(catch) if isinstance(catch, Iterable) else (catch,)
    if not all(isinstance(kind, type) and issubclass(kind, Exception) for kind in caught):
        raise TypeError(f"catch must be classes of exception, such as (ValueError,), not {catch!r}")
    return Host(fun, bool(vectorized), executor, caught)


def on_host(fun: object) -> TypeGuard[Host]:
    """Whether the user has marked a function to run in Python."""
    return isinstance(fun, Host)


class Binding(Registered):
    """A host function with its Python arguments."""

    def __init__(self, function: Host, args: tuple[object, ...], view: View, reader: Reader) -> None:
        super().__init__()
        self.function, self.args, self.view, self.reader = function, args, view, reader
        self.x64 = jax.config.jax_enable_x64  # for any JAX inside the function, on whichever thread it runs
        # XLA turns an exception in a callback into its own. A driver asks to find it here and raises it as itself.
        self.keep_errors = False
        self.error: BaseException | None = None
        self.memory: dict[bytes, np.ndarray] | None = None  # if set, the tables of earlier batches

    def fill(
        self,
        table: np.ndarray,
        rows: Sequence[int],
        points: np.ndarray,
        keys: np.ndarray | None,
        traced: dict[int, object],
    ) -> None:
        """Write each row's numbers into the table, and 1 into its last column. After an error no more is evaluated."""
        if jax.config.jax_enable_x64 != self.x64:
            with jax.enable_x64(self.x64):
                return self.fill(table, rows, points, keys, traced)
        args = [traced.get(i, arg) for i, arg in enumerate(self.args)] if traced else self.args

        def call(row: Selection) -> Callable[[], object]:
            keywords = {} if keys is None else {"key": keys[row].copy()}
            return functools.partial(self.function.fun, self.view.unflatten(points[row].copy()), *args, **keywords)

        if self.function.vectorized:
            everyone = slice(None) if len(rows) == len(points) else np.array(rows)
            self._settle(table, points, everyone, call(everyone), len(rows))
        elif self.function.executor is not None:
            calls = {row: call(row) for row in rows}
            self._in_parallel(self.function.executor, calls, functools.partial(self._settle, table, points))
        else:
            for row in rows:
                if self.error is None:
                    self._settle(table, points, row, call(row))

    def _settle(
        self,
        table: np.ndarray,
        points: np.ndarray,
        row: Selection,
        outcome: Callable[[], object],
        size: int | None = None,
    ) -> None:
        try:
            try:
                output = outcome()
            except self.function.catch as error:
                if isinstance(error, StopIteration | BrokenExecutor):
                    raise
                table[row, :-1] = np.nan
            else:
                table[row, :-1] = self.reader.row(output, size)
            table[row, -1] = 1
        except Exception as error:
            if self.error is None:
                self.error = _noted(error, self.view.unflatten(points[row]), size)

    def _in_parallel(
        self, executor: Executor, calls: dict[int, Callable[[], object]], settle: Callable[..., None]
    ) -> None:
        """After a failure, what has begun is finished and kept."""
        if not hasattr(executor, "submit"):  # such as multiprocessing's pool
            for row, outcome in zip(calls, executor.map(_attempt, list(calls.values())), strict=True):
                settle(row, functools.partial(_unpack, *outcome))
            return
        futures: dict[int, Future[object]] = {}
        try:
            futures.update((row, executor.submit(call)) for row, call in calls.items())
            for row in list(futures):
                if self.error is None:
                    settle(row, futures[row].result)
                    del futures[row]
        finally:
            begun = {row: future for row, future in futures.items() if not future.cancel()}
            for row, future in begun.items():
                if future.done() or isinstance(self.error, Exception):  # Ctrl-C does not wait
                    settle(row, future.result)


def raise_error_of(bindings: Iterable[Binding]) -> None:
    for binding in bindings:
        if binding.error is not None:
            raise binding.error


def _attempt(call: Callable[[], object]) -> tuple[object, Exception | None]:
    try:
        return call(), None
    except Exception as error:
        return None, error


def _unpack(output: object, error: Exception | None) -> object:
    if error is not None:
        raise error
    return output


def _noted(error: Exception, points: Point, size: int | None) -> Exception:
    if not isinstance(error, StopIteration):
        with np.printoptions(precision=17, floatmode="unique", threshold=200):
            place = "at x =" if size is None else f"on a batch of {size} points, x ="
            # As a plain attribute, since some exceptions are frozen dataclasses.
            vars(error).setdefault("__notes__", []).append(f"Raised {place} {points!r}")
    return error
