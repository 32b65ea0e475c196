"""Choosing the devices, and how many runs go together."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
import psutil

from jaxpso.core.checks import whole
from jaxpso.core.method import Method
from jaxpso.driver.job import Job, advance, start
from jaxpso.driver.programs import Placement, traced
from jaxpso.xla.abilities import cores
from jaxpso.xla.jaxprs import equations


class Plan(NamedTuple):
    placement: Placement
    group_size: int  # runs in one call of a compiled program
    wave_size: int  # runs in memory at once
    threads: int


def choose_devices(devices: Any) -> tuple[Any, ...]:
    default = jax.config.jax_default_device
    local = jax.local_devices(backend=default) if isinstance(default, str) else jax.local_devices()
    if devices is None:
        return (default,) if isinstance(default, jax.Device) else tuple(local)
    if isinstance(devices, jax.Device):
        return (devices,)
    if isinstance(devices, list | tuple):
        if not devices or not all(isinstance(device, jax.Device) for device in devices):
            raise ValueError(f"devices must be a count or a list from jax.local_devices(), not {devices!r}")
        return tuple(devices)
    return tuple(local[: whole("devices", devices, most=len(local))])


def memory_of(devices: tuple[Any, ...]) -> int:
    if devices[0].platform != "cpu" and (limit := (devices[0].memory_stats() or {}).get("bytes_limit")):
        return limit * len(devices)
    return psutil.virtual_memory().total


def require_memory(what: str, needed: float, available: float) -> None:
    if needed > available:
        raise MemoryError(
            f"{what} would take about {needed / 2**30:,.1f} GiB, but {available / 2**30:,.1f} GiB is there"
        )


def require_swarm_fits(method: Method, dim: int, devices: tuple[Any, ...]) -> None:
    """A quick test, before anything of that size is built."""
    size = method.first_evals(dim)
    require_memory(f"one swarm of {size:,} in {dim:,} dimensions", 48 * size * dim, memory_of(devices) / len(devices))


def _bytes(tree: Any) -> int:
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def first_state(job: Job) -> Any:
    """The shapes and dtypes of one run's state."""
    return traced(start, job, np.int32(0)).out_info


def plan(job: Job, runs: int, devices: tuple[Any, ...]) -> Plan:
    on_host = bool(job.problem.bindings)
    devices = devices[: 1 if on_host else runs]
    require_swarm_fits(job.method, job.problem.dim, devices)
    state, memory = first_state(job), memory_of(devices)
    # The state is held before and after a chunk, and once more for the result.
    each, kept = 4 * _bytes(state), 3 * _bytes((state.ledger, state.measures)) + 128
    require_memory(f"the results of {runs:,} runs", runs * kept, psutil.virtual_memory().total)
    lockstep = devices[0].platform != "cpu" and not on_host
    if lockstep:
        jaxpr = traced(advance, job, np.int32(0), state, np.int32(0)).jaxpr.jaxpr
        found = equations(jaxpr, devices[0].platform)
        each += 4 * max(_bytes([out.aval for out in equation.outvars]) for equation, _ in found)
    wave = min(runs, max(len(devices), memory // 2 // each))
    wave = math.ceil(runs / math.ceil(runs / wave))

    placement = Placement(devices, lockstep)
    if on_host:  # users' Python code need not be safe for threads
        return Plan(placement, 1, wave, 1)
    if lockstep or len(devices) > 1:
        return Plan(placement, math.ceil(wave / len(devices)) * len(devices), wave, 1)
    # Two to four groups for each core even out the load, and powers of two keep the number of programs small.
    return Plan(placement, min(2 ** int(math.log2(max(wave // (2 * cores()), 1))), 64), wave, cores())
