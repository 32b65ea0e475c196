"""Errors from a user's function, and advice if JAX cannot trace it."""

import contextlib
import sysconfig
import threading
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import CodeType

import jax
import numpy as np

from jaxpso.base.checks import USE_HOST
from jaxpso.base.exceptions import exceptions_reported_to

_ADVICE = f"Write it with jax.numpy, or {USE_HOST} to run it in Python."
_OURS, _PYTHON = str(Path(__file__).parent.parent), sysconfig.get_path("stdlib")


class UntraceableError(TypeError):
    """The function needs concrete values."""


class OutputError(ValueError):
    """The function returned something else than was asked of it."""


class SeveralValuesError(OutputError):
    """The function may have several objectives."""


def _needs_values(error: BaseException | None) -> bool:
    if error is None:
        return False
    if isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError):
        return True
    if isinstance(error, AttributeError):
        return isinstance(error.obj, jax.Array) and hasattr(np.ndarray, error.name or "")
    told = isinstance(error, TypeError) and ("Tracer" in str(error) or "JAX arrays are immutable" in str(error))
    return told or _needs_values(error.__cause__ or error.__context__)


def _users_line(error: BaseException) -> str:
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(_OURS)]
    own = [frame for frame in frames if "-packages" not in frame.filename and "contextlib" not in frame.filename]
    return f" at {Path(own[-1].filename).name}, line {own[-1].lineno}" if own else ""


def _is_careless(code: CodeType) -> bool:
    """Libraries, and code that names JAX's errors, catch them on purpose."""
    deliberate = any(name.startswith(("Tracer", "Concretization", "JAX")) for name in code.co_names)
    return not deliberate and "-packages" not in code.co_filename and not code.co_filename.startswith((_OURS, _PYTHON))


@contextlib.contextmanager
def _watching() -> Iterator[list[BaseException]]:
    """The errors for want of values that reach the user's code on this thread."""
    seen, thread = list[BaseException](), threading.get_ident()

    def raised(code: CodeType, offset: int, error: BaseException) -> None:
        if threading.get_ident() == thread and _is_careless(code) and _needs_values(error):
            seen.append(error)

    with exceptions_reported_to(raised):
        yield seen


@contextlib.contextmanager
def explained(role: str) -> Iterator[None]:
    """Code that only NumPy can run gets advice. Any other error is the user's own, and stays so.

    A function that catches such an error with a broad `except` would be traced along the wrong path.
    """
    try:
        with _watching() as swallowed:
            yield
        for error in swallowed:
            raise error
    except OutputError:
        raise
    except Exception as error:
        if _needs_values(error):
            cause = f"{type(error).__name__}{_users_line(error)}: {str(error).partition(chr(10))[0].rstrip('.')}"
            raise UntraceableError(f"JAX cannot trace the {role} ({cause}). {_ADVICE}") from error
        error.add_note(
            f"Raised while JAX traced the {role}{_users_line(error)}. If it works on NumPy arrays: {_ADVICE}"
        )
        raise
