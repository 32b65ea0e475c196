"""A kernel's launch as part of a JAX program: on an NVIDIA GPU, or in the interpreter."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, ShapeDtypeStruct

from jaxpso.cuda import interpreter, nvrtc
from jaxpso.cuda.blocks import Blocks, fewest_warps_as_quick_as, plan_blocks
from jaxpso.cuda.gpus import Gpu
from jaxpso.cuda.grids import WARP
from jaxpso.cuda.translation import NAME, Kernel, translate
from jaxpso.xla.jaxprs import KernelError, Program
from jaxpso.xla.runs import Levels, sizes_of

_MOST_INTERPRETED_WARPS = 4  # on a CPU each takes its turn


class Launch(NamedTuple):
    """A block of threads for each run."""

    kernel: Kernel
    runs: int
    gpu: Gpu

    @property
    def blocks(self) -> Blocks:
        return plan_blocks(self.kernel, self.runs, self.gpu)

    @property
    def warps(self) -> int:
        return self.blocks.warps

    @property
    def source(self) -> str:
        return self.kernel.source(self.warps)

    def compile(self) -> str:
        return nvrtc.with_room_for(self.blocks.resident, nvrtc.ptx_of(self.source, self.gpu.capability))


# From a launch, and the kernel's outputs and inputs, to those outputs.
Launcher = Callable[[Launch, Sequence[ShapeDtypeStruct], Sequence[Array]], Sequence[Array]]


def on_gpu(launch: Launch, outputs: Sequence[ShapeDtypeStruct], inputs: Sequence[Array]) -> Sequence[Array]:
    """XLA's own custom call for PTX. It passes the inputs and then the outputs, and reads an MLIR dictionary."""
    escaped = launch.compile().translate({ord(sign): f"\\{ord(sign):02X}" for sign in '\\"\n\t'})
    sizes = {"grid_x": launch.runs, "grid_y": 1, "grid_z": 1}
    sizes |= {"block_x": launch.warps * WARP, "block_y": 1, "block_z": 1, "shared_mem_bytes": 0}
    numbers = ", ".join(f"{name} = {size} : i32" for name, size in sizes.items())
    config = f'{{name = "{NAME}", kernel_type = "ptx", kernel_data = "{escaped}", {numbers}}}'
    call = jax.ffi.ffi_call("__gpu$xla.gpu.ptx", outputs, custom_call_api_version=2, legacy_backend_config=config)
    return call(*inputs)


def in_interpreter(launch: Launch, outputs: Sequence[ShapeDtypeStruct], inputs: Sequence[Array]) -> Sequence[Array]:
    from jax.experimental.buffer_callback import buffer_callback  # nothing else here may depend on it

    warps = fewest_warps_as_quick_as(_MOST_INTERPRETED_WARPS, launch.kernel)
    interpret = interpreter.load(launch.kernel.source(warps))

    def run(context: object, written: Sequence[object], *read: object) -> None:
        interpret([np.asarray(buffer) for buffer in (*read, *written)], launch.runs, False)

    return buffer_callback(run, list(outputs))(*inputs)


def plan_launch(program: Program, levels: Levels, sizes: Sequence[int], gpu: Gpu) -> Launch:
    """For `program` under the `vmap`s of `levels`, which have these sizes. It raises `KernelError` if there is none."""
    if any(map(_holds_keys, program.out_avals)):
        raise KernelError("a state with a typed key", "store `jax.random.key_data` of it")
    slices = tuple(_slice([level[place] for level in levels], sizes) for place in range(len(program.in_avals)))
    runs = math.prod(sizes)
    has_spare_warps = runs <= 2 * gpu.multiprocessors
    return Launch(translate(program, slices, has_spare_warps), runs, gpu)


def run_kernel(
    launcher: Launcher, gpu: Gpu, *operands: Array, program: Program, levels: Levels, count: Array | None = None
) -> list[Array]:
    """The runs beyond `count` are skipped, and their outputs mean nothing."""
    sizes = sizes_of(levels, operands)
    launch = plan_launch(program, levels, sizes, gpu)
    outputs = [ShapeDtypeStruct((*sizes, *out.shape), out.dtype) for out in program.out_avals]
    if not launch.runs:
        return [jnp.zeros_like(output) for output in outputs]
    inputs = [operands[place] for place in launch.kernel.operands]
    inputs = [jax.random.key_data(one) if _holds_keys(one) else one for one in inputs]
    written = [output for output in outputs if output.size]
    scratch = ShapeDtypeStruct((launch.runs, max(launch.kernel.scratch_bytes, 1)), np.uint8)
    inputs += [jnp.asarray(launch.kernel.tables), jnp.asarray(launch.runs if count is None else count, np.int32)]
    made = iter(launcher(launch, [*written, scratch], inputs))
    return [next(made) if output.size else jnp.zeros_like(output) for output in outputs]


def _holds_keys(array: Array) -> bool:
    return jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key)


def _slice(mapped: Sequence[bool], sizes: Sequence[int]) -> str:
    """Which slice of an operand a run reads. Under one `vmap` the text is the same for any number of runs."""
    if all(mapped) or not any(mapped):
        return "run" if any(mapped) else "0"
    text = "0"
    for depth in itertools.compress(range(len(sizes)), mapped):
        text = f"({text}) * {sizes[depth]} + run / {math.prod(sizes[depth + 1 :])} % {sizes[depth]}"
    return text
