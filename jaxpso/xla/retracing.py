"""Tracing past JAX's memory. A function that it has seen before may now read something else.

The quick way leans on JAX's inner caches, so it is tried once on a few functions. If it fails, all caches are cleared
each time, and the user's other programs are compiled again.
"""

import contextlib
import functools
import gc
import itertools
import os
import weakref
from collections.abc import Callable, Iterator

import jax
import numpy as np
from jax import Array, lax

from jaxpso.xla.forgetting import forget_traces
from jaxpso.xla.jaxprs import Program, all_bodies, open_jaxpr

_PATIENCE = 16  # revisions

_revision = jax.make_user_context(None)
_calls = itertools.count()


class _Revision:
    """Part of the key of every trace that is made under it.

    Libraries such as diffrax fold constants while they are traced, and each would be compiled again in every call. So
    during that work all revisions are equal. JAX's keys say whether it is such work, so those of the two never meet.
    """

    def __init__(self) -> None:
        self._begins_folding = _is_folding_constants()  # then it cannot tell that work from the user's

    def _is_shared(self) -> bool:
        return _is_folding_constants() and not self._begins_folding

    def __hash__(self) -> int:
        if self._is_shared():
            return 0
        return id(self)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, _Revision) and self._is_shared() and other._is_shared())


def _is_folding_constants() -> bool:
    return getattr(jax.config, "eager_constant_folding", False)


def _evict_revisions() -> None:
    forget_traces(lambda context: _Revision in map(type, context), _PATIENCE)


def _trace_in_revision(caller: Callable[[Array], object]) -> None:
    with _revision(_Revision()):
        jax.eval_shape(lambda x: caller(x), np.zeros(2, np.float32))


def _try_revisions() -> bool:
    """Whether a function is traced again in each revision, and what it read is freed afterwards."""
    read = []

    def body(x: Array) -> Array:
        array = np.ones(2, np.float32)
        read.append(weakref.ref(array))
        return lax.add(x, array)

    def step(x: Array, _: None) -> tuple[Array, None]:
        return body(x), None

    for caller in jax.jit(body), lambda x: lax.scan(step, x, length=2):
        for _ in range(2):
            before = len(read)
            _trace_in_revision(caller)
            if len(read) == before:
                return False
    _evict_revisions()
    if any(array() is not None for array in read):
        gc.collect()
    return all(array() is None for array in read)


@functools.cache
def _revisions_work() -> bool:
    try:
        with jax.disable_jit(False):  # the answer is kept for the whole process
            return _try_revisions()
    except Exception:
        return False


@contextlib.contextmanager
def afresh() -> Iterator[None]:
    """Inside, every function under `jit`, `scan`, `cond` and the like is traced again."""
    if not _revisions_work():
        jax.clear_caches()
    with _revision(_Revision()):
        yield


def has_users_bodies(program: Program) -> bool:
    """Unlike JAX's own functions, the user's may close over large arrays."""
    home = os.path.dirname(jax.__file__) + os.sep
    return any(not (open_jaxpr(body).debug_info.func_filename or "").startswith(home) for body in all_bodies(program))


def forget_revisions(at_once: bool) -> None:
    """No trace from `afresh` is looked up again. Finding them takes a millisecond, so it may be put off."""
    if not at_once and next(_calls) % _PATIENCE:
        return
    if _revisions_work():
        with contextlib.suppress(Exception):  # a key of a kind that the trial did not meet
            return _evict_revisions()
    jax.clear_caches()
