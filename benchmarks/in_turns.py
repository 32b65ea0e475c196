"""Many solvers compile side by side, and are then timed one at a time. Compiling takes far longer than they do."""

import contextlib
import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from common import set_up, timed
from device_checks import SIMULATED, has_gpu
from workload import Solver

from jaxpso.xla.abilities import cores

MOST_PROCESSES = 16
BYTES_OF_A_PROCESS = 4e9  # on the GPU
LEAST_CALLS = 3
LEAST_SECONDS = 0.2

_solvers: dict[int, Solver] = {}


def _prepare(number: int, make: Callable[[], Solver], precision: str) -> None:
    set_up(precision)
    _solvers[number] = make()
    timed(_solvers[number])


def _measure(number: int) -> tuple[float, Any]:
    solver = _solvers.pop(number)
    output = jax.device_get(solver())  # this also wakes the device
    if SIMULATED:  # its pace says nothing of a device's
        return np.nan, output
    seconds: list[float] = []
    while len(seconds) < LEAST_CALLS or sum(seconds) < LEAST_SECONDS:
        seconds.append(timed(solver)[0])
    return float(np.median(seconds)), output


def measure_in_turns(makers: Sequence[Callable[[], Solver]], precision: str) -> Iterator[tuple[float, Any]]:
    """The median seconds of each maker's solver, and its output."""
    if has_gpu():
        room = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 0) // BYTES_OF_A_PROCESS
        count = max(int(min(cores(), MOST_PROCESSES, room)), 1)
        workers: list[Any] = [ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) for _ in range(count)]
    else:  # a TPU serves one process
        workers = [ThreadPoolExecutor(1)]
    with contextlib.ExitStack() as stack:
        for worker in workers:
            stack.enter_context(worker)
        owners = [workers[number % len(workers)] for number in range(len(makers))]
        for compiling in [owners[number].submit(_prepare, number, one, precision) for number, one in enumerate(makers)]:
            compiling.result()
        for number, owner in enumerate(owners):
            yield owner.submit(_measure, number).result()
