"""Trying a user's function on an abstract point, before anything compiles."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

_ADVICE = "Write it with jax.numpy, or wrap it as jaxpso.host(fun) to run it in Python."


class UntraceableError(TypeError):
    """The function needs concrete values."""


def _needs_values(error: BaseException | None) -> bool:
    if error is None:
        return False
    if isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError):
        return True
    told = "Tracer" in str(error) or "JAX arrays are immutable" in str(error)
    return told or _needs_values(error.__cause__ or error.__context__)


def output_of(role: str, call: Callable[..., Any], *abstract: Any) -> Any:
    """The shapes and dtypes that `call` returns."""
    try:
        return jax.eval_shape(call, *abstract)
    except Exception as error:
        if _needs_values(error):
            raise UntraceableError(f"JAX cannot trace the {role} ({type(error).__name__}). {_ADVICE}") from error
        error.add_note(f"Raised while JAX traced the {role}. If it works on NumPy arrays: {_ADVICE}")
        raise


def check_scalar(output: Any) -> None:
    if not isinstance(output, jax.ShapeDtypeStruct):
        found = "None" if output is None else f"a {type(output).__name__}"
    elif output.shape != ():
        found = f"shape {output.shape}"
    elif jnp.issubdtype(output.dtype, jnp.complexfloating):
        found = "a complex number"
    else:
        return
    raise ValueError(f"the objective must take one point and return a real scalar, but it returned {found}")
