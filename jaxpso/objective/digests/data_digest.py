"""A digest of what users' code reads inside libraries' objects, and of the types and nesting of its plain data.

It covers the code too. Both digests must stay as they are, since stored cells and checkpoints are known by them.
"""

import contextlib
import functools
import io
import logging
import os
import threading
import types
import uuid
from concurrent.futures import Executor
from pathlib import Path, PurePath
from typing import Any

import numpy as np
from jax import Array

import jaxpso
from jaxpso.objective.digests.code_digest import Walk, is_users, is_users_function, walk_twice
from jaxpso.objective.host import on_host
from jaxpso.objective.per_run import PerRun

UNSEEN = "unseen: "
_FORMAT_IN_DIGESTS = 4
# These hold nothing that a value could depend on.
_NO_DATA = (
    Executor,
    logging.Logger,
    io.TextIOWrapper,
    type(threading.Lock()),
    type(threading.RLock()),
    threading.Event,
)
_BY_NAME = (types.ModuleType, type, types.BuiltinFunctionType, np.ufunc, np.dtype)


class _DeepWalk(Walk):
    def __init__(self, written: set[str]) -> None:
        super().__init__(written)
        self.opaque = set[str]()
        self._folder = Path.cwd()

    def visit(self, node: Any) -> None:
        self.lines.append(type(node).__name__ + (f" of {len(node)}" if type(node) in (tuple, list, dict) else ""))
        if isinstance(node, PerRun):  # it is compared run by run, so that a study can gain runs
            return
        if isinstance(node, PurePath) or isinstance(node, str) and os.path.isabs(node):
            self.lines.append(os.path.relpath(node, self._folder))  # a folder may move together with the code
        elif isinstance(node, set | frozenset):
            self.lines += sorted(data_digest(one)[0] for one in node)
        elif id(node) in self.seen:
            self.lines.append(f"number {self.seen[id(node)][0]} again")
        else:
            super().visit(node)

    def visit_function(self, function: types.FunctionType) -> None:
        if is_users_function(function):
            file = function.__globals__.get("__file__")
            outer = self._folder
            self._folder = Path(file).parent if file else self._folder
            super().visit_function(function)
            self._folder = outer
            return
        super().visit_function(function)
        if not hasattr(function, "__wrapped__"):  # a library's closure, such as a schedule or an interpolant
            for cell in function.__closure__ or ():
                with contextlib.suppress(ValueError):
                    self.visit(cell.cell_contents)

    def visit_inside(self, node: Any) -> None:
        super().visit_inside(node)
        plain = isinstance(node, tuple | list | dict | Array | np.generic | types.FunctionType | types.MethodType)
        wrapper = on_host(node) or hasattr(node, "__wrapped__") or isinstance(node, functools.partial | property)
        if plain or wrapper or type(node) is np.ndarray or isinstance(node, _NO_DATA + _BY_NAME):
            return
        if is_users(type(node)) and hasattr(node, "__dict__"):
            return
        try:  # as pickle would take it apart
            parts = node.__reduce_ex__(4)
        except Exception:
            self.opaque.add(type(node).__name__)
        else:
            if parts[0] is jaxpso.unpickle:  # a new format of pickles must not change the digest
                parts = parts[0], (_FORMAT_IN_DIGESTS, *parts[1][1:])
            self.visit(parts if isinstance(parts, str) else [*parts[1:3], *(list(one or ()) for one in parts[3:5])])


def data_digest(*roots: object) -> tuple[str, list[str]]:
    """The digest, and the classes of any objects that could not be seen into."""
    walk = walk_twice(_DeepWalk, roots)
    return walk.digest, sorted(walk.opaque)


def digest_for_study(*roots: object, seen_otherwise: bool = False) -> str:
    """What cannot be seen into is never the same twice, unless a traced program shows what it does."""
    digest, opaque = data_digest(*roots)
    if opaque and not seen_otherwise:
        return f"{UNSEEN}{', '.join(opaque)} {uuid.uuid4().hex}"
    return digest
