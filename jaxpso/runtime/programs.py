"""Compiling a stage for a group of runs."""

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, Self

import jax
import numpy as np
from jax import Array, Device, ShapeDtypeStruct
from jax.extend.core import jaxpr_as_fun
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.stages import Compiled
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from jaxpso.core.state import State
from jaxpso.objective.per_run import differing_leaves, of_runs
from jaxpso.objective.wrapping import detach
from jaxpso.runtime import stages
from jaxpso.runtime.job import Job
from jaxpso.runtime.kernels import KernelChoice
from jaxpso.xla import kernel
from jaxpso.xla.abilities import CompilerOptions, Function
from jaxpso.xla.jaxprs import Program
from jaxpso.xla.runs import Level, in_turn

if TYPE_CHECKING:
    from jaxpso.cuda.launch import Launch

Stage = Callable[..., PyTree[Array]]  # takes the job first

COUNTER = ShapeDtypeStruct((), np.int32)
# Worth the compiler's full effort, and on a GPU the kernel.
_LONG_STAGES = (stages.advance, stages.polish, stages.estimate)


class Placement(NamedTuple):
    """Where and how a group runs. It is split evenly over the devices."""

    devices: tuple[Device, ...]
    lockstep: bool  # one vmap for each device, or else runs in turn
    kernel: KernelChoice = None

    @property
    def on_cpu(self) -> bool:
        return self.devices[0].platform == "cpu"

    @property
    def generated(self) -> bool:
        """The runs are the blocks of the CUDA kernel."""
        return self.kernel == "interpret" or (self.kernel is True and not self.on_cpu and not self.lockstep)

    @property
    def all_at_once(self) -> bool:
        """A device works on all runs of a group together."""
        return self.lockstep or (self.generated and not self.on_cpu)

    @property
    def keeps_results(self) -> bool:
        """The runs are one group on one accelerator, where their state can stay for good."""
        return self.all_at_once and not self.on_cpu and len(self.devices) == 1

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
        leaves, treedef = jax.tree.flatten(detach(tree))
        kinds = tuple((getattr(leaf, "shape", ()), getattr(leaf, "dtype", type(leaf))) for leaf in leaves)
        return cls(treedef, kinds, repr(jax.config.values))

    def abstract(self) -> PyTree[ShapeDtypeStruct]:
        return self.treedef.unflatten(
            jax.ShapeDtypeStruct(shape, jax.dtypes.canonicalize_dtype(kind, allow_extended_dtype=True))
            for shape, kind in self.leaves
        )


def trace_stage(stage: Stage, *args: object) -> jax.stages.Traced:
    """A stage of one run, traced for the shapes of these arguments."""
    return _trace(stage, Signature.of(args))


@functools.lru_cache(maxsize=96)
def _trace(stage: Stage, signature: Signature) -> jax.stages.Traced:
    return jax.jit(stage).trace(*signature.abstract())


def state_shapes(job: Job) -> State:
    """The shapes and dtypes of one run's state."""
    return _outputs(trace_stage(stages.start, of_runs(job, 0), COUNTER))


@functools.lru_cache(maxsize=96)
def _outputs(stage: jax.stages.Traced) -> PyTree[ShapeDtypeStruct]:
    return stage.out_info


class GroupStage(NamedTuple):
    """A stage as a function of leaves: first the job's, and then those of its other arguments."""

    stage: Stage
    arguments: Signature  # of one run
    level: Level  # the leaves that have a row for each run

    @classmethod
    def of(cls, stage: Stage, job: Job, *own: object) -> Self:
        """`own` are the shapes of one run's further arguments. Those of the usual stages are known."""
        if not own:
            if stage is stages.start:
                own = (COUNTER,)
            else:
                own = (state_shapes(job),)
            own += (COUNTER,) if stage is stages.advance else ()
        level = differing_leaves(job) + (True,) * len(jax.tree.leaves(own))
        return cls(stage, Signature.of((of_runs(job, 0), *own)), level)

    @property
    def traced(self) -> jax.stages.Traced:
        return _trace(self.stage, self.arguments)

    def with_trace(self) -> Self:
        """Trace it now, if that has not been done."""
        _trace(self.stage, self.arguments)
        return self

    def launch(self, devices: Sequence[Device], runs: int) -> "Launch":
        """As the CUDA kernel, for so many runs on each device."""
        from jaxpso.cuda import launch  # most programs never need the compiler

        return launch.plan_launch(self.traced.jaxpr, (self.level,), [runs], launch.Gpu.of(devices))


