"""What jaxpso asks of NVIDIA's driver itself: a device's figures, and whether it takes a kernel."""

import functools
from typing import Any

from jax import Device

from jaxpso.cuda.bindings import UnusableGpu, load_bindings


def _call(name: str, *arguments: object) -> Any:
    driver = load_bindings("driver")
    status, *values = getattr(driver, name)(*arguments)
    if status:
        reason = driver.cuGetErrorString(status)[1] or b"unknown error"
        raise UnusableGpu(f"the driver's {name} failed ({reason.decode()}): update the driver")
    return values[0] if values else None


def read_attribute(device: Device, name: str) -> int:
    attribute = getattr(load_bindings("driver").CUdevice_attribute, f"CU_DEVICE_ATTRIBUTE_{name}")
    return _call("cuDeviceGetAttribute", attribute, _call("cuDeviceGet", device.local_hardware_id))


@functools.lru_cache(maxsize=32)
def require_accepted(ptx: str, device: Device) -> None:
    """XLA would load the kernel only at its first launch, when it is too late to choose another program."""
    handle = _call("cuDeviceGet", device.local_hardware_id)
    _call("cuCtxPushCurrent", _call("cuDevicePrimaryCtxRetain", handle))
    try:
        _call("cuModuleUnload", _call("cuModuleLoadData", ptx.encode() + b"\0"))
    finally:
        _call("cuCtxPopCurrent")
        _call("cuDevicePrimaryCtxRelease", handle)
