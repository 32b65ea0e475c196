"""What a launch must know of the GPUs that it is for."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

from jax import Device

from jaxpso.cuda.driver import read_attribute


class Gpu(NamedTuple):
    """The defaults are an H100's, for a GPU that is not here, as when a program is compiled ahead of time."""

    capability: int | None = None  # such as 70 for a V100 and 90 for an H100
    multiprocessors: int = 132
    # The limits of one multiprocessor.
    shared_bytes: int = 228 * 1024
    reserved_bytes: int = 1024  # of those, for each block
    registers: int = 64 * 1024
    blocks: int = 32
    hertz: float = 1.98e9
    bytes_a_second: float = 3.35e12  # of global memory
    slowness_of_doubles: int = 2  # beside floats

    @staticmethod
    def of(devices: Sequence[Device]) -> "Gpu":
        """The oldest among them, whose code the others can run."""
        gpus = [_describe(device) for device in devices if device.platform == "gpu"]
        return min(gpus, default=Gpu())


@functools.cache
def _describe(device: Device) -> Gpu:
    read = functools.partial(read_attribute, device)
    transfers_a_second = 2 * 1000 * read("MEMORY_CLOCK_RATE")
    return Gpu(
        capability=10 * read("COMPUTE_CAPABILITY_MAJOR") + read("COMPUTE_CAPABILITY_MINOR"),
        multiprocessors=read("MULTIPROCESSOR_COUNT"),
        shared_bytes=read("MAX_SHARED_MEMORY_PER_MULTIPROCESSOR"),
        reserved_bytes=read("RESERVED_SHARED_MEMORY_PER_BLOCK"),
        registers=read("MAX_REGISTERS_PER_MULTIPROCESSOR"),
        blocks=read("MAX_BLOCKS_PER_MULTIPROCESSOR"),
        hertz=1000 * read("CLOCK_RATE"),
        # A GPU that shares the host's memory may report none of its own.
        bytes_a_second=transfers_a_second * read("GLOBAL_MEMORY_BUS_WIDTH") / 8 or 1e11,
        slowness_of_doubles=read("SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO"),
    )
