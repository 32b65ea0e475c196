"""The command line: argument parsing and printing."""

import contextlib
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence

import platformdirs

from jaxpso.cli.parser import parse_arguments


def _keep_compiled_programs() -> None:
    """The command owns its process, so unlike the library it may set JAX's options."""
    import jax  # only now, so that --help answers at once

    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:  # JAX reads that itself: an address too, and nothing for no cache
        return
    with contextlib.suppress(OSError):  # without a cache it only starts more slowly
        jax.config.update("jax_compilation_cache_dir", platformdirs.user_cache_dir("jaxpso", ensure_exists=True))


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 for success, 1 if runs or cells failed or the disk did, 2 for bad input, 130 after Ctrl-C."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a label must not be an error in an ASCII locale
            stream.reconfigure(errors="backslashreplace")
    arguments = parse_arguments(argv)
    _keep_compiled_programs()
    try:
        with warnings.catch_warnings():
            # After a kill or on a full disk the cache may be unusable. JAX then compiles afresh.
            warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
            warnings.showwarning = lambda message, *_, **__: print(f"jaxpso: {message}", file=sys.stderr)
            module, function = arguments.command
            return getattr(importlib.import_module(f"jaxpso.cli.{module}"), function)(arguments)
    except KeyboardInterrupt as stop:
        print("jaxpso: interrupted", *getattr(stop, "__notes__", ()), sep="; ", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, TypeError, MemoryError, OSError) as error:
        print(f"jaxpso: error: {error}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
        if isinstance(error, OSError) and not isinstance(error, FileNotFoundError):
            return 1
        return 2
