"""NVIDIA's bindings for Python, which only the extras `cuda` and `cuda12` install."""

import contextlib
import ctypes
import importlib.util
from pathlib import Path
from typing import Any, Literal


class UnusableGpu(RuntimeError):
    """This installation cannot run a kernel. The message has the cause and the remedy."""


def installing_advice() -> str:
    """The packages of one release of CUDA must not be installed over those of the other."""
    has_cuda_12 = importlib.util.find_spec("jax_cuda12_plugin") and not importlib.util.find_spec("jax_cuda13_plugin")
    return f"install jaxpso's `{'cuda12' if has_cuda_12 else 'cuda'}` extra"


def load_bindings(library: Literal["nvrtc", "driver"]) -> Any:
    try:
        from cuda.bindings import driver, nvrtc

        if library == "driver":
            driver.cuInit(0)
            return driver
        _load_builtins(*nvrtc.nvrtcVersion()[1:])
        return nvrtc
    except (ImportError, OSError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        needed = "the CUDA kernel needs NVRTC and NVIDIA's bindings"
        raise UnusableGpu(f"{needed} ({cause}): {installing_advice()}") from error


def _load_builtins(major: int, minor: int) -> None:
    """NVRTC 13.0 does not look for its second library beside itself, and JAX's plugin loads only the first."""
    from cuda.pathfinder import load_nvidia_dynamic_lib

    if path := load_nvidia_dynamic_lib("nvrtc").abs_path:
        with contextlib.suppress(OSError):  # it is elsewhere, and NVRTC says so if it does not find it
            ctypes.CDLL(str(Path(path).with_name(f"libnvrtc-builtins.so.{major}.{minor}")))
