"""Compiling a stage of a run for a group of runs."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec, SingleDeviceSharding

from jaxpso.driver import fusion
from jaxpso.driver.job import start


class Placement(NamedTuple):
    """Where and how a group runs. It is split evenly over the devices."""

    devices: tuple[Any, ...]
    lockstep: bool  # vmap, for accelerators; a CPU core is faster taking its runs one after another

    def sharding(self, *axes: str) -> Any:
        if len(self.devices) == 1:
            return SingleDeviceSharding(self.devices[0])
        return NamedSharding(Mesh(np.array(self.devices), ("runs",)), PartitionSpec(*axes))


def abstract(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(np.shape(leaf), jax.numpy.result_type(leaf)), tree)


@functools.cache
def jitted(stage: Callable[..., Any]) -> Any:
    return jax.jit(stage)


def program(stage: Callable[..., Any], placement: Placement, job: Any, *lanes: Any) -> Callable[..., Any]:
    """`stage(job, *lane)` for each run of a group. Compiled ahead of time, so that any thread can call it as it is."""
    leaves, treedef = jax.tree.flatten(abstract((job, lanes)))
    context = jax.config.jax_enable_x64, jax.config.jax_default_matmul_precision, jax.config.jax_threefry_partitionable  # type: ignore[attr-defined]
    return _compile(stage, placement, treedef, tuple(leaves), context)


@functools.lru_cache(maxsize=96)
def _compile(stage: Any, placement: Placement, treedef: Any, leaves: tuple[Any, ...], context: Any) -> Any:
    job, lanes = treedef.unflatten(leaves)
    one_run, options, fused = jitted(stage), {}, False
    if placement.devices[0].platform == "cpu" and not placement.lockstep:
        lane = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), lanes)
        fused = fusion.can_fuse(one_run.trace(job, *lane).jaxpr.jaxpr)
        options = fusion.cpu_options(fused, brief=stage is start)

    def on_device(job: Any, lanes: Any) -> Any:
        if placement.lockstep:
            return jax.vmap(lambda lane: one_run(job, *lane))(lanes)
        return lax.map(lambda lane: one_run(job, *lane), lanes)

    shared, split = placement.sharding(), placement.sharding("runs")
    group: Any = fusion.as_one_kernel(jax.jit(on_device)) if fused else on_device
    if len(placement.devices) > 1:
        specs = (shared.spec, split.spec)
        group = jax.shard_map(group, mesh=split.mesh, in_specs=specs, out_specs=split.spec, check_vma=False)
    lowered = jax.jit(group, in_shardings=(shared, split), out_shardings=split, compiler_options=options).lower(
        job, lanes
    )
    compiled = lowered.compile()
    return lambda job, *lanes: compiled(job, lanes)
