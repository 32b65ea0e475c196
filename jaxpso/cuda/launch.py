"""A kernel's launch as part of a JAX program: on an NVIDIA GPU, or in the interpreter."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, ShapeDtypeStruct
from jax.experimental.buffer_callback import buffer_callback
from jax.typing import ArrayLike

from jaxpso.cuda import interpreter, nvrtc
from jaxpso.cuda.grids import THREADS
from jaxpso.cuda.translation import NAME, translated
from jaxpso.xla.jaxprs import KernelError, Program
from jaxpso.xla.runs import Levels, sizes_of

# From a source, a number of runs, and the kernel's outputs and inputs, to those outputs.
Launcher = Callable[[str, int, Sequence[ShapeDtypeStruct], Sequence[Array]], Sequence[Array]]


def on_gpu(source: str, runs: int, outputs: Sequence[ShapeDtypeStruct], inputs: Sequence[Array]) -> Sequence[Array]:
    """XLA's own custom call for PTX. It passes the inputs and then the outputs, and reads an MLIR dictionary."""
    escaped = nvrtc.ptx_of(source).translate({ord(sign): f"\\{ord(sign):02X}" for sign in '\\"\n\t'})
    sizes = {"grid_x": runs, "grid_y": 1, "grid_z": 1, "block_x": THREADS, "block_y": 1, "block_z": 1}
    numbers = ", ".join(f"{name} = {size} : i32" for name, size in (sizes | {"shared_mem_bytes": 0}).items())
    config = f'{{name = "{NAME}", kernel_type = "ptx", kernel_data = "{escaped}", {numbers}}}'
    call = jax.ffi.ffi_call("__gpu$xla.gpu.ptx", outputs, custom_call_api_version=2, legacy_backend_config=config)
    return call(*inputs)


def in_interpreter(
    source: str, runs: int, outputs: Sequence[ShapeDtypeStruct], inputs: Sequence[Array]
) -> Sequence[Array]:
    launch = interpreter.loaded(source)

    def run(context: object, written: Sequence[object], *read: object) -> None:
        launch([np.asarray(buffer) for buffer in (*read, *written)], runs, False)

    return buffer_callback(run, list(outputs))(*inputs)


def launched(launcher: Launcher, *operands: Array, program: Program, levels: Levels) -> list[Array]:
    """`program` under the `vmap`s of `levels`, with a block of threads for each run."""
    if any(map(_holds_keys, program.out_avals)):
        raise KernelError("a state with a typed key", "store `jax.random.key_data` of it")
    sizes = sizes_of(levels, operands)
    kernel = translated(program, tuple(_slice(mapped, sizes) for mapped in _by_operand(levels, len(operands))))
    runs, written = math.prod(sizes), [out for out in program.out_avals if out.size]
    outputs = [ShapeDtypeStruct((*sizes, *out.shape), out.dtype) for out in written]
    scratch = ShapeDtypeStruct((runs, max(kernel.scratch_bytes, 1)), np.uint8)
    inputs = [operands[place] for place in kernel.operands]
    inputs = [jax.random.key_data(one) if _holds_keys(one) else one for one in inputs]
    made = iter(
        launcher(kernel.source, runs, [*outputs, scratch], [*inputs, jnp.asarray(kernel.tables)]) if runs else ()
    )
    return [next(made) if runs * out.size else jnp.zeros((*sizes, *out.shape), out.dtype) for out in program.out_avals]


def _holds_keys(array: Array) -> bool:
    return jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key)


def _by_operand(levels: Levels, count: int) -> list[list[bool]]:
    return [[level[place] for level in levels] for place in range(count)]


def _slice(mapped: Sequence[bool], sizes: Sequence[int]) -> str:
    """Which slice of an operand a run reads. Under one `vmap` the text is the same for any number of runs."""
    if all(mapped) or not any(mapped):
        return "run" if any(mapped) else "0"
    text = "0"
    for depth in itertools.compress(range(len(sizes)), mapped):
        text = f"({text}) * {sizes[depth]} + run / {math.prod(sizes[depth + 1 :])} % {sizes[depth]}"
    return text


@functools.cache
def check_gpu() -> None:
    """Once in a process, if it has a GPU. Compiling for one that is elsewhere checks nothing."""
    try:
        device = jax.local_devices(backend="cuda")[0]
    except RuntimeError:
        return
    with ThreadPoolExecutor(1) as outside:  # of whatever is being traced
        outside.submit(check, on_gpu, device).result()


def check(launcher: Launcher, device: jax.Device) -> None:
    """Launch a small kernel whose result is known. It has a table, a barrier, a shuffle, shared memory and scratch."""
    table = np.arange(16_000, dtype=np.int32) % 7

    def known(row: Array, shift: Array, sort: Callable[[ArrayLike], Array]) -> tuple[Array, Array]:
        ordered = sort(table * shift % 11)
        return sort(row * shift), ordered[::4001].sum() + (row * table[: len(row)]).sum()

    rows, shift = np.arange(3 * 200, dtype=np.int32).reshape(3, 200) * 37 % 101, np.int32(3)
    trouble = (
        "a small trial kernel {} on this GPU, so XLA, NVRTC or the driver does not fit. "
        "Update the driver or JAX, or leave out kernel= to use XLA's program"
    )
    program = jax.make_jaxpr(functools.partial(known, sort=jnp.sort))(rows[0], shift)
    run = jax.jit(functools.partial(launched, launcher, program=program, levels=((True, False),)))
    try:
        found = jax.device_get(run(*jax.device_put((rows, shift), device)))
    except jax.errors.JaxRuntimeError as error:
        raise RuntimeError(trouble.format("could not run") + f": {error}") from error
    expected = zip(*(known(row, shift, np.sort) for row in rows), strict=True)  # type: ignore[arg-type]
    if not all(map(np.array_equal, found, expected)):
        raise RuntimeError(trouble.format("gave a wrong result"))
