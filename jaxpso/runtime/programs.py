"""Compiling a stage of a run for a group of runs."""

import functools
from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import numpy as np
from jax import Array, Device, ShapeDtypeStruct, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.stages import Compiled
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from jaxpso.base.arrays import standard_promotion
from jaxpso.core.ledger import Ledger
from jaxpso.core.state import State
from jaxpso.objective.per_run import of_run
from jaxpso.runtime.job import Job, advance, finish, start
from jaxpso.runtime.kernels import PRIMITIVES, KernelChoice
from jaxpso.xla import kernel
from jaxpso.xla.abilities import CompilerOptions

Stage = Callable[..., State]  # takes the job first


class Placement(NamedTuple):
    """Where and how a group runs. It is split evenly over the devices."""

    devices: tuple[Device, ...]
    lockstep: bool  # one vmap for each device, or else runs in turn
    kernel: KernelChoice = None

    @property
    def on_cpu(self) -> bool:
        return self.devices[0].platform == "cpu"

    @property
    def all_at_once(self) -> bool:
        """A device works on all runs of a group together."""
        return self.lockstep or (self.kernel is True and not self.on_cpu)

    def sharding(self, *axes: str) -> jax.sharding.Sharding:
        if len(self.devices) == 1:
            return jax.sharding.make_single_device_sharding(self.devices[0])
        return NamedSharding(Mesh(np.array(self.devices), ("runs",)), PartitionSpec(*axes))


class Signature(NamedTuple):
    """All that a program depends on: the structure, shapes and dtypes of its arguments, and JAX's settings."""

    treedef: PyTreeDef
    leaves: tuple[tuple[tuple[int, ...], np.dtype | type], ...]
    settings: str

    @classmethod
    def of(cls, tree: object) -> Self:
        leaves, treedef = jax.tree.flatten(tree)
        kinds = tuple((getattr(leaf, "shape", ()), getattr(leaf, "dtype", type(leaf))) for leaf in leaves)
        return cls(treedef, kinds, repr(jax.config.values))

    def abstract(self) -> PyTree[ShapeDtypeStruct]:
        return self.treedef.unflatten(
            jax.ShapeDtypeStruct(shape, jax.dtypes.canonicalize_dtype(kind, allow_extended_dtype=True))
            for shape, kind in self.leaves
        )


@functools.cache
def jitted(stage: Stage) -> jax.stages.Wrapped:
    return jax.jit(stage)


def traced(stage: Stage, *args: object) -> jax.stages.Traced:
    """A stage of one run, traced for the shapes of these arguments."""
    return _trace(stage, Signature.of(args))


@functools.lru_cache(maxsize=96)
def _trace(stage: Stage, signature: Signature) -> jax.stages.Traced:
    return jitted(stage).trace(*signature.abstract())


def state_shapes(job: Job) -> State:
    """The shapes and dtypes of one run's state."""
    return _outputs(traced(start, job, np.int32(0)))


@functools.lru_cache(maxsize=96)
def _outputs(stage: jax.stages.Traced) -> State:
    return stage.out_info


@functools.lru_cache(maxsize=96)
def _peak_bytes(program: Compiled) -> int:
    if (sizes := program.memory_analysis()) is None:
        return 0
    return (
        sizes.temp_size_in_bytes + sizes.argument_size_in_bytes + sizes.output_size_in_bytes - sizes.alias_size_in_bytes
    )


class Stages(NamedTuple):
    """Compiled ahead of time, so that any thread can call them as they are."""

    start: Compiled | None
    advance: Compiled
    finish: Compiled | None

    @property
    def peak_bytes(self) -> int:
        """On each device, by the compiler's own account."""
        return max(_peak_bytes(stage) for stage in self if stage is not None)


def stages_of(job: Job, placement: Placement, group: int, starting: bool = True) -> Stages:
    """Each takes the job, and then its other arguments for every run of a group."""
    lane = jax.ShapeDtypeStruct((group,), np.int32)
    states = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((group, *leaf.shape), leaf.dtype), state_shapes(job))

    def program(stage: Stage, *lanes: object) -> Compiled:
        return _compile(stage, placement, Signature.of((job, lanes)))

    return Stages(
        program(start, lane) if starting else None,
        program(advance, lane, states, lane),
        program(finish, lane, states) if job.finishes else None,
    )


def compiled_for(stage: Stage, placement: Placement, job: Job, *lanes: object) -> Compiled:
    """A stage that few calls need, for these arguments of a group."""
    return _compile(stage, placement._replace(kernel=False), Signature.of((job, lanes)))


@functools.lru_cache(maxsize=96)
def _compile(stage: Stage, placement: Placement, signature: Signature) -> Compiled:
    job, lanes = signature.abstract()
    shared, split = placement.sharding(), placement.sharding("runs")

    def build(group: Stage, options: CompilerOptions) -> Compiled:
        if isinstance(shared, NamedSharding) and isinstance(split, NamedSharding):  # several devices
            specs = (shared.spec, *[split.spec] * len(lanes))
            group = jax.shard_map(group, mesh=split.mesh, in_specs=specs, out_specs=split.spec, check_vma=False)
        inputs = (shared, *[split] * len(lanes))
        state = (2,) if placement.lockstep and stage is not start and not job.calls_back else ()
        whole = jax.jit(
            group, in_shardings=inputs, out_shardings=split, compiler_options=dict(options), donate_argnums=state
        )
        return whole.lower(job, *lanes).compile()

    if placement.lockstep:
        return build(jax.vmap(jitted(stage), (None, *[0] * len(lanes))), {})
    lane = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), lanes)
    one_run = traced(stage, job, *lane)

    def launch(job: Job, *lanes: object) -> State:
        level = (False,) * len(jax.tree.leaves(job)) + (True,) * len(jax.tree.leaves(lanes))
        outputs = PRIMITIVES[placement.kernel].bind(
            *jax.tree.leaves((job, lanes)), program=one_run.jaxpr, levels=(level,)
        )
        return jax.tree.unflatten(jax.tree.structure(_outputs(one_run)), outputs)

    if placement.all_at_once or placement.kernel == "interpret":
        return build(launch, {})
    if placement.kernel is False or not placement.on_cpu:
        return build(kernel.in_turn(jitted(stage)), {})
    return kernel.compiled(one_run, build, brief=stage not in (advance, finish), required=placement.kernel is True)


@jax.jit(static_argnums=0)
def asked(question: Callable[..., Array], job: Job, *lanes: object) -> Array:
    return lax.map(lambda lane: question(job, *lane), lanes)


@jax.jit
def blank_ledgers(job: Job, runs: Array) -> Ledger:
    with standard_promotion():
        return jax.vmap(lambda run: Ledger.blank(of_run(job.problem, run)))(runs)
