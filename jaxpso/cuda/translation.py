"""From one run's traced program to the source of a kernel: the passes, in order."""

import collections
import functools
import importlib.resources
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxpso.cuda import memory
from jaxpso.cuda.barriers import synchronise
from jaxpso.cuda.expressions import Value, c_type
from jaxpso.cuda.fusing import fused
from jaxpso.cuda.grids import THREADS
from jaxpso.cuda.lowering import lowered
from jaxpso.cuda.reading import read
from jaxpso.cuda.scheduling import schedule
from jaxpso.cuda.storage import Storage
from jaxpso.cuda.writing import Writer
from jaxpso.xla.jaxprs import KernelError, Program

NAME = "jaxpso_runs"
_LEAST_BLOCKS = 4  # on a multiprocessor, which leaves a thread 128 registers
_MOST_PARAMETERS = 512  # pointers, in the 4 KB that every GPU allows


class Kernel(NamedTuple):
    """Its parameters are the operands that it reads, the tables, the outputs that have elements, and the scratch."""

    source: str
    operands: tuple[int, ...]
    tables: np.ndarray
    scratch_bytes: int  # for each run


def resource(name: str) -> str:
    return importlib.resources.files("jaxpso.cuda").joinpath(name).read_text()


@functools.lru_cache(maxsize=32)
def translated(program: Program, slices: tuple[str, ...]) -> Kernel:
    """`slices` are C++ expressions of `run`: which of each operand's slices a run reads."""
    graph = read(lowered(program))
    block = fused(graph)
    outputs = [Value(result.dtype, result.shape) for result in block.results]
    storage = Storage(block, outputs)
    schedule(block, storage)
    synchronise(block, storage)
    shared, scratch = memory.placed(block, storage, {*graph.inputs, *graph.tables, *outputs})

    names: dict[Value, str] = collections.defaultdict(lambda: f"a{len(names)}")
    writer = Writer(lambda value: names[storage.buffer(value)])
    writer.block(block)
    with writer.braces("if (threadIdx.x == 0)"):
        for output, result in zip(outputs, block.results, strict=True):
            for place, element in enumerate(writer.elements(result) if output.small else ()):
                writer.line(f"{names[output]}[{place}] = {element};")

    operands = {place: value for place, value in enumerate(graph.inputs) if value in names}
    written = {place: value for place, value in enumerate(outputs) if value.size}
    table_offsets, tables = _packed({value: array for value, array in graph.tables.items() if value in names})
    parameters = [f"const {c_type(value.dtype)}* __restrict__ in{place}" for place, value in operands.items()]
    parameters += ["const u8* __restrict__ tables"]
    parameters += [f"{c_type(value.dtype)}* __restrict__ out{place}" for place, value in written.items()]
    parameters += ["u8* scratch"]
    if len(parameters) > _MOST_PARAMETERS:
        raise KernelError("the arguments", f"a run has {len(parameters)} arrays, and a kernel takes {_MOST_PARAMETERS}")

    fixed = {value: f"in{place} + ({slices[place]}) * {value.size}" for place, value in operands.items()}
    fixed |= {value: f"tables + {offset}" for value, offset in table_offsets.items()}
    starts = fixed | {value: f"out{place} + run * {value.size}" for place, value in written.items()}
    starts |= {value: f"shared + {offset}" for value, offset in shared.offsets.items()}
    starts |= {value: f"scratch + run * {scratch.size} + {offset}" for value, offset in scratch.offsets.items()}
    arrays = [
        f"ARRAY({'const ' * (value in fixed)}{c_type(value.dtype)}, {name}, {value.size}, {starts[value]});"
        for value, name in names.items()
    ]
    source = _source(parameters, shared.size, arrays + writer.lines)
    return Kernel(source, tuple(operands), tables, scratch.size)


def _source(parameters: Sequence[str], shared_bytes: int, body: Sequence[str]) -> str:
    return "\n".join(
        [
            f"#ifndef THREADS\n#define THREADS {THREADS}\n#endif",
            resource("prelude.cuh"),
            f"__shared__ __align__(16) u8 shared[{max(shared_bytes, 1)}];\n",
            f'extern "C" __global__ void __launch_bounds__(THREADS, {_LEAST_BLOCKS}) {NAME}(',
            ",\n".join(f"    {parameter}" for parameter in parameters) + ") {",
            *(f"  {line}" for line in ["const u64 run = blockIdx.x;", *body]),
            "}\n",
        ]
    )


def _packed(tables: dict[Value, np.ndarray]) -> tuple[dict[Value, int], np.ndarray]:
    offsets, data = {}, bytearray()
    for value, array in tables.items():
        offsets[value] = len(data)
        data += array.tobytes().ljust(memory.room_for(value))
    return offsets, np.frombuffer(bytes(data) or b"\0", np.uint8)
