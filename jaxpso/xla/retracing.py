"""Tracing past JAX's memory. A function that it has seen before may now read something else."""

import contextlib
import itertools
import threading
from collections.abc import Iterator

import jax

_revision, _revisions = jax.make_user_context(0), itertools.count(1)
_eagerly, _lock, _depth = jax.ensure_compile_time_eval, threading.Lock(), 0


@contextlib.contextmanager
def afresh() -> Iterator[None]:
    """Inside, every function under `jit`, `scan`, `cond` and the like is traced again."""
    with _revision(next(_revisions)), _eager_work_remembered():
        yield


@contextlib.contextmanager
def _eagerly_as_ever() -> Iterator[None]:
    with _eagerly(), _revision(0):
        yield


@contextlib.contextmanager
def _eager_work_remembered() -> Iterator[None]:
    """Libraries such as diffrax fold constants while they are traced, and each would be compiled again in every call.

    JAX has no hook for that, so its own switch is wrapped meanwhile. Outside `afresh` the wrapper changes nothing.
    """
    global _depth
    with _lock:
        _depth, jax.ensure_compile_time_eval = _depth + 1, _eagerly_as_ever
    try:
        yield
    finally:
        with _lock:
            _depth -= 1
            if not _depth:
                jax.ensure_compile_time_eval = _eagerly
