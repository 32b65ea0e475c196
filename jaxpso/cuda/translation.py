"""From one run's traced program to the source of a kernel: the passes, in order."""

import collections
import dataclasses
import functools
import importlib.resources
import math
import string
from collections.abc import Sequence

import numpy as np

from jaxpso.cuda import memory
from jaxpso.cuda.barriers import synchronise
from jaxpso.cuda.expressions import Value, c_type
from jaxpso.cuda.fusing import fuse
from jaxpso.cuda.grids import WARP, Grid
from jaxpso.cuda.lowering import lower_to_stablehlo
from jaxpso.cuda.reading import read
from jaxpso.cuda.residing import keep_in_registers
from jaxpso.cuda.scheduling import schedule
from jaxpso.cuda.sines import numbers_of_sine
from jaxpso.cuda.storage import Storage
from jaxpso.cuda.tabulating import tabulate
from jaxpso.cuda.work import Work, work_of_step
from jaxpso.cuda.writing import Writer
from jaxpso.xla.jaxprs import KernelError, Program

NAME = "jaxpso_runs"
# What a thread needs so that next to nothing is spilled, by the kernel's length in lines. In float64 they count twice.
_REGISTERS = {1150: 96, 2500: 128, 4400: 168, math.inf: 256}
_MOST_PARAMETERS = 512  # pointers, in the 4 KB that every GPU allows


@dataclasses.dataclass(frozen=True, eq=False)
class Kernel:
    """It takes the operands that it reads, the tables, a count of runs, the outputs that have elements, and scratch."""

    code: str  # for a block of any size
    operands: tuple[int, ...]
    tables: np.ndarray
    shared_bytes: int
    scratch_bytes: int  # for each run
    grids: frozenset[Grid]  # of its loops
    registers: int  # of a thread
    work: Work

    def source(self, warps: int) -> str:
        return f"#define THREADS {warps * WARP}\n\n{self.code}"


def resource(name: str) -> str:
    return importlib.resources.files("jaxpso.cuda").joinpath(name).read_text()


@functools.lru_cache(maxsize=32)
def translate(program: Program, slices: tuple[str, ...], has_spare_warps: bool) -> Kernel:
    """`slices` are C++ expressions of `run`: which of each operand's slices a run reads."""
    graph = read(lower_to_stablehlo(program))
    block = fuse(graph)
    if has_spare_warps:
        tabulate(block)
    outputs = [Value(result.dtype, result.shape) for result in block.results]
    storage = Storage(block, outputs)
    schedule(block, storage)
    keep_in_registers(block, storage)
    synchronise(block, storage)
    shared, scratch = memory.place_buffers(block, storage, {*graph.inputs, *graph.tables, *outputs})

    names: dict[Value, str] = collections.defaultdict(lambda: f"a{len(names)}")
    writer = Writer(lambda value: names[storage.buffer(value)])
    writer.block(block)
    with writer.braces("if (threadIdx.x == 0)"):
        for output, result in zip(outputs, block.results, strict=True):
            if output.small:
                for place, element in enumerate(writer.elements(result)):
                    writer.line(f"{names[output]}[{place}] = {element};")

    operands = {place: value for place, value in enumerate(graph.inputs) if value in names}
    written = {place: value for place, value in enumerate(outputs) if value.size}
    table_offsets, tables = _pack({value: array for value, array in graph.tables.items() if value in names})
    parameters = [f"const {c_type(value.dtype)}* __restrict__ in{place}" for place, value in operands.items()]
    parameters += ["const u8* __restrict__ tables", "const i32* __restrict__ count"]
    # Other threads write these, so they are not `__restrict__`: NVRTC would move a load of one across a barrier.
    parameters += [f"{c_type(value.dtype)}* out{place}" for place, value in written.items()]
    parameters += ["u8* scratch"]
    if len(parameters) > _MOST_PARAMETERS:
        raise KernelError("the arguments", f"a run has {len(parameters)} arrays, and a kernel takes {_MOST_PARAMETERS}")

    fixed = {value: f"in{place} + ({slices[place]}) * {value.size}" for place, value in operands.items()}
    fixed |= {value: f"tables + {offset}" for value, offset in table_offsets.items()}
    starts = fixed | {value: f"out{place} + run * {value.size}" for place, value in written.items()}
    starts |= {value: f"shared + {offset}" for value, offset in shared.offsets.items()}
    starts |= {value: f"scratch + run * {scratch.size} + {offset}" for value, offset in scratch.offsets.items()}
    arrays = [
        f"ARRAY({'const ' if value in fixed else ''}{c_type(value.dtype)}, {name}, {value.size}, {starts[value]});"
        for value, name in names.items()
        if value in starts  # the others never leave the registers
    ]
    code = _code(parameters, shared.size, arrays + writer.lines)
    length = len(writer.lines) * (2 if any(value.dtype == np.float64 for value in names) else 1)
    far = starts.keys() - shared.offsets.keys()
    return Kernel(
        code=code,
        operands=tuple(operands),
        tables=tables,
        shared_bytes=shared.size + memory.HANDED_OVER_BYTES,
        scratch_bytes=scratch.size,
        grids=block.grids(),
        registers=next(registers for longest, registers in _REGISTERS.items() if length <= longest),
        work=work_of_step(block, is_far=lambda value: storage.buffer(value) in far),
    )


def _code(parameters: Sequence[str], shared_bytes: int, body: Sequence[str]) -> str:
    return "\n".join(
        [
            resource("arithmetic.cuh"),
            string.Template(resource("sines.cuh")).substitute(numbers_of_sine()),
            resource("threads.cuh"),
            f"__shared__ __align__(16) u8 shared[{max(shared_bytes, 1)}];\n",
            f'extern "C" __global__ void __launch_bounds__(THREADS, 1) {NAME}(',
            ",\n".join(f"    {parameter}" for parameter in parameters) + ") {",
            *(f"  {line}" for line in ["const u64 run = blockIdx.x;", "if (run >= *count) return;", *body]),
            "}\n",
        ]
    )


def _pack(tables: dict[Value, np.ndarray]) -> tuple[dict[Value, int], np.ndarray]:
    offsets = {}
    data = bytearray()
    for value, array in tables.items():
        offsets[value] = len(data)
        data += array.tobytes().ljust(memory.room_for(value))
    return offsets, np.frombuffer(bytes(data) or b"\0", np.uint8)
