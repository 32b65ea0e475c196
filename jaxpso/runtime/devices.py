"""Which devices to use, and what suits them."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import jax
from jax import Device

from jaxpso.base.checks import warn, whole
from jaxpso.core.problem import Problem
from jaxpso.runtime.kernels import KernelChoice

DeviceChoice: TypeAlias = int | Device | Sequence[Device] | None

_SLOW_DOUBLES = 8


def choose_devices(devices: DeviceChoice, kernel: KernelChoice = None, in_python: bool = False) -> tuple[Device, ...]:
    """A swarm whose objective runs `in_python` would only make an accelerator wait, so by default it is on the CPU."""
    default = jax.config.jax_default_device
    wants_cpu = kernel == "interpret" or (in_python and devices is None)
    if wants_cpu and getattr(default, "platform", None) != "cpu":
        default = "cpu"
    if isinstance(default, str):
        local = jax.local_devices(backend=default)
    else:
        local = jax.local_devices()
    if devices is None:
        if isinstance(default, Device):
            return (default,)
        return tuple(local)
    if isinstance(devices, Device):
        return (devices,)
    if isinstance(devices, list | tuple):
        if not devices or not all(isinstance(device, Device) for device in devices):
            raise ValueError(f"devices must be a count or a list from jax.local_devices(), not {devices!r}")
        return tuple(devices)
    return tuple(local[: whole("devices", devices, most=len(local))])


@contextlib.contextmanager
def only_on(device: Device | None) -> Iterator[None]:
    """New arrays land on this device, whatever mesh the caller has set. None is JAX's default."""
    with jax.set_mesh(None), contextlib.nullcontext() if device is None else jax.default_device(device):
        yield


def is_nvidia(device: Device) -> bool:
    return device.platform == "gpu" and "cuda" in device.client.platform_version.lower()


def in_lockstep(devices: tuple[Device, ...], problem: Problem, kernel: KernelChoice) -> bool:
    """A CPU core is faster taking its runs one after another, and a host function takes them so anyway.

    In the kernel for a GPU each run goes its own way.
    """
    platform = devices[0].platform
    return platform != "cpu" and not problem.bindings and not (kernel and platform == "gpu")


def default_precision(devices: DeviceChoice = None) -> str:
    device = choose_devices(devices)[0]
    if device.platform == "tpu":
        warnings.warn("a TPU only emulates float64, so the search is in float32", stacklevel=2)
        return "float32"
    if is_nvidia(device):
        _warn_of_slow_doubles(device)
    return "float64"


def _warn_of_slow_doubles(device: Device) -> None:
    from jaxpso.cuda.bindings import UnusableGpu
    from jaxpso.cuda.gpus import Gpu

    with contextlib.suppress(UnusableGpu):  # the search says what is missing
        if (slowness := Gpu.of([device]).slowness_of_doubles) >= _SLOW_DOUBLES:
            warn(
                f"the search is in float64, whose arithmetic is {slowness} times slower than float32's on this GPU: "
                "set precision to float32, or to float64 to keep it"
            )
