"""Before a GPU is trusted with a search, it runs a small kernel whose result is known."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, Device
from jax.typing import ArrayLike

from jaxpso.cuda import launch
from jaxpso.cuda.bindings import UnusableGpu
from jaxpso.cuda.gpus import Gpu

_TROUBLE = "a small trial kernel {} on this GPU, so XLA, NVRTC or the driver does not fit: update the driver or JAX"


def require_working(device: Device) -> None:
    if trouble := _trouble_of(device):
        raise UnusableGpu(trouble)


@functools.cache
def _trouble_of(device: Device) -> str | None:
    try:
        with ThreadPoolExecutor(1) as outside:  # of whatever is being traced
            outside.submit(run_trial, launch.on_gpu, Gpu.of([device]), device).result()
    except UnusableGpu as error:
        return str(error)
    return None


def run_trial(launcher: launch.Launcher, gpu: Gpu, device: Device) -> None:
    """The kernel has a table, a barrier, a reduction over a warp, shared memory and scratch."""
    table = np.arange(16_000, dtype=np.int32) % 7  # too long for shared memory
    rows = np.arange(3 * 200, dtype=np.int32).reshape(3, 200) * 37 % 101
    shift = np.int32(3)

    def known(row: Array, shift: Array, sort: Callable[[ArrayLike], Array]) -> tuple[Array, Array]:
        long = table * shift % 11
        return sort(row * shift), (long * long[::-1]).sum(dtype=np.int32) + (row * table[: len(row)]).max()

    with jax.default_device(device):
        program = jax.make_jaxpr(functools.partial(known, sort=jnp.sort))(rows[0], shift)
        run = jax.jit(functools.partial(launch.run_kernel, launcher, gpu, program=program, levels=((True, False),)))
        try:
            found = jax.device_get(run(*jax.device_put((rows, shift), device)))
        except jax.errors.JaxRuntimeError as error:
            raise UnusableGpu(f"{_TROUBLE.format('could not run')} ({error})") from error
    expected = zip(*(known(row, shift, np.sort) for row in rows), strict=True)  # type: ignore[arg-type]
    if not all(map(np.array_equal, found, expected)):
        raise UnusableGpu(_TROUBLE.format("gave a wrong result"))
