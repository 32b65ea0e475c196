"""Dropping traces from JAX's caches, which would keep each one, with its arrays, for as long as its function lives.

JAX has no public way short of clearing everything. So `retracing.py` tries this out before it relies on it.
"""

import collections
import importlib
from collections.abc import Callable
from typing import Any

_CACHES = {"jax._src.interpreters.partial_eval": "trace_to_jaxpr", "jax._src.pjit": "_infer_params_cached"}


def forget_traces(is_stale: Callable[[tuple[object, ...]], bool], patience: int) -> None:
    """Those whose context `is_stale`. It may raise anything if JAX has changed.

    A function's traces can only go all together. So if it has others, it keeps fewer than `patience` stale ones.
    """
    for module, name in _CACHES.items():
        _forget_in(getattr(importlib.import_module(module), name), is_stale, patience)


def _forget_in(cache: Any, is_stale: Callable[[tuple[object, ...]], bool], patience: int) -> None:
    stale: collections.Counter[int] = collections.Counter()
    in_use = set()
    functions = {}
    for reference, context, *_ in cache.cache_keys():
        function = reference()
        if is_stale(context):
            stale[id(function)] += 1
            functions[id(function)] = function
        else:
            in_use.add(id(function))
    for identity, function in functions.items():
        if function is not None and (identity not in in_use or stale[identity] >= patience):
            cache.evict_weakref(function)