@functools.lru_cache(maxsize=96)
def peak_bytes(program: Compiled) -> int:
    """On each device, by the compiler's own account."""
    if (sizes := program.memory_analysis()) is None:
        return 0
    held = sizes.temp_size_in_bytes + sizes.argument_size_in_bytes + sizes.output_size_in_bytes
    return held - sizes.alias_size_in_bytes


@functools.lru_cache(maxsize=96)
def compile_stage(group: GroupStage, placement: Placement, capacity: int) -> kernel.Built:
    """For groups of up to `capacity` runs. It takes how many there are on each device, and then the leaves.

    It is compiled ahead of time, so that any thread can call it as it is.
    """
    stage = group.stage
    level = group.level
    job = group.arguments.abstract()[0]
    leaves = jax.tree.leaves(group.arguments.abstract())
    shapes = [
        ShapeDtypeStruct((capacity, *leaf.shape), leaf.dtype) if own else leaf
        for leaf, own in zip(leaves, level, strict=True)
    ]
    shared = placement.sharding()
    split = placement.sharding("runs")
    shardings = [shared, *(split if own else shared for own in level)]

    def build(run: Function, options: CompilerOptions) -> Compiled:
        if isinstance(split, NamedSharding):  # several devices
            specs = tuple(sharding.spec for sharding in shardings if isinstance(sharding, NamedSharding))
            run = jax.shard_map(run, mesh=split.mesh, in_specs=specs, out_specs=split.spec, check_vma=False)
        donated: tuple[int, ...] = ()
        if job.problem.lockstep and stage in _LONG_STAGES and not job.calls_back:
            first = 1 + len(jax.tree.leaves(job))
            donated = tuple(range(first, first + len(group.traced.jaxpr.out_avals)))
        jit = functools.partial(jax.jit, run, compiler_options=dict(options), donate_argnums=donated)
        if not placement.keeps_results:
            return jit(in_shardings=shardings, out_shardings=split).lower(COUNTER, *shapes).compile()
        with jax.default_device(placement.devices[0]):  # shardings would commit the user's result to the device
            return jit().lower(COUNTER, *shapes).compile()

    def in_lockstep(count: Array, *leaves: Array) -> Sequence[Array]:
        axes = tuple(0 if own else None for own in level)
        return jax.vmap(jaxpr_as_fun(group.traced.jaxpr), axes)(*leaves)

    def as_kernel(count: Array, *leaves: Array) -> Sequence[Array]:
        from jaxpso.cuda import launch

        if placement.on_cpu:
            launcher = launch.in_interpreter
        else:
            launcher = launch.on_gpu
        gpu = launch.Gpu.of(placement.devices)
        return launch.run_kernel(launcher, gpu, *leaves, program=group.traced.jaxpr, levels=(level,), count=count)

    def one_after_another(program: Program) -> Function:
        return lambda count, *leaves: in_turn(jaxpr_as_fun(program), program.out_avals, level, leaves, count)

    is_usual = stage is stages.start or stage in _LONG_STAGES
    if placement.generated and is_usual:
        return kernel.Built(build(as_kernel, {}))
    if placement.all_at_once:
        return kernel.Built(build(in_lockstep, {}))
    if placement.kernel is False or not placement.on_cpu or not is_usual:
        return kernel.Built(build(one_after_another(group.traced.jaxpr), {}))
    return kernel.compile_for_cpu(
        group.traced.jaxpr,
        one_after_another,
        build,
        brief=stage is stages.start,
        required=placement.kernel is True,
    )
